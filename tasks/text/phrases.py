"""Reading items, itemsets and rules as a user types them, or pastes them from a screen.

Values may hold any separator (`income=>50K`, `(0, 7298]`), so the text is split in the way that
leaves the least of it unknown to the run.
"""

import fnmatch
import glob
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import (
    find_column,
    item_name,
    listing,
    printable,
    quoted,
    require_column,
)
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.text.comparisons import read_comparison
from fuzzyrules.tasks.text.value_sets import BRACED, read_set, set_name, set_parts
from fuzzyrules.tasks.text.words import item_in_words

MOST_SEPARATORS = 200
_ARROWS = ("=>", "⇒", r"\u21d2")  # the last is how a terminal without Unicode shows it
_SEPARATOR = re.compile("|".join([",", *map(re.escape, _ARROWS), r"(?<=\s)and(?=\s)"]))
_EQUALS = re.compile(r"=|(?<=\s)i[sn](?=\s)")
_NEGATION = re.compile(r"(?<=\s)(?:is\s+not|not\s+in)(?=[\s{])")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"', re.DOTALL)
_HOW = 'write "A=a, B=b" or "A=a => B=b", with double quotes round a name or value that needs them'

# Each way to parse the text has a cost, its `doubt`, and the lowest wins. The cost is the number of
# characters that match nothing in the run, plus these penalties.
_QUOTES_REMOVED, _OTHER_CASE, _OTHER_SPELLING = 1 / 2**20, 1 / 1024, 1 / 256
_QUOTES_KEPT, _QUOTED_UNKNOWN, _LAST_RESORT = 1 / 4, 1 / 2, 2**20


class Term(NamedTuple):
    """An item, or with no value a whole column."""

    dimension: str
    value: str | None


_Reader = Callable[[str], Iterator[tuple[Term, float]]]


@dataclass(frozen=True)
class _Reading:
    doubt: float = 0
    pieces: tuple[Term | str, ...] = ()
    """A plain string is text that is no item."""
    arrows: tuple[int, ...] = ()
    """How many pieces stand before each arrow."""


