"""Bringing the records of older releases up to date, as they are read."""

from typing import Any

from fuzzyrules.schemas.notes import Note, note

_FIXES: dict[str, dict[str, Any]] = {
    "give --no-header": {"header": False},
    "--basket-id leaves": {"basket_id": True},
    "--separator space": {"separator": "space"},
}


def note_of(sentence: str) -> Note:
    """Turn a stored sentence into a note. No other function may match on a note's words.

    >>> note_of("No separator was found; give --separator space if each word is one.")["fix"]
    {'separator': 'space'}
    """
    fix = next((fix for words, fix in _FIXES.items() if words in sentence), {})
    return note("sentence", dict(fix), text=sentence)
