"""Bringing the records of older releases up to date, as they are read."""

import re
from typing import Any, cast

from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.notes import Note, note

_FIXES: dict[str, dict[str, Any]] = {
    "give --no-header": {"header": False},
    "--basket-id leaves": {"basket_id": True},
    "--separator space": {"separator": "space"},
}
_DIMENSION_CODES = {
    "excluded": "excluded",
    "not included": "not_included",
    "the key of the groups": "group_key",
    "the weight of the rows": "row_weight",
    "every cell is missing": "all_missing",
    "no cell is true": "never_true",
}
_DIMENSION_SIZE = re.compile(
    r"([\d,]+) (value|label)s?( in baskets)?, (?:which λ does not limit|(?:within|over) λ = (\d+))"
)


def upgraded(stored: dict[str, Any]) -> Manifest:
    """Add the keys that an older release did not write."""
    if "note_data" in stored:
        return cast(Manifest, stored)
    since_format_2: dict[str, Any] = {
        "schema_text": None,
        "rows_skipped": 0,
        "detected": {},
        "published_to": None,
        "checks": [],
        "baseline_run": None,
        "recent_new_rows": [],
        "notable": [],
    }
    stored |= {key: value for key, value in since_format_2.items() if key not in stored}
    for record in (stored, *stored["inputs"]):
        record["note_data"] = list(map(note_of, record["notes"]))
    for record in (*stored["dimensions"], *stored["stages"]):
        record["reason_data"] = record["reason"] and note_of(record["reason"])
    return cast(Manifest, stored)


def note_of(sentence: str) -> Note:
    """Turn a stored sentence into a note. No other function may match on a note's words.

    >>> note_of("No separator was found; give --separator space if each word is one.")["fix"]
    {'separator': 'space'}
    """
    if sentence in _DIMENSION_CODES:
        return note(_DIMENSION_CODES[sentence])
    if match := _DIMENSION_SIZE.fullmatch(sentence):
        count, noun, in_baskets, limit = match.groups()
        cardinality = int(count.replace(",", ""))
        size = {"cardinality": cardinality, "labelled": noun == "label"}
        if limit is None:
            return note("unlimited", **size, baskets=bool(in_baskets))
        if cardinality > int(limit):
            return note("over_lambda", {"lambda": cardinality}, **size, limit=int(limit))
        return note("within_lambda", **size, limit=int(limit))
    fix = next((fix for words, fix in _FIXES.items() if words in sentence), {})
    return note("sentence", dict(fix), text=sentence)
