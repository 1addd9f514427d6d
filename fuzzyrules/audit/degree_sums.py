"""Checking tests on degrees, means and scorecards, by sums in plain floats over the stored rows."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
import polars as pl
import scipy  # it loads `special` on first use, which only a run with `mean` comes to

from fuzzyrules.audit.derived_itemsets import Fault, Levels, item_columns_of
from fuzzyrules.audit.items import Item
from fuzzyrules.audit.rows import degrees, mined_rows
from fuzzyrules.kernels.arrays import TICKS, Floats
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE

_ROUNDING, _FLAT = 1e-9, 1e-6


class DegreeSums:
    def __init__(self, levels: Levels) -> None:
        self.levels, self.run = levels, levels.run
        self.mean = self.run.evidence.mean if self.run.settings.mean else None
        self._known: dict[str, dict[tuple[int, ...], Floats]] = {}

    def _shards(
        self, itemsets: Sequence[Sequence[int]], tnorm: str
    ) -> Iterator[tuple[int, Floats, Iterator[Floats]]]:
        """Yield each shard's weight, its standardized numbers, and each itemset's degrees."""
        used = {item: self.levels.items.all[item] for itemset in itemsets for item in itemset}
        for rows in mined_rows(self.run, "adding up degrees"):
            held, ones, mean = rows.memberships(used), np.ones(len(rows.positions)), self.mean
            y = (rows.numbers(mean.name, mean.mark) - mean.centre) / mean.scale if mean else ones
            yield rows.shard.weight, y, map(partial(_degrees, held, ones, tnorm), itemsets)

    @cached_property
    def _itemsets(self) -> dict[int, list[int]]:
        """The items of each frequent itemset, by its key. The key 0 stands for all rows."""
        tables = self.levels.frequent.values()
        listed = pl.concat(
            t.select("key", items=pl.concat_list(item_columns_of(t))) for t in tables
        )
        return {0: [], **dict(listed.iter_rows())}

    def moments(self, keys: Iterable[int], tnorm: str = "product") -> Floats:
        """Return Σd, Σd², Σd·y and Σd·y² of frequent itemsets."""
        return self._moments([tuple(self._itemsets[key]) for key in keys], tnorm)

    def _moments(self, itemsets: list[tuple[int, ...]], tnorm: str) -> Floats:
        known = self._known.setdefault(tnorm, {})
        if new := list(set(itemsets) - known.keys()):
            totals = np.zeros((len(new), 4))
            for weight, y, held in self._shards(new, tnorm):
                totals += weight * np.array([[d.sum(), d @ d, d @ y, d * y @ y] for d in held])
            known |= dict(zip(new, totals, strict=True))
        return np.array([known[itemset] for itemset in itemsets]).reshape(-1, 4).T

    def p_of_means(self, given: pl.Series, rest: pl.Series) -> Floats:
        """Test the mean of each `given` itemset against that of the other rows of its `rest`."""
        longer, shorter = ([tuple(self._itemsets[key]) for key in keys] for keys in (given, rest))
        mixed = [(*r, *r, *sorted({*a} - {*r})) for a, r in zip(longer, shorter, strict=True)]
        sums = np.split(self._moments([*longer, *shorter, *mixed], "product").T, 3)
        return np.array(list(map(_p_of_mean, *sums)))

    def wrong_means(self, published: pl.DataFrame) -> Iterator[Fault]:
        """Check the columns `mean` and `base_mean`. `published` has `row` and the sides' keys."""
        assert self.mean
        stated = self.run.entry(RULES).scan(RULES_FILE).select("mean", "base_mean").collect()
        for rules in self.levels.batches(published, 200):
            antecedents = rules["antecedent"]
            for name, keys in (("mean", antecedents), ("base_mean", antecedents * 0)):
                count, _, total, energy = self.moments(keys, self.run.settings.tnorm)
                size = abs(self.mean.centre) + abs(self.mean.scale) * np.sqrt(energy / count)
                expected = self.mean.centre + self.mean.scale * total / count
                error = abs(stated[name].gather(rules["row"]).to_numpy() - expected)
                yield f"the rows give another {name}", rules.filter(~(error <= _ROUNDING * size))

    def wrong_scorecard(self) -> Iterator[str]:
        """Check that the gradient of each model's loss is 0 at its base and weights."""
        run, items, mean = self.run, self.levels.items, self.mean
        entry, bases = run.entry(RULES), run.manifest["scorecard"]["bases"]
        picks = entry.read(RULES_FILE).select(items.numbered(pl.col(SIDES)), "weight")
        targets = [[items.numbers[Item(**item)] for item in base["consequent"]] for base in bases]
        allowed = np.flatnonzero(items.may_stand("consequent"))
        wanted = [*allowed[:, None].tolist(), *picks["consequent"].to_list()]
        if not mean and any(target not in targets for target in wanted):
            yield f"{entry.address}: its scorecard lacks the base of a consequent"
        models = [[p for p in picks.rows() if mean or p[1] == target] for target in targets]
        itemsets = [
            side
            for t, model in zip(targets, models, strict=True)
            for side in [t, [], *(p[0] for p in model)]
        ]
        sums = [np.zeros((2, 1 + len(model))) for model in models]
        for weight, y, held in self._shards(itemsets, run.settings.tnorm):
            for base, model, total in zip(bases, models, sums, strict=True):
                outcome, design = next(held), np.array([next(held) for _ in total[0]])
                score = np.array([base["base"], *(pick[2] for pick in model)]) @ design
                if mean:
                    errors = (score - mean.centre) / mean.scale - y
                    rounding = _FLAT * (abs(score).max() / abs(mean.scale) + 1)
                else:
                    errors, rounding = (1 + np.tanh(score / 2)) / 2 - outcome, 0
                total += weight * np.array([design @ errors, design @ (abs(errors) + rounding)])
        for target, model, (slopes, sizes) in zip(targets, models, sums, strict=True):
            ridge = 0 if mean else np.array([0, *(pick[2] for pick in model)])
            # An item in no row or in all has the logit of half a row.
            is_half_a_row = abs(abs(slopes[0]) - 0.5) < 0.5 / run.manifest["rows"] + _FLAT
            is_constant = is_half_a_row and not mean and not model
            if not is_constant and not (abs(slopes + ridge) <= _FLAT * sizes).all():
                wrong = f"the rows give other weights or another base for {items.in_words(target)}"
                yield f"{entry.address}: {wrong}"


