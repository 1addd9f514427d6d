"""Proposing lookups for a folder of unlike tables: which to mine, and the keys to the others."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from fuzzyrules.discovery.proposal import Proposal
from fuzzyrules.schemas.lookups import READING
from fuzzyrules.schemas.manifest import InputRecord
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.times import ORDERS
from fuzzyrules.tasks.shape.alignment import Alignment, UnlikeFilesError
from fuzzyrules.tasks.shape.lookup_keys import KeyColumn
from fuzzyrules.tasks.table.cleaning import Cleaning

T = TypeVar("T")

LEAST_COVERAGE = 0.5
"""The share of the rows with a key that must find a row."""
MOST_CELLS = 1 << 24
"""A larger table is sampled, and is never proposed as a lookup."""
_LEAST_SHARED_NUMBERS = 20  # fewer may be months, ratings or quantities
_LEAST_SHARED_TEXTS = 3
_COLUMNS_TO_PAIR = 6
_NUMBER = pl.col("value").cast(pl.Float64, strict=False).fill_nan(None)


@dataclass(eq=False)
class _Table:
    proposal: Proposal
    source: str
    parts: list[InputRecord]

    @property
    def name(self) -> str:
        path = Path(self.source.rstrip("*/_-.0123456789") if "*" in self.source else self.source)
        return path.name.partition(".")[0]

    @property
    def rows(self) -> int:
        return sum(part["rows"] for part in self.parts)

    @cached_property
    def cells(self) -> pl.DataFrame:
        """Its rows normalised as keys, or a sample that does not depend on their order."""
        store, files = self.proposal.store, Alignment(self.parts)
        cleaning = Cleaning(list(self.proposal.job.settings.missing), False, False, {})
        table = files.table(store, cleaning)
        step, shards = -(-self.rows * len(files.columns) // MOST_CELLS), []
        for reader in table.readers(store):
            rows = reader.row_hashes(files.columns) % step == 0 if step > 1 else [True]
            shards.append(pl.DataFrame({c: reader.texts(c) for c in files.columns}).filter(rows))
        return pl.DataFrame(list(map(_as_keys, pl.concat(shards))))

    @cached_property
    def values(self) -> pl.DataFrame:
        """Each column's values, with the `share` of its cells that hold each."""
        return pl.concat(
            cells.alias("value").drop_nulls().value_counts(name="share", normalize=True)
            .with_columns(column=pl.lit(cells.name))
            for cells in self.cells
        )  # fmt: skip

    @cached_property
    def columns(self) -> dict[str, dict[str, Any]]:
        """Each column's count of `values`, and the `span` of its numbers."""
        facts = self.values.group_by("column").agg(
            values=pl.len(), span=_NUMBER.max() - _NUMBER.min()
        )
        return {row["column"]: row for row in facts.to_dicts()}

    def is_key(self, columns: list[str]) -> bool:
        keys = self.cells[columns].drop_nulls()
        is_whole = self.cells.height == self.rows and len(columns) < self.cells.width
        return is_whole and 2 * keys.height > self.rows and keys.n_unique() == keys.height


def _as_keys(texts: pl.Series) -> pl.Series:
    name, texts = texts.name, texts.alias("key")  # Polars reads some names as patterns
    distinct = texts.drop_nulls().unique()
    are_iso_times = len(distinct) and distinct.str.contains(r"^\d{4}-\d\d-\d\d").all()
    key = KeyColumn(name, time_format=ORDERS[0] if are_iso_times else None)
    return texts.replace(distinct, key.normalised(distinct)).alias(name)


def with_lookups(
    proposal: Proposal, prepare: Callable[[Proposal], T], target: str | None = None
) -> tuple[Proposal, T]:
    """Prepare a proposal. If its files are related tables, prepare one that joins them instead."""
    given = dict(proposal.given)
    try:
        return proposal, prepare(proposal)
    except UnlikeFilesError as error:
        parts, links = error.parts, cache(_links)
        tables = [] if "lookups" in given else list(_tables(proposal, parts))
        plans = {main: _plan(main, tables, links) for main in tables}
        if not any(plans.values()):
            raise

    def merit(main: _Table) -> tuple[bool, bool, int, int]:
        """Rank a table to mine. Size counts: a few returns refer to orders, but orders matter."""
        joined = {table for table, _ in plans[main].values()}
        names = (re.escape(name) for table in (main, *joined) for name in table.cells.columns)
        has_target = any(re.match(rf"(?i)\W*{name}(?!\w)", target or "") for name in names)
        return has_target, all(table.rows <= main.rows for table in joined), len(joined), main.rows

    main = max((table for table in tables if plans[table]), key=merit)
    shared = {key: given[key] for key in READING if key in given}
    given["lookups"] = {
        name: {"source": table.source, "on": on, **shared, **_dropped(table, shared)}
        for name, (table, on) in plans[main].items()
    }
    given |= _dropped(main, shared)
    job = replace(proposal.job, source=main.source, settings=proposal.job.settings.updated(given))
    given |= job.settings.to_json("lookups")
    proposal = Proposal(job, proposal.store, given)
    prepared = prepare(proposal)
    keys = (f"{table.name} on {' and '.join(on)}" for table, on in plans[main].values())
    summary = f"The files are different tables. Took {main.name}, and looked up {', '.join(keys)}."
    used = [main, *(table for table, _ in plans[main].values())]
    files = {part["name"] for table in used for part in table.parts}
    if unused := [Path(part["name"]).name for part in parts if part["name"] not in files]:
        summary += f" No key leads to one row of {listing(unused, spell=str)}."
    proposal.messages.insert(0, summary)
    proposal.comments["lookups"] = summary
    return proposal, prepared


