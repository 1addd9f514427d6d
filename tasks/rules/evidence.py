"""The figures for testing and picking rules: counts, and where needed sums over the rows."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from fuzzyrules.kernels.arrays import TICKS, Floats, Integers, Mask, Numbers
from fuzzyrules.kernels.fisher import p_values
from fuzzyrules.kernels.lattice import Nodes
from fuzzyrules.kernels.splits import Rules
from fuzzyrules.tasks.rules.mean_column import MeanColumn
from fuzzyrules.tasks.rules.overlaps import Overlaps
from fuzzyrules.tasks.rules.row_sums import Block, Exact, RowSums
from fuzzyrules.tasks.rules.table import Mined

_TEST_BITS, MEAN_BITS = 30, 90


@dataclass(frozen=True)
class Evidence:
    mined: Mined
    source: RowSums | None = None
    """The rows. Without them, crisp rules can be tested but not picked."""
    _moments: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def graded_items(self) -> Integers:
        """How many graded items each node has."""
        lattice, is_graded = self.mined.lattice, self.mined.vocabulary.frame["graded"].to_numpy()
        if not is_graded.any():
            return np.zeros(len(lattice.ticks), np.int64)
        return np.diff(np.append(0, is_graded[lattice.items].cumsum())[lattice.starts])

    @cached_property
    def is_crisp(self) -> bool:
        return not self.graded_items.any()

    @property
    def rows(self) -> RowSums:
        assert self.source
        return self.source

    @property
    def mean(self) -> MeanColumn | None:
        return self.source.mean if self.source else None

    @property
    def tnorm(self) -> str:
        return self.rows.session.settings.tnorm

    @property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.rows.session, self.rows.encoded, self.rows.names)

    def moments(self, nodes: Nodes, tnorm: str = "") -> Floats:
        """Return Σd and Σd² of each node, and with `mean` Σd·y and Σd·y² of the standardized y."""
        mean, tnorm = self.mean, tnorm or self.tnorm
        if tnorm not in self._moments:
            needs_rows = bool(mean) | (self.graded_items > 0)
            counts = np.where(needs_rows, np.nan, self.mined.counts)
            self._moments[tnorm] = np.tile(counts, (4 if mean else 2, 1))
        known = self._moments[tnorm]
        if len(new := np.unique(nodes[np.isnan(known[0, nodes])])):
            itemsets = self.mined.itemsets(new)
            function = partial(_moments, itemsets, mean)
            known[:, new] = self.rows.total(function, itemsets, tnorm=tnorm)
        return known[:, nodes]

    def means(self, nodes: Nodes) -> Floats:
        """Return the mean of each node's rows, at full precision."""
        assert self.mean
        distinct, positions = np.unique(nodes, return_inverse=True)
        itemsets, unit = self.mined.itemsets(distinct), 2.0 ** math.frexp(self.mean.scale)[1]
        count, _, total = self.rows.total(partial(_totals, itemsets, unit), itemsets)
        return np.asarray(total / count * unit)[positions]

    def products(self, nodes: Nodes, others: Nodes) -> Floats:
        """Return Σ d·e for the degrees d of each node and e of the one beside it in `others`."""
        order = np.lexsort([nodes, others])
        distinct, firsts = np.unique(others[order], return_index=True)
        itemsets, beside = self.mined.itemsets(nodes[order]), self.mined.itemsets(distinct)
        function = partial(_products, np.split(itemsets, firsts[1:]), beside)
        return self.rows.total(function, itemsets, beside)[order.argsort()]

    def covered(self, antecedents: Nodes, consequent: Nodes) -> float:
        """Count the consequent's rows, each by the highest of its degrees in the antecedents."""
        sides = self.mined.itemsets(antecedents), self.mined.itemsets(consequent)
        return float(self.rows.total(partial(_covered, *sides), *sides)[0, 0]) / TICKS

    def product_ticks(self, nodes: Nodes) -> Integers:
        """Count under the product. Under the minimum, independent degrees have a lift above 1."""
        ticks = self.mined.lattice.ticks[nodes]
        if not self.is_crisp and self.tnorm != "product":
            differs = self.graded_items[nodes] > 1
            ticks[differs] = np.rint(self.moments(nodes[differs], "product")[0] * TICKS)
        return ticks

    def p_values(self, tables: Nodes, *, only_rises: bool = False) -> Floats:
        """Test conditions x among the rows R. The lines of `tables` are R·x·B, R·x, R·B and R.

        With `only_rises`, a condition that does not raise the rate or the mean gets p = 1.
        """
        if self.mean:
            inside, whole = self.moments(tables[1::2], "product").swapaxes(0, 1)
            p = _p_of_means(inside, whole, self._mixed(tables[1], tables[3], inside))
            return np.where(p < 0.5, p, 1) if only_rises else p
        both, given, then, rows = (
            self.mined.counts[tables] if self.is_crisp else _whole_rows(self.product_ticks(tables))
        )
        p, tested = np.ones(len(both)), both * rows > given * then if only_rises else slice(None)
        p[tested] = p_values(both[tested], given[tested], then[tested], rows[tested])
        return p

    def _mixed(self, given: Nodes, rest: Nodes, inside: Floats) -> Floats:
        """Return ΣR²x. It reads the rows only where both R and x are graded."""
        of_given, of_rest = self.graded_items[[given, rest]]
        mixed: Floats = np.where(of_rest == 0, inside[0], inside[1])
        if len(tests := np.flatnonzero((of_rest > 0) & (of_given > of_rest))):
            tests = tests[rest[tests].argsort(kind="stable")]  # neighbours share their prefix
            longer, shorter = self.mined.itemsets(given[tests]), self.mined.itemsets(rest[tests])
            x = longer.clip(0).sum(axis=1) - shorter.clip(0).sum(axis=1)
            itemsets = np.column_stack([shorter, shorter, x]).astype(np.int32)
            itemsets = np.take_along_axis(itemsets, (itemsets < 0).argsort(kind="stable"), axis=1)
            function = partial(_moments, itemsets, None)
            mixed[tests] = self.rows.total(function, itemsets, tnorm="product")[0]
        return mixed

    def beats_base(self, rules: Rules) -> Mask:
        """Mark the rules whose rate, or mean, is beyond that of all rows."""
        if self.mean:
            count, _, total, _ = self.moments(np.append(rules.antecedent, 0))
            return np.asarray((total / count)[:-1] > total[-1] / count[-1])
        both, given, then = self.product_ticks(rules.nodes.T) / TICKS
        return np.asarray(both * self.mined.rows > given * then)