def _degrees(held: pl.DataFrame, ones: Floats, tnorm: str, itemset: Sequence[int]) -> Floats:
    """Return each row's degree in an itemset, from 0 to 1."""
    if not itemset:
        return ones
    degree, factor = degrees(itemset, held.schema, tnorm)
    return np.asarray(ones * held.select(degree).to_series().to_numpy() * factor / TICKS)


def _p_of_mean(inside: Floats, whole: Floats, mixed: Floats) -> float:
    groups = [(n, total / n, energy) for n, _, total, energy in (inside, whole - inside) if n >= 2]
    if len(groups) < 2:
        return 1.0
    (n1, mean1, _), (n0, mean0, _) = groups
    rows, share, freedom = n1 + n0, n1 / (n1 + n0), min(n1, n0) - 1
    spread1, spread0 = (max(energy - n * mean**2, 0) + rows / 2**28 for n, mean, energy in groups)
    variance = max(
        (spread1 + spread0) / (rows - 2) * rows / (n1 * n0),
        spread1 / (n1 - 1) / n1 + spread0 / (n0 - 1) / n0,
    )
    scatter = inside[1] - 2 * share * mixed[0] + share**2 * whole[1]
    variance *= max(scatter / (rows * share * (1 - share)), 0.01)
    return float(scipy.special.stdtr(freedom, (mean0 - mean1) / math.sqrt(variance)))
