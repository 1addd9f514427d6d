"""The sentences of the notes on databases, lake tables and object stores."""

from collections.abc import Callable

SENTENCES: dict[str, str | Callable[..., str]] = {}