class Phrases:
    """Reads text about one run. When `selecting`, a column's name stands for all its items.

    >>> phrases = Phrases(["a", "b"], [("a", "x, y"), ("b", "(5, inf)")], Settings())
    >>> phrases.read("a=x, y => b > 5", "The question")
    [[Term(dimension='a', value='x, y')], [Term(dimension='b', value='(5, inf)')]]
    """

    def __init__(
        self,
        columns: Sequence[str],
        items: Iterable[tuple[str, str]],
        settings: Settings,
        *,
        selecting: bool = False,
    ) -> None:
        self.columns, self.settings, self.selecting = columns, settings, selecting
        self.values: dict[str, set[str]] = {column: set() for column in columns}
        for dimension, value in items:
            self.values[dimension].add(value)
        products = settings.renamed(settings.items or "", columns)
        self.basket_column = columns[0] if len(columns) == 1 else find_column(products, columns)
        self._declared = {
            find_column(settings.renamed(name, columns), columns): given
            for name, given in settings.columns.items()
            if given.sets or given.labels
        }
        self._set_columns = {name for name, given in self._declared.items() if name and given.sets}

    def read(self, typed: str, subject: str) -> list[list[Term]]:
        """Return an itemset, or a rule's two sides. A value that the run lacks is kept as typed."""
        text = parsing.cell(typed)
        if self.selecting:  # an exact name needs no search, and the longest column's comes first
            for term, doubt in self._written(text):
                if not doubt:
                    return [[term]]
        reading, *others = self._best_readings(text, subject, self._written)
        if reading.doubt:  # only now is it worth printing every item
            reading, *others = self._best_readings(text, subject, self._written_or_printed)
        terms = [self._checked(piece, subject) for piece in reading.pieces]
        if others and others[0].doubt == reading.doubt < _QUOTED_UNKNOWN:
            first, second = sorted(map(_in_quotes, (reading, others[0])))
            raise SettingsError(f"{typed!r} has two readings; write {first} or else {second}.")
        if len(reading.arrows) > 1:
            raise SettingsError(f"{typed!r} has more than one arrow; {_HOW}.")
        return [terms[start:stop] for start, stop in pairwise([0, *reading.arrows, None])]

    def read_side(self, typed: str, side: str, subject: str) -> list[Term]:
        """Return what the text names. Of a whole rule, that is its "antecedent" or "consequent"."""
        return self.read(typed, subject)[0 if side == "antecedent" else -1]

    def may_name_items(self, typed: str) -> bool:
        """Whether the text could be read, as far as the columns alone can tell."""
        names = (re.escape(_loose(printable(column))) for column in self.columns)
        mentions = (re.search(rf"(?<!\w){name}(?!\w)", _loose(typed)) for name in names)
        return self.basket_column is not None or "…" in typed or any(mentions)

    def _best_readings(self, text: str, subject: str, terms_of: _Reader) -> list[_Reading]:
        """Return the two least doubtful readings, which is enough to tell a tie."""
        separators = _SEPARATOR.finditer(BRACED.sub(self._without_separators, text))
        cuts = [(0, 0), *(match.span() for match in separators), (len(text),) * 2]
        if len(cuts) > MOST_SEPARATORS:
            raise SettingsError(f"{subject} has over {MOST_SEPARATORS} parts; ask a shorter one.")
        best = [[_Reading()]]
        for stop, _ in cuts[1:]:
            readings = []
            for (end, start), earlier in zip(cuts, best, strict=False):
                separator = text[end:start]
                pieces = self._pieces(text[start:stop], separator, terms_of)
                for (piece, doubt), before in product(pieces, earlier):
                    arrows = before.arrows + (len(before.pieces),) * (separator in _ARROWS)
                    readings.append(_Reading(before.doubt + doubt, (*before.pieces, piece), arrows))
            best.append(sorted(dict.fromkeys(readings), key=lambda reading: reading.doubt)[:2])
        return best[-1]

    def _without_separators(self, braced: re.Match[str]) -> str:
        """Blank out one of the run's sets, which may have more members than a text has parts."""
        names = {_as_set(sign + braced[0]).casefold() for sign in ("", "not ")}
        known = (value.casefold() for name in self._set_columns for value in self.values[name])
        return braced[0] if names.isdisjoint(known) else "_" * len(braced[0])

    def _pieces(
        self, raw: str, separator: str, terms_of: _Reader
    ) -> Iterator[tuple[Term | str, float]]:
        text = raw.strip()
        # No item at all loses to one long unknown value.
        yield text, len(raw) + len(separator) + _QUOTED_UNKNOWN + _LAST_RESORT * self.selecting
        yield from terms_of(text)
        opened = text.removeprefix("{")  # `why` prints an itemset in braces
        for inner in dict.fromkeys([opened, text.removesuffix("}"), opened.removesuffix("}")]):
            if inner != text:
                terms = terms_of(inner.strip())
                yield from ((term, doubt + _OTHER_SPELLING) for term, doubt in terms)

    def _written(self, text: str) -> Iterator[tuple[Term, float]]:
        """Yield what the text may mean as a column and a value, each with its doubt."""
        for column, doubt in self._columns_meant(text):
            if self.selecting and column in self.values:
                yield Term(column, None), doubt
            elif self.values.get(column) == {"true"}:  # one-hot
                yield Term(column, "true"), doubt
        negated = set[str]()
        for sign in _NEGATION.finditer(text):
            members = text[sign.end() :].strip()
            braced = members if BRACED.fullmatch(members) else f"{{{members}}}"
            for column, doubt in self._columns_meant(text[: sign.start()].strip()):
                if column in self._set_columns and read_set(braced):
                    negated.add(text[sign.start() :])  # so "is not a" is not the value "not a"
                    for meant, more in self._values_meant(f"not {braced}", column):
                        yield Term(column, meant), doubt + min(more, len(members))
        signs = [sign for sign in _EQUALS.finditer(text) if text[sign.start() :] not in negated]
        halves = [(text[: sign.start()], text[sign.end() :]) for sign in reversed(signs)]
        compared = [
            (bounds.column, bounds.interval) for bounds in [read_comparison(text)] if bounds
        ]
        for name, value in [*halves, *compared]:
            if name.strip() and value.strip():
                for column, doubt in self._columns_meant(name.strip()):
                    for meant, more in self._values_meant(value.strip(), column):
                        yield Term(column, meant), doubt + more
        if self.basket_column is not None and text:  # the column goes without saying
            for meant, doubt in self._values_meant(text, self.basket_column):
                if doubt < _QUOTED_UNKNOWN or not halves or len(self.columns) == 1:
                    yield Term(self.basket_column, meant), doubt

    def _columns_meant(self, typed: str) -> Iterator[tuple[str, float]]:
        for name, doubt in _meanings(typed, self.values):
            if name in self.values:
                yield name, doubt
            elif (column := self.settings.renamed(name, self.columns)) in self.values:
                yield column, _OTHER_CASE
            elif self.selecting and not parsing.near(name, self.columns):
                # A side's value may be absent tonight. It is not split, but at a mistyped column.
                yield name, doubt + _LAST_RESORT
            else:
                yield name, doubt

    def _values_meant(self, typed: str, column: str) -> list[tuple[str, float]]:
        typed = _as_set(typed) if column in self._set_columns else typed
        meanings = _meanings(typed, self.values.get(column, ()))
        if self.selecting and len(meanings) > 1 and not _QUOTED.fullmatch(typed):
            return [(typed, _OTHER_CASE)]  # it selects the value in every letter case
        return meanings

    def _written_or_printed(self, text: str) -> Iterator[tuple[Term, float]]:
        """Also yield the items that a screen shows as this text, whole or shortened with "…"."""
        yield from self._written(text)
        forms = [_loose(text)]
        if "…" in text and forms[0] not in self._printed:
            pattern = glob.escape(forms[0]).replace(_loose("…"), "*")
            forms = fnmatch.filter(self._printed, pattern)
        for form in forms:
            for term, printed in self._printed.get(form, ()):
                other_case = printed.split() != text.split()
                yield term, (printed != text) * _OTHER_SPELLING + other_case * _OTHER_CASE

    @cached_property
    def _printed(self) -> dict[str, list[tuple[Term, str]]]:
        """Each item with its printed forms, by their loose spelling."""
        by_spelling = defaultdict(list)
        for column, values in self.values.items():
            for value in values:
                forms = {f"{column}={value}", item_name(column, value)}
                if column in self._set_columns:
                    forms.add(column + "".join(set_parts(value)))
                else:  # only the manifest tells a label from a value, so each may be one
                    forms |= {f"{column} is {value}", item_in_words(column, value, {column: {}})}
                forms |= {value} if column == self.basket_column else set()
                for printed in map(printable, forms):
                    by_spelling[_loose(printed)].append((Term(column, value), printed))
        return by_spelling

    def _checked(self, piece: Term | str, subject: str) -> Term:
        if isinstance(piece, Term):
            column = require_column(piece.dimension, self.columns, subject)
            return Term(column, piece.value and self._whole_label(column, piece.value))
        if self.selecting and piece:
            return Term(require_column(piece, self.columns, subject), None)
        what = f"{piece!r} is no item" if piece else "An item is missing"
        is_column = find_column(piece, self.columns) is not None
        raise SettingsError(f"{what}{', but a column' * is_column}; {_HOW}.")

    def _whole_label(self, column: str, typed: str) -> str:
        """Let "low" stand for a label such as "low (fully to 1, not from 29)"."""
        labels = column in self._declared and self._declared[column].labels
        if not labels or typed.casefold() in map(str.casefold, self.values[column]):
            return typed
        meant = [label for label in labels if label.casefold().startswith(f"{typed.casefold()} (")]
        if len(meant) > 1:
            raise SettingsError(
                f"{typed!r} could mean {listing(meant)} of {column!r}; write one of them in full."
            )
        return meant[0] if meant else typed


