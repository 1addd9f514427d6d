"""The sentences of the notes on a table's shape, rows and columns."""

from collections.abc import Callable

SENTENCES: dict[str, str | Callable[..., str]] = {}
