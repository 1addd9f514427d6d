"""The sentences of the notes on reading a file."""

from collections.abc import Callable

SENTENCES: dict[str, str | Callable[..., str]] = {}
