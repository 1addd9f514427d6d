"""Which rules differ between two runs. Only those that are asked for are read whole."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.schemas.results import ITEM_LIST, SIDES
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.compare.notable import Notable, notable
from fuzzyrules.tasks.compare.recounting import figures_in
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.rules.stage import RULES, RULES_AT_ONCE, RULES_FILE, rules_at
from fuzzyrules.tasks.stored import StoredRun

FIGURES = ("count", "support", "confidence", "lift")
GAINED, LOST, MOVED = "gained", "lost", "moved"
_KINDS = pl.Enum([GAINED, LOST, MOVED])
NOTABLE, COLUMNS, THRESHOLD = "notable", "columns", "threshold"
_CAUSES = pl.Enum([NOTABLE, COLUMNS, THRESHOLD])
_COMPARED = MemoKind["RuleChanges"](lambda changes: changes.positions.estimated_size())


@dataclass(frozen=True)
class RuleChanges:
    old: StoredRun
    new: StoredRun
    positions: pl.DataFrame
    """A row for each gained rule, each lost one, and each moved one with the furthest first.

    It has `change`, `old_position`, `new_position` and `is_mined`, which says whether both runs
    mine the rule's columns alike.
    """

    @staticmethod
    def between(old: StoredRun, new: StoredRun) -> "RuleChanges":
        """Compare two runs. The result is cached, as the checks, log and report all need it."""
        key = old.run_id, new.run_id
        return new.store.memo.find_or_put(_COMPARED, key, lambda: RuleChanges._of(old, new))

    @staticmethod
    def _of(old: StoredRun, new: StoredRun) -> "RuleChanges":
        parts = 1 + max(old.manifest["rules"], new.manifest["rules"]) // (4 * RULES_AT_ONCE)
        pairs = zip(_keyed(old, new, "old", parts), _keyed(new, old, "new", parts), strict=True)
        changed = pl.concat(_changed(*pair) for pair in pairs)
        keys = changed.select(
            pl.coalesce("new_position", "old_position"),
            pl.col("nearness").fill_null(0),
            pl.col("change").to_physical(),
        )
        order = np.lexsort([key.to_numpy() for key in keys])  # Polars takes 80 bytes a row for it
        return RuleChanges(old, new, changed.drop("nearness")[order])

    @cached_property
    def notable(self) -> Notable:
        return notable(self.old, self.new, self.positions.filter(change=GAINED)["new_position"])

    @cached_property
    def causes(self) -> pl.Series:
        """Why each rule changed. Null for one that moved no more than chance explains."""
        is_notable = pl.col("old_position").is_in(self.notable.old_positions)
        is_notable |= pl.col("new_position").is_in(self.notable.new_positions)
        cause = (
            pl.when(~pl.col("is_mined") & (pl.col("change") != MOVED))
            .then(pl.lit(COLUMNS, _CAUSES))
            .when(is_notable)
            .then(pl.lit(NOTABLE, _CAUSES))
            .when(pl.col("change") != MOVED)
            .then(pl.lit(THRESHOLD, _CAUSES))
        )
        return self.positions.select(cause=cause).to_series()

    def count(self, kind: str) -> int:
        return int((self.positions["change"] == kind).sum())

    def batches(self, most: int | None = None) -> Iterator[pl.DataFrame]:
        """Yield `Difference.rules` in one batch or more: all, or `most` of each kind."""
        positions, sides = self.positions.with_columns(self.causes), self._compact_sides()
        if most is not None:
            positions = pl.concat(
                positions.filter(change=kind).head(most) for kind in _KINDS.categories
            )
        old, new = (positions[f"{age}_position"].drop_nulls().sort() for age in ("old", "new"))
        lost = positions.filter(change=LOST)["old_position"]
        old_rules, new_rules = self.old.entry(RULES), self.new.entry(RULES)
        texts = pl.concat(
            [rules_at(new_rules, new, sides), rules_at(old_rules, lost, sides)], rechunk=True
        )
        before = rules_at(old_rules, old, pl.col(FIGURES))
        after = rules_at(new_rules, new, pl.col(FIGURES))
        for start in range(0, max(1, positions.height), RULES_AT_ONCE):
            batch = positions.slice(start, RULES_AT_ONCE)
            in_old = _index_in(batch["old_position"], old)
            in_new = _index_in(batch["new_position"], new)
            in_texts = in_new.fill_null(_index_in(batch["old_position"], lost) + len(new))
            figures = {
                f"{age}_{name}": table[name].gather(rows)
                for name in FIGURES
                for age, table, rows in (("old", before, in_old), ("new", after, in_new))
            }
            table = texts.select(pl.all().gather(in_texts)).select(
                batch["change"].cast(pl.String),
                pl.col(SIDES).cast(ITEM_LIST),
                **figures,
                cause=batch["cause"].cast(pl.String),
            )
            yield table.hstack(self._in_other_run(table))

    def _in_other_run(self, table: pl.DataFrame) -> pl.DataFrame:
        """Return each gained or lost rule's figures in the run that lacks it."""
        table, parts = table.with_row_index(), []
        for kind, age, lacking in ((GAINED, "new", self.old), (LOST, "old", self.new)):
            rules = table.filter(change=kind)
            if _counts_alike(self.old, self.new):
                figures = rules.select("index", **{name: f"{age}_{name}" for name in FIGURES})
            else:
                figures = figures_in(lacking, rules.select("index", *SIDES))
            parts.append(figures.select("index", pl.col(FIGURES).name.prefix("other_")))
        joined = table.select("index").join(
            pl.concat(parts), "index", "left", maintain_order="left"
        )
        return joined.drop("index")

    def _compact_sides(self) -> pl.Expr:
        """Return the sides with Enums for text, which take a sixteenth of the memory."""
        items = pl.concat(run.entry(QUALIFY).read(ITEMS) for run in (self.old, self.new))
        enums = {name: pl.Enum(items[name].unique().sort()) for name in ("dimension", "value")}
        return pl.col(SIDES).cast(pl.List(pl.Struct(enums)))


