"""Rules as one SELECT that DuckDB, SQLite and PostgreSQL all run.

They share no regular expressions and no way to ask a cell's type, so cells are read by their text.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from math import isfinite
from operator import and_
from pathlib import Path

import polars as pl
from sqlglot import exp

from fuzzyrules.formulas import Column, Formula, Item, refusal, rule_formulas
from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.columns import Interval, ValueSet
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.schemas.names import printable, quoted
from fuzzyrules.schemas.tidying import NO_BREAK_SPACES, PADDING
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.table.cleaning import TRUE, TRUE_WORDS
from fuzzyrules.use.outcomes import Outcomes

MOST_RULES = 1000  # a PostgreSQL table has at most 1,600 columns
_STEPS = ("texts", "spellings", "cleaned", "amounts", "numbers", "labels", "degrees", "scores")
_DIGITS = "0123456789"
_QUERY = """\
-- The rules of run {run_id}, for DuckDB, SQLite and PostgreSQL.
-- Put the name of your table in place of new_rows, or make a view of that name.
WITH numbered AS MATERIALIZED (
  SELECT *, ROW_NUMBER() OVER () AS fuzzyrules_row FROM new_rows
), blanks AS (
  -- White space and invisible marks, which are trimmed off each cell
  SELECT {padding} AS padding
){steps}
SELECT{outputs}
FROM numbered JOIN {last} AS ruled ON ruled.fuzzyrules_row = numbered.fuzzyrules_row
"""


def write_sql(path: Path, rule_set: RuleSet) -> None:
    if len(rule_set) > MOST_RULES:
        raise LimitError(
            f"A query has room for {MOST_RULES:,} rules, not {len(rule_set):,}; "
            "choose some with --top or --rule."
        )
    query, words = _Query(), map(" ⇒ ".join, zip(*rule_set.sides_in_words(), strict=True))
    formulas = rule_formulas(rule_set, query)
    for rule, ticks, about in zip(rule_set.rules["rule"], formulas, words, strict=True):
        degree = f"{_double(ticks.sql())} / {TICKS}"
        name = query.add("degrees", degree, about, f"rule_{rule}")
        query.outputs[name] = f"ruled.{name}"
    if "scorecard" in rule_set.manifest and len(rule_set) == rule_set.manifest["rules"]:
        _add_prediction(query, Outcomes.of(rule_set))
    taken = {column["dimension"].lower() for column in rule_set.manifest["dimensions"]}
    prefix = "" if taken.isdisjoint(query.outputs) else "fuzzyrules_"
    path.write_bytes(query.text(rule_set.manifest["run_id"], prefix).encode())


def _add_prediction(query: "_Query", outcomes: Outcomes) -> None:
    scores = []
    for number, (words, base, rules, weights) in enumerate(outcomes.each, 1):
        terms = (f" + {weight!r} * rule_{n + 1}" for n, weight in zip(rules, weights, strict=True))
        score = _double(repr(base)) + "".join(terms)
        score = score if outcomes.kind == "linear" else f"1 / (1 + EXP(-({score})))"
        scores.append("ruled." + query.add("scores", score, words, f"score_{number}"))
    if len(scores) == 1:
        query.outputs["prediction"] = "ruled.score_1"
        return
    total = f" / ({' + '.join(scores)})" * outcomes.are_exclusive
    tests = [" AND ".join(f"{score} >= {other}" for other in scores) for score in scores]
    names = [_literal(outcome.words) for outcome in outcomes.each]
    for name, choices in {"outcome": names, "prediction": [s + total for s in scores]}.items():
        cases = "".join(map("\n    WHEN {} THEN {}".format, tests, choices))
        query.outputs[name] = f"CASE{cases} END"
    query.outputs |= {f"probability_{n}": score + total for n, score in enumerate(scores, 1)}


class _Query:
    """Each step adds columns. Were it not MATERIALIZED, each use of one would compute it anew."""

    def __init__(self) -> None:
        self.steps: dict[str, dict[str, str]] = {step: {} for step in _STEPS}
        self.outputs: dict[str, str] = {}
        self._names: dict[str, str] = {}

    def add(self, step: str, sql: str, about: str, name: str | None = None) -> str:
        """Return the name of a column that holds a formula."""
        name = name or self._names.setdefault(sql, f"{step}_{len(self._names) + 1}")
        self.steps[step][name] = f"\n    -- {printable(about)}\n    {sql} AS {name}"
        return name

    def text(self, run_id: str, prefix: str) -> str:
        steps, last = "", "numbered"
        for step, columns in self.steps.items():
            if columns:
                carried = "fuzzyrules_row" if last == "numbered" else "*"
                listed = ",".join([carried, *columns.values()])
                steps += f", {step} AS MATERIALIZED (\n  SELECT {listed}\n  FROM {last}\n)"
                last = step
        outputs = [" numbered.*"]
        outputs += [f"\n  {sql} AS {prefix}{name}" for name, sql in self.outputs.items()]
        padding = _literal(PADDING.replace("\0", ""))
        return _QUERY.format(
            run_id=run_id, padding=padding, steps=steps, outputs=",".join(outputs), last=last
        )

    def item(self, item: Item) -> Formula:
        if item.meaning is None:
            return exp.column(self._value(item.column)).is_(exp.null())
        if isinstance(item.meaning, ValueSet):
            cell = exp.column(self._value(item.column))
            is_member = cell.isin(*map(exp.convert, item.meaning.values))
            return ~is_member if item.meaning.is_negated else is_member
        number = self._number(item.column)
        if isinstance(item.meaning, Interval):
            low, high = item.meaning
            ends = ((">", low), ("<=", high))
            return exp.and_(*(f"{number} {sign} {end!r}" for sign, end in ends if isfinite(end)))
        ticks = _trapezoid(number, *item.meaning)
        return exp.column(self.add("labels", ticks, f"{item.words}, from 0 to {TICKS}"))

    def _value(self, column: Column) -> str:
        text = self.add("texts", _text(column), column.name)
        if column.has_number_spellings:
            has_zeros = f"{text} LIKE '%.%0' AND LTRIM({text}, '-.{_DIGITS}') = ''"
            is_new = f"{text} NOT IN {_listed(column.spellings)}"
            shortest = f"RTRIM(RTRIM({text}, '0'), '.')"
            sql = f"CASE WHEN {has_zeros} AND {is_new} THEN {shortest} ELSE {text} END"
            text = self.add("spellings", sql, column.name)
        cases = [
            f"WHEN {text} IN {_listed(cells)} THEN {_literal(value)}"
            for value, cells in _cells_by_value(column).items()
        ]
        if column.name in column.cleaning.one_hot:
            is_positive = f"SUBSTR(LTRIM({text}, '+0.,'), 1, 1) IN {_listed(_DIGITS[1:])}"
            is_positive += f" AND LTRIM({text}, '+-.,eE{_DIGITS}') = ''"
            is_true = f"LOWER({text}) IN {_listed(TRUE_WORDS)} OR {is_positive}"
            cases.append(f"WHEN {is_true} THEN {_literal(TRUE)}")
        return self.add("cleaned", f"CASE {' '.join(cases)} ELSE {text} END", column.name)

    def _number(self, column: Column) -> str:
        if column.labelling.decimal == ",":
            raise refusal(f"column {column.name!r} has decimal commas, which SQL does not read")
        text = self._value(column)
        if unit := column.cleaning.unit(column.name):
            signs = dict.fromkeys(filter(None, column.cleaning.spelled_list(unit)), "")
            text = f"TRIM({_replaced(text, signs | {'(': '-', ')': '', '- ': '-'})})"
        text = _replaced(text, {"−": "-", " ": ",", "'": ",", "’": ","})
        text = self.add("amounts", text, column.name)
        cell = self.add("texts", _cell(column), column.name)
        is_number = (
            f"RTRIM(LTRIM(LTRIM({text}, '+-'), '.,{_DIGITS}'), '{_DIGITS}') "
            f"IN ('', 'e', 'e+', 'e-', 'E', 'E+', 'E-') AND LTRIM({text}, '+-.,eE') <> '' "
            f"AND {text} NOT LIKE '%.%.%' AND {text} NOT LIKE '%.%,%' "
            f"AND ({text} NOT LIKE '%,%' OR {text} || '.' LIKE '%,___.%')"
        )
        # The text of a 32-bit 0.1 is what the run saw, but SQLite's text of a double lacks digits.
        parsed, cast = _double(f"REPLACE({text}, ',', '')"), _double(cell)
        sql = (
            f"CASE WHEN {is_number} THEN CASE\n      "
            f"WHEN {text} LIKE '%,%' OR {text} <> CAST({cell} AS TEXT) THEN {parsed}\n      "
            f"WHEN {text} = CAST({cast} AS TEXT) THEN {cast} ELSE {parsed} END END"
        )
        return self.add("numbers", sql, column.name)

    def when(self, test: Formula, then: Formula, otherwise: Formula) -> Formula:
        return exp.case().when(test, exp.convert(then)).else_(exp.convert(otherwise))

    def floor(self, formula: Formula) -> Formula:
        return exp.Floor(this=formula)

    def least(self, formulas: Sequence[Formula]) -> Formula:
        first, *rest = formulas  # SQLite has no LEAST
        if not rest:
            return first
        return self.when(reduce(and_, (first <= other for other in rest)), first, self.least(rest))


def _trapezoid(number: str, a: float, b: float, c: float, d: float) -> str:
    """Write `labels.degrees` in SQL. That rounds twice, which adding 0.5000005 imitates."""

    def rise(low: float, high: float) -> str:
        ramp = f"FLOOR(({number} - {low!r}) / {high - low!r} * {TICKS} + 0.5000005)"
        is_full, is_rising = f"{number} >= {high!r}", f"{number} > {low!r}"
        return f"CASE WHEN {is_full} THEN {TICKS} WHEN {is_rising} THEN {ramp} ELSE 0 END"

    def step(test: str) -> str:
        return f"CASE WHEN {number} {test} THEN {TICKS} ELSE 0 END"

    risen = rise(a, b) if a < b else step(f">= {a!r}" if isfinite(a) else "IS NOT NULL")
    fallen = rise(c, d) if c < d else step(f"> {d!r}")
    return f"{risen}\n      - {fallen}" if isfinite(d) else risen


def _cell(column: Column) -> str:
    return f"numbered.{quoted(column.source_name)}"  # SQLite reads a bare unknown name as text


def _text(column: Column) -> str:
    """Tidy a cell's text, and fold its case. LOWER may know no letter beyond ASCII."""
    spellings = "".join(column.spellings)
    if "\0" in spellings or re.search(r"\d{4}-\d\d-\d\d[ T]\d\d:", spellings):
        raise refusal(f"column {column.name!r} has timestamps or NUL characters as values")
    spaced = _replaced(f"CAST({_cell(column)} AS TEXT)", dict.fromkeys(NO_BREAK_SPACES, " "))
    text = f"TRIM({spaced}, (SELECT padding FROM blanks))"
    if not column.cleaning.fold_case:
        return text
    letters = sorted(c for c in set(spellings) if not c.isascii() and len(c.upper()) == 1)
    if {"ς", "\N{COMBINING DOT ABOVE}"}.intersection(letters):
        raise refusal(f"SQL cannot fold the case of the letters in column {column.name!r}")
    capitals = {c.upper(): c for c in letters if c.upper().lower() == c != c.upper()}
    return f"LOWER({_replaced(text, capitals)})"


def _cells_by_value(column: Column) -> dict[str | None, list[str]]:
    """Return the cells that the run's cleaning changes, by the value that they become."""
    cells = {"": None, **dict(zip(column.spellings, column.spellings, strict=True))}
    if column.labelling.decimal or column.has_number_spellings:
        cells = {"nan": None, "NaN": None} | cells
    cells |= {unicodedata.normalize("NFD", cell): cell for cell in column.spellings}
    cells |= column.respellings
    texts = pl.lit(pl.Series(list(cells.values()), dtype=pl.String))
    values = pl.select(column.cleaning.value_of(texts, column.name)).to_series()
    changed = defaultdict(list)
    for cell, value in zip(cells, values, strict=True):
        if cell != value:
            changed[value].append(cell)
    return changed


def _replaced(text: str, pairs: dict[str, str]) -> str:
    for old, new in pairs.items():
        text = f"REPLACE({text}, {_literal(old)}, {_literal(new)})"
    return text


def _double(sql: str) -> str:
    return f"CAST({sql} AS DOUBLE PRECISION)"


def _literal(value: str | None) -> str:
    return exp.convert(value).sql()


def _listed(values: Sequence[str]) -> str:
    return f"({', '.join(map(_literal, dict.fromkeys(values)))})"