def _as_set(typed: str) -> str:
    """Format a set as its item is named, whatever the order of its members."""
    return set_name(chosen) if (chosen := read_set(typed)) else typed


def items_matching(term: Term, items: pl.DataFrame) -> NDArray[np.bool_]:
    """Mark a term's items. A value matches as spelled, or else in any letter case."""
    marked = (items["dimension"] == term.dimension).to_numpy(writable=True)
    if term.value is not None:
        values = items["value"].filter(marked).to_list()
        if term.value in values:
            marked[marked] = [value == term.value for value in values]
        else:
            marked[marked] = [value.casefold() == term.value.casefold() for value in values]
    return marked


def unknown_value(setting: str, term: Term, values: list[str], shown: Iterable[str] = ()) -> str:
    """Say that a setting names a value that its column lacks, and offer `shown` or the `values`."""
    return (
        f"{setting} names the value {term.value!r}, which the column {term.dimension!r} lacks"
        f"{parsing.near(term.value or '', values)}; use one of {listing(shown or values)}."
    )


def _loose(text: str) -> str:
    """Leave out what a wrapped line, a browser, a terminal or a keyboard may change."""
    text = " ".join(text.split()).encode("ascii", "backslashreplace").decode().lower()
    return text.replace(r"\u2264", "<=").replace(r"\u2265", ">=")


def _spellings(typed: str) -> Iterator[tuple[str, float]]:
    if match := _QUOTED.fullmatch(typed):
        yield match[1].replace('""', '"').strip(), _QUOTES_REMOVED
    yield typed, _QUOTES_KEPT * bool(match)


def _meanings(typed: str, known: Collection[str]) -> list[tuple[str, float]]:
    """Match text as spelled, else in any letter case, else as unknown. Give each doubt too."""
    spellings, meanings = list(_spellings(typed)), []
    for text, doubt in spellings:
        if text in known:
            meanings.append((text, doubt))
        else:
            folded = text.casefold()
            meanings += [(name, doubt + _OTHER_CASE) for name in known if name.casefold() == folded]
    return meanings or [(spellings[0][0], _QUOTED_UNKNOWN if len(spellings) > 1 else len(typed))]


def _in_quotes(reading: _Reading) -> str:
    spelled = ["=".join(map(quoted, filter(None, piece))) for piece in reading.pieces]
    sides = (", ".join(spelled[start:stop]) for start, stop in pairwise([0, *reading.arrows, None]))
    return " => ".join(sides)