def in_both_runs(rule: Mapping[str, Any], figure: str) -> list[float | None]:
    """Return a changed rule's figure in the old run and in the new one."""
    ages = {GAINED: ("other", "new"), LOST: ("old", "other"), MOVED: ("old", "new")}
    return [rule[f"{age}_{figure}"] for age in ages[rule["change"]]]


def _counts_alike(old: StoredRun, new: StoredRun) -> bool:
    """Whether every itemset has the same support in both runs, as after a change of thresholds."""
    stages = (stage for run in (old, new) for stage in run.manifest["stages"])
    rows = {stage["recipe"]["inputs"]["rows"] for stage in stages if stage["name"] == "level-1"}
    return len(rows) == 1 and old.divisors == new.divisors


def _index_in(positions: pl.Series, among: pl.Series) -> pl.Series:
    return among.search_sorted(positions).set(positions.is_null(), None)


def _keyed(run: StoredRun, other: StoredRun, age: str, parts: int) -> Iterator[pl.DataFrame]:
    """Yield the rules in parts, keyed by a 128-bit hash, as their sides are too wide to join."""
    rules = run.entry(RULES).scan(RULES_FILE).with_row_index(f"{age}_position")
    is_mined = pl.lit(True)
    changed = {name for name, _ in run.divisors.items() - other.divisors.items()}
    for name, labelling in run.labellings.items():  # two searches seldom choose the same bounds
        theirs = other.labellings.get(name)
        if not theirs or set(labelling.names) - set(theirs.names):
            changed.add(name)
    if unmined := sorted(changed):
        has_none = pl.col(SIDES).list.eval(~pl.element().struct["dimension"].is_in(unmined))
        is_mined = pl.all_horizontal(has_none.list.all())
    keyed = rules.select(
        is_mined.alias(f"{age}_is_mined"),
        f"{age}_position",
        pl.col("confidence").alias(f"{age}_confidence"),
        pl.struct(FIGURES).hash().alias(f"{age}_figures"),
        *(pl.struct(SIDES).hash(seed).alias(f"hash_{seed}") for seed in (1, 2)),
    )
    starts = range(0, max(1, run.manifest["rules"]), RULES_AT_ONCE)
    table = pl.concat(
        [keyed.slice(start, RULES_AT_ONCE).collect() for start in starts], rechunk=False
    )
    return (table.filter(pl.col("hash_1") % parts == part) for part in range(parts))


def _changed(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    change = (
        pl.when(pl.col("old_position").is_null())
        .then(pl.lit(GAINED, _KINDS))
        .when(pl.col("new_position").is_null())
        .then(pl.lit(LOST, _KINDS))
        .when(pl.col("old_figures") != pl.col("new_figures"))
        .then(pl.lit(MOVED, _KINDS))
    )
    nearness = -(pl.col("new_confidence") - pl.col("old_confidence")).abs()
    joined = old.join(new, on=["hash_1", "hash_2"], how="full")
    is_mined = pl.coalesce("old_is_mined", "new_is_mined")
    return joined.select(
        "old_position", "new_position", change=change, nearness=nearness, is_mined=is_mined
    ).drop_nulls("change")