def _dropped(table: _Table, reading: dict[str, Any]) -> dict[str, list[str]]:
    dropped = {name for part in table.parts for name in part.get("dropped", ())}
    return {"drop": sorted(dropped)} if "drop" in reading else {}


def _tables(proposal: Proposal, parts: list[InputRecord]) -> Iterator[_Table]:
    """Group the files by their first word and their columns. Yield the groups that a glob names."""
    root = _common_start(parts).rpartition("/")[0]
    groups: dict[tuple[str, frozenset[str]], list[InputRecord]] = {}
    for part in parts:
        word = re.split(r"[\W\d_]", part["name"][len(root) + 1 :])[0]
        header = frozenset(map(str.casefold, part["columns"]))
        alike = (key for key in groups if 3 * len(key[1] & header) > 2 * len(key[1] | header))
        groups.setdefault(next((k for k in alike if k[0] == word), (word, header)), []).append(part)
    for files in groups.values():
        # Digits stay open, so that the glob also matches next year's files.
        start = re.sub(r"\d[\d_/.-]*$", "", _common_start(files))
        if len(files) == 1:
            yield _Table(proposal, files[0]["name"], files)
        elif [part for part in parts if part["name"].startswith(start)] == files:
            yield _Table(proposal, f"{start}*", files)


def _common_start(parts: list[InputRecord]) -> str:
    return os.path.commonprefix([part["name"] for part in parts])  # noqa: RUF071


def _plan(
    main: _Table, tables: list[_Table], links: Callable[[_Table, _Table], list[dict[str, str]]]
) -> dict[str, tuple[_Table, dict[str, str]]]:
    """Return the lookups that a table leads to, also by way of others, each with its `on`."""
    lookups: dict[str, tuple[_Table, dict[str, str]]] = {}
    taken = {name.casefold() for name in main.cells.columns}
    reached = {main: {name: name for name in main.cells.columns}}
    for table in (queue := [main]):
        for other in (other for other in tables if other not in reached):
            ways = [on for on in links(table, other) if on.keys() <= reached[table].keys()]
            for on in ways:
                name = other.name if len(ways) == 1 else "_".join(on)
                name += f"_{len(lookups) + 1}" * (name in lookups or not name)
                lookups[name] = other, {reached[table][ours]: on[ours] for ours in on}
                columns = (column for column in other.cells.columns if column not in on.values())
                names = {c: f"{name}.{c}" if c.casefold() in taken else c for c in columns}
                taken.update(map(str.casefold, names.values()))
                reached.setdefault(other, names)
            queue += [other] * bool(ways)
    return lookups


def _links(ours: _Table, theirs: _Table) -> list[dict[str, str]]:
    """Return each `on` that leads from most rows of one table to one row of another."""
    shared = ours.values.join(theirs.values, "value").group_by("column", "column_right")
    figures = shared.agg(pl.sum("share"), pl.len(), are_numbers=_NUMBER.count() > pl.len() / 2)
    covering = figures.filter(pl.col("share") >= LEAST_COVERAGE).sort("column", "column_right")
    weights = {
        (our_key, their_key): (*weight, round(share, 6))
        for our_key, their_key, share, values, are_numbers in covering.rows()
        if (weight := _evidence(ours, our_key, theirs, their_key, values, are_numbers))
    }
    pairs = sorted(weights, key=weights.__getitem__, reverse=True)
    if keys := [pair for pair in pairs if theirs.is_key([pair[1]])]:
        # Several columns may refer to one table, as an origin and a destination do.
        best = keys[0]
        alike = (pair for pair in keys if pair[1] == best[1] and weights[pair][:2] == (True, True))
        return [dict([pair]) for pair in sorted({best, *alike})]
    best_by_column = {their_key: our_key for our_key, their_key in reversed(pairs)}
    columns = sorted(best_by_column, key=lambda name: -theirs.columns[name]["values"])
    for pair in map(list, combinations(columns[:_COLUMNS_TO_PAIR], 2)):
        on = {best_by_column[name]: name for name in pair}
        if len(on) == 2 and theirs.is_key(pair):
            rows = ours.cells[list(on)].drop_nulls().to_struct().struct.rename_fields(pair)
            matched = rows.is_in(theirs.cells[pair].to_struct().implode()).sum()
            if matched >= LEAST_COVERAGE * len(rows):
                return [on]
    return []


def _evidence(
    ours: _Table, our_key: str, theirs: _Table, their_key: str, shared: int, are_numbers: bool
) -> tuple[bool, bool, bool, float] | None:
    """Weigh two columns that share values. Return None if chance explains those.

    Otherwise return whether our values repeat, whether the link is beyond doubt, whether the names
    agree, and the share of the values that both have.

    Texts and scattered numbers seldom meet by chance. Any small count lies among the ids 1 to N, so
    such columns must hold nearly the same numbers, or else have names that agree.
    """
    one, other = ours.columns[our_key], theirs.columns[their_key]
    repeats = one["values"] < ours.cells[our_key].count()
    overlap = shared / max(one["values"], other["values"])
    is_named = our_key.casefold() == their_key.casefold() or (
        theirs.name[:4].casefold() in our_key.casefold() and len(theirs.name) > 2
    )
    is_beyond_chance = is_named or shared >= (
        _LEAST_SHARED_NUMBERS if are_numbers else _LEAST_SHARED_TEXTS
    )
    is_scattered = not are_numbers or 10 * other["values"] < other["span"]
    if is_beyond_chance and is_scattered and 2 * shared >= one["values"]:
        return repeats, True, is_named, overlap
    # Two tables that each number their rows have nothing in common, whatever the ids are called.
    clues = is_named + repeats + (is_beyond_chance and overlap >= (0.9 if repeats else 1))
    return (repeats, is_named and overlap >= 0.5, is_named, overlap) if clues >= 2 else None
