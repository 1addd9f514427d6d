"""Counting a run's rules on chosen rows of a shard, which may be another run's."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Mask, Numbers, Ticks, Words
from fuzzyrules.kernels.matching import Held
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.compare.arrivals import Span, masks_by_mined_shard
from fuzzyrules.tasks.encode.encoder import Encoder
from fuzzyrules.tasks.encode.encoding import as_words
from fuzzyrules.tasks.encode.stage import ENCODE, cached_encoding
from fuzzyrules.tasks.qualify.stage import QUALIFY
from fuzzyrules.tasks.rules.measures import rule_figures
from fuzzyrules.tasks.rules.rule_set import NO_ITEM, RuleSet
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.shard import Shard

_WORDS_IN_A_BLOCK = 1 << 23  # over all items


@dataclass(frozen=True)
class Block:
    """The items of consecutive mined rows of a shard, from the row `start` on."""

    held: Held
    start: int
    weight: int

    def words_of(self, mask: Mask) -> Words:
        """Pack this block's part of a mask over the shard's mined rows."""
        return as_words(mask[self.start : self.start + 64 * len(self.held.bits)])

    def holding(self, itemset: Numbers) -> Words:
        """Return the rows that hold all these items to some degree."""
        words: Words = np.bitwise_and.reduce(self.held.bits[:, itemset[itemset != NO_ITEM]], axis=1)
        return words

    def count(self, rule_set: RuleSet, rows: Words, sides: int = 1) -> Ticks:
        """Count the rules on just these rows, as `RuleSet.count` does."""
        used, held = np.flatnonzero(rows), self.held
        bits = held.bits[used] & rows[used, None]
        degrees = held.degrees.reshape(-1, len(rows), 64)[:, used].reshape(-1, 64 * len(used) or 1)
        chosen = held._replace(bits=bits, possible=bits, degrees=degrees)
        return rule_set.count(chosen, sides) * self.weight


class Recounter:
    """Encodes the shards of `run` for some rules, with the cleaning and the labels of `fitted`."""

    def __init__(self, rule_set: RuleSet, fitted: StoredRun, run: StoredRun) -> None:
        self._rule_set, self._run, self._keys = rule_set, run, run.store.keys(ENCODE)
        columns, labellings = set(run.table.columns), fitted.entry(QUALIFY).facts["labellings"]
        self._encoder = Encoder(
            fitted.table.cleaning,
            {name: labelling for name, labelling in labellings.items() if name in columns},
            sorted(columns.intersection(rule_set.dimensions)),
        )

    def blocks(self, shard: Shard) -> Iterator[Block]:
        if not shard.rows:
            return
        encoding = cached_encoding(self._run.store, self._keys, self._encoder, shard)
        size = 64 * max(1, _WORDS_IN_A_BLOCK // self._rule_set.items.height)
        for start in range(0, shard.rows, size):
            rows = range(start, min(shard.rows, start + size))
            yield Block(self._rule_set.held_in(encoding, rows), start, shard.weight)

    def count_each(self, groups: Sequence[Sequence[Span]], sides: int) -> tuple[Ticks, Ticks]:
        """Return each group's mined rows, and its counts as `Block.count` gives them."""
        rows = np.zeros(len(groups), np.int64)
        ticks = np.zeros((len(groups), 1 + sides, len(self._rule_set)), np.int64)
        by_stored_shard: dict[Shard, dict[int, list[Span]]] = {}
        for number, spans in enumerate(groups):
            for span in spans:
                by_stored_shard.setdefault(span.shard, {}).setdefault(number, []).append(span)
        for spans_by_group in by_stored_shard.values():
            masks: dict[Shard, dict[int, Mask]] = {}
            for number, spans in spans_by_group.items():
                for shard, mask in masks_by_mined_shard(self._run, spans):
                    masks.setdefault(shard, {})[number] = mask
                    rows[number] += mask.sum() * shard.weight
            for shard, by_group in masks.items():
                for block in self.blocks(shard):
                    for number, mask in by_group.items():
                        ticks[number] += block.count(self._rule_set, block.words_of(mask), sides)
        return rows, ticks


def uses_only(dimensions: Iterable[str]) -> pl.Expr:
    """Test whether all items of a rule are of these dimensions."""
    names = pl.Series(list(dimensions), dtype=pl.String).implode()
    is_listed = pl.element().struct["dimension"].is_in(names)
    return pl.all_horizontal(pl.col(SIDES).list.eval(is_listed).list.all())


def figures_in(run: StoredRun, rules: pl.DataFrame) -> pl.DataFrame:
    """Add each rule's measures in a run's rows. Drop rules on columns that it did not mine."""
    rules = rules.filter(uses_only(run.mined))
    rule_set = RuleSet.of_sides(run.manifest, rules)
    ticks, recounter = np.zeros((3, rules.height), np.int64), Recounter(rule_set, run, run)
    for shard in run.table.shards if rules.height else ():
        for block in recounter.blocks(shard):
            ticks += rule_set.count(block.held) * block.weight
    of_items = np.array([*(run.divisors[name] for name in rule_set.items["dimension"]), 1])
    given, then = (of_items[side].max(axis=1) for side in rule_set.sides)
    figures = rule_figures(
        ticks[0], ticks[1], ticks[2], np.maximum(given, then), given, rows=run.manifest["rows"]
    )
    return rules.hstack(figures.fill_nan(None))
