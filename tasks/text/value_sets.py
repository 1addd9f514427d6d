"""Sets of values as items, such as `{fishy, foul}` and `not {none}`: naming and reading them."""

import re

from fuzzyrules.schemas.columns import ValueSet
from fuzzyrules.schemas.names import MISSING_VALUE, quoted

_NEEDS_QUOTES = re.compile(r'[,{}"]')
_MEMBER = re.compile(r'"((?:[^"]|"")+)"|([^,{}"\s](?:[^,{}"]*[^,{}"\s])?)')
BRACED = re.compile(rf"\{{\s*(?:{_MEMBER.pattern})(?:\s*,\s*(?:{_MEMBER.pattern}))*\s*\}}")
_OPENING = re.compile(r"(not\s*)?(?=\{)", re.IGNORECASE)


def set_name(chosen: ValueSet) -> str:
    """Return a set's item value. A lone value stands for itself, unless it looks like another item.

    >>> sets = [(("b", "a,c"), False), (("a",), True), (("not a",), False), (("{a}",), False)]
    >>> [set_name(ValueSet(*each)) for each in sets]
    ['{"a,c", b}', 'not {a}', 'not a', '{"{a}"}']
    """
    first, *others = values = sorted(set(chosen.values), key=lambda text: (text.casefold(), text))
    if not (others or chosen.is_negated or _OPENING.match(first) or first == MISSING_VALUE):
        return first
    members = (quoted(value) if _NEEDS_QUOTES.search(value) else value for value in values)
    return "not " * chosen.is_negated + "{" + ", ".join(members) + "}"


def read_set(text: str) -> ValueSet | None:
    """Read values in braces, which may follow a `not`."""
    if not (opening := _OPENING.match(text)) or not BRACED.fullmatch(text, opening.end()):
        return None
    members = _MEMBER.findall(text, opening.end())
    values = (bare or in_quotes.replace('""', '"') for in_quotes, bare in members)
    return ValueSet(tuple(values), bool(opening[1]))


def set_parts(name: str) -> tuple[str, str]:
    """Return what follows the column's name where a set is printed, and what follows that.

    >>> ["x" + "".join(set_parts(name)) for name in ("a", "{a, b}", "not {a}", "not {a, b}")]
    ['x=a', 'x in {a, b}', 'x is not a', 'x not in {a, b}']
    """
    if not (chosen := read_set(name)):
        return "=", name
    if not chosen.is_negated:
        return " in ", name
    braced = name.removeprefix("not ")
    return (
        (" not in ", braced) if _NEEDS_QUOTES.search(braced[1:-1]) else (" is not ", braced[1:-1])
    )
