"""Reading an itemset or a rule as a user types it, or pastes it from a screen.

Values may hold any separator (`income=>50K`, `(0, 7298]`), so the text is split in the way that
leaves the least of it unknown to the run.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

from fuzzyrules.audit.items import Item
from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import find_column, quoted, require_column

MOST_SEPARATORS = 200
_SEPARATOR = re.compile(r",|=>|⇒|(?<=\s)and(?=\s)")
_ARROWS = ("=>", "⇒")
_EQUALS = re.compile(r"=|(?<=\s)i[sn](?=\s)")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"', re.DOTALL)
_HOW = 'write "A=a, B=b" or "A=a => B=b", with double quotes round a name or value that needs them'

# A reading's doubt is the number of characters that it leaves unknown, or one of these.
_OTHER_CASE, _QUOTES_KEPT, _QUOTED_UNKNOWN = 1 / 1024, 1 / 4, 1 / 2


@dataclass(frozen=True)
class Question:
    """A rule with each side sorted, or an itemset, which has no consequent."""

    antecedent: tuple[Item, ...]
    consequent: tuple[Item, ...] = ()

    @property
    def items(self) -> tuple[Item, ...]:
        return tuple(sorted({*self.antecedent, *self.consequent}))


@dataclass(frozen=True)
class _Reading:
    doubt: float = 0
    pieces: tuple[Item | str, ...] = ()
    """A plain string is text that is no item."""
    arrows: tuple[int, ...] = ()
    """How many pieces stand before each arrow."""


def _spellings(typed: str) -> Iterator[tuple[str, float]]:
    if found := _QUOTED.fullmatch(typed):
        yield found[1].replace('""', '"').strip(), 0
    yield typed, _QUOTES_KEPT * typed.startswith('"')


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


def _pieces(
    raw: str, values: Mapping[str, Collection[str]], separator: str
) -> Iterator[tuple[Item | str, float]]:
    text = raw.strip()
    yield text, len(raw) + len(separator) + _QUOTED_UNKNOWN  # loses to one long unknown value
    halves = [(text[: sign.start()], text[sign.end() :]) for sign in _EQUALS.finditer(text)]
    if len(values) == 1:  # as in baskets, where the column goes without saying
        halves.append((quoted(next(iter(values))), text))
    for name, value in halves:
        if name.strip() and value.strip():
            for column, doubt in _meanings(name.strip(), values):
                for meant, more in _meanings(value.strip(), values.get(column, ())):
                    yield Item(column, meant), doubt + more


def _best_readings(text: str, values: Mapping[str, Collection[str]]) -> list[_Reading]:
    """Return the two least doubtful readings, which is enough to tell whether there is a tie."""
    cuts = [(0, 0), *(found.span() for found in _SEPARATOR.finditer(text)), (len(text), len(text))]
    if len(cuts) > MOST_SEPARATORS:
        raise SettingsError(f"The question has over {MOST_SEPARATORS} parts; ask a shorter one.")
    best = [[_Reading()]]
    for stop, _ in cuts[1:]:
        readings = []
        for (end, start), earlier in zip(cuts, best, strict=False):
            separator = text[end:start]
            pieces = _pieces(text[start:stop], values, separator)
            for (piece, doubt), before in product(pieces, earlier):
                arrows = before.arrows + (len(before.pieces),) * (separator in _ARROWS)
                readings.append(_Reading(before.doubt + doubt, (*before.pieces, piece), arrows))
        best.append(sorted(dict.fromkeys(readings), key=lambda reading: reading.doubt)[:2])
    return best[-1]


def read_question(typed: str, columns: Sequence[str], items: Collection[Item]) -> Question:
    """Parse an itemset or a rule. A value that the run lacks is kept as typed.

    >>> asked = read_question("a=x, y => b=>5", ["a", "b"], [Item("a", "x, y"), Item("b", ">5")])
    >>> [item.value for item in asked.items], asked.consequent
    (['x, y', '>5'], (Item(dimension='b', value='>5'),))
    """
    values: dict[str, set[str]] = {column: set() for column in columns}
    for item in items:
        values[item.dimension].add(item.value)
    reading, *others = _best_readings(parsing.cell(typed), values)
    found = [_checked(piece, columns) for piece in reading.pieces]
    if others and others[0].doubt == reading.doubt < _QUOTED_UNKNOWN:
        first, second = sorted(map(_in_quotes, (reading, others[0])))
        raise SettingsError(f"{typed!r} has two readings; write {first} or else {second}.")
    if len(reading.arrows) > 1:
        raise SettingsError(f"{typed!r} has more than one arrow; {_HOW}.")
    arrow = reading.arrows[0] if reading.arrows else len(found)
    antecedent, consequent = set(found[:arrow]), set(found[arrow:])
    if both := antecedent & consequent:
        raise SettingsError(f"{'='.join(min(both))} is on both sides of the rule; keep it on one.")
    return Question(tuple(sorted(antecedent)), tuple(sorted(consequent)))


def _checked(piece: Item | str, columns: Sequence[str]) -> Item:
    if isinstance(piece, str):
        what = f"{piece!r} is no item" if piece else "An item is missing"
        is_column = find_column(piece, columns) is not None
        raise SettingsError(f"{what}{', but a column' * is_column}; {_HOW}.")
    return Item(require_column(piece.dimension, columns, "The question"), piece.value)


def _in_quotes(reading: _Reading) -> str:
    spelled = ["=".join(map(quoted, piece)) for piece in reading.pieces]
    sides = (", ".join(spelled[start:stop]) for start, stop in pairwise([0, *reading.arrows, None]))
    return " => ".join(sides)
