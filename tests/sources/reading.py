"""A source as plain Python, straight from its readers."""

import unicodedata
from dataclasses import dataclass
from functools import cache

import pytest

from fuzzyrules import InputError, Result, mine
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.column_text import text_column
from fuzzyrules.sources.finding import find_parts
from fuzzyrules.tasks.text.notes import sentence
from tests.paths import CHECKOUT
from tests.results import itemsets_of

CASES = CHECKOUT / "tests" / "cases"


@dataclass
class Read:
    columns: list
    rows: list
    list_columns: list
    detected: dict
    skipped: dict
    notes: str

    @property
    def table(self):
        return [self.columns, *self.rows]


@cache
def tidy(cell):
    """As the load stage holds it, with empty text for a missing cell."""
    return unicodedata.normalize("NFC", cell or "").replace("\u00a0", " ").strip()


def texts(column):
    return [cell for chunk in column.chunks for cell in text_column(chunk).to_pylist()]


def opened(source, **settings):
    (part,) = find_parts(source, Settings().updated(settings))
    return part.open()


def refusal(source, **settings):
    with pytest.raises(InputError) as refused:
        read(source, **settings)
    return str(refused.value)


def read(source, **settings):
    reading, rows = opened(source, **settings), []
    for batch in reading.batches:
        assert batch.column_names == reading.columns
        columns = [map(tidy, texts(column)) for column in batch.columns]
        rows += map(list, zip(*columns, strict=True))
    notes = "\n".join(map(sentence, reading.notes))
    return Read(
        reading.columns, rows, reading.list_columns, reading.detected, reading.skipped, notes
    )


def item_counts(source, **settings):
    """The count of each item, in a result or in a source."""
    if not isinstance(source, Result):
        source = mine(source, beta=1, weighting="none", max_level=1, rules=False, **settings)
    return {item: count for (item,), (count, _) in itemsets_of(source).items()}
