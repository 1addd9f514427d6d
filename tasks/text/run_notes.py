"""The sentences of the notes on levels, rules and runs."""

from collections.abc import Callable

SENTENCES: dict[str, str | Callable[..., str]] = {"sentence": "{text}"}