def _moments(itemsets: Numbers, mean: MeanColumn | None, block: Block) -> Exact:
    if mean is None:
        return block.sums(itemsets, with_moments=True)
    y = mean.standardized(block.numbers)
    return block.sums(itemsets, [y, y * y], _TEST_BITS, with_moments=True)


def _totals(itemsets: Numbers, unit: float, block: Block) -> Exact:
    return block.sums(itemsets, [block.numbers / unit], MEAN_BITS, with_moments=True)


def _products(groups: list[Numbers], others: Numbers, block: Block) -> Exact:
    return np.concatenate(list(map(block.products, groups, others)))


def _covered(antecedents: Numbers, consequent: Numbers, block: Block) -> Exact:
    highest = np.max(list(map(block.degrees, antecedents)), axis=0)
    held = block.combined([highest, block.degrees(consequent[0])])
    return block.sums(np.array([[-1]], np.int32), [held.astype(float)])


def _whole_rows(ticks: Integers) -> Floats:
    """Round the four cells of each table to whole rows, in the way that weakens the rule.

    >>> _whole_rows(np.array([[25_000], [40_000], [30_000], [100_000]])).T.tolist()
    [[2.0, 4.0, 3.0, 10.0]]
    """
    both, given, then, rows = ticks
    upwards = np.array([0, TICKS - 1, TICKS - 1, 0])
    cells = np.maximum([both, given - both, then - both, rows - given - then + both], 0)
    both, only_given, only_then, neither = (cells + upwards[:, None]) // TICKS
    rows = both + only_given + only_then + neither
    return np.array([both, both + only_given, both + only_then, rows], float)


@np.errstate(divide="ignore", invalid="ignore")
def _p_of_means(inside: Floats, whole: Floats, mixed: Floats) -> Floats:
    """Test whether a group's mean is above that of the other rows, given the `moments` of both.

    Skewed numbers mislead the pooled variance in one direction and Welch's in the other, so the
    larger is taken, with the degrees of freedom of the smaller group.
    """
    from scipy.special import stdtr  # only a run with `mean` waits for this import

    (n1, n0, n), squares, totals, energies = np.stack([inside, whole - inside, whole], axis=1)
    means = totals / [n1, n0, n]
    spreads = np.maximum(energies - totals * means, 0) + 2.0 ** (2 - _TEST_BITS) * n
    pooled = (spreads[0] + spreads[1]) / (n - 2) * (1 / n1 + 1 / n0)
    welch = spreads[0] / (n1 * (n1 - 1)) + spreads[1] / (n0 * (n0 - 1))
    # Degrees vary less than whole rows do: by ΣR²(x − share)², in which `mixed` is ΣR²x.
    share = n1 / n
    shrinkage = (squares[0] - 2 * share * mixed + share**2 * squares[2]) / (n1 * n0 / n)
    t = (means[0] - means[1]) / np.sqrt(np.maximum(pooled, welch) * np.maximum(shrinkage, 0.01))
    freedom = np.minimum(n1, n0) - 1
    return np.where(freedom >= 1, stdtr(freedom, -t), 1)
