"""--distinct: pick rules one by one, so that each adds something to those before it.

Each consequent, or else the column `mean`, is fitted by least squares on the antecedents picked for
it. The next rule is the one whose rows have the most significant residual. This needs only
sums of products of degrees, which add up over shards.
"""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats, Integers, Mask, Numbers
from fuzzyrules.kernels.splits import Rules
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.rules.evidence import Evidence
from fuzzyrules.tasks.rules.table import Mined
from fuzzyrules.tasks.shape.naming import column_settings

DEFAULT_TOP = 10
RESTATES_FROM = 0.98
_POOL = 5_000
_PER_CONDITION, PER_SCORED_CONDITION = 0.8, 0.7
_CONDITIONS_PER_PICK = 2  # on average, in a scorecard
_PER_SHOWN_COLUMN = 0.7  # with no target, so that one subject does not fill the list
_FOR_CONFIDENCE = 0.1  # a power of the confidence, just enough to choose a rule's direction
_RESTATING = 0.01  # with no target, a code and its label come last
_FIRST = 100
_EXPLAINED = 1e-9  # the share of a variance that rounding leaves


class Fit:
    """Least squares by Gram–Schmidt, for many rules at once, from sums alone.

    An antecedent is a column of degrees. The dot product of two crisp ones is their common rows.
    """

    def __init__(self, sums: Floats, rows: int) -> None:
        both, given, then, given_squares, then_squares = sums
        self._rows, self._spread = rows, given_squares - given**2 / rows
        self._residual = both - given * then / rows
        """The sum of the consequent's residuals over the antecedent's rows."""
        self._error, self._norm = then_squares - then**2 / rows, self._spread.copy()
        self._basis = [given / np.sqrt(rows)]
        """Each antecedent's part along the constant, and along each pick."""

    def z_scores(self, is_partial: bool = False) -> Floats:
        """A partial score leaves out the spread that the picks already account for."""
        spread = self._norm if is_partial else self._spread
        is_open = (self._norm > _EXPLAINED * self._rows) & (self._error > _EXPLAINED * self._rows)
        variance = np.where(is_open, spread * self._error / self._rows, np.inf)
        return np.asarray(self._residual / np.sqrt(variance))

    def add(self, pick: int, rivals: Mask, shared: Floats) -> None:
        """Fit one more antecedent. `rivals` have the same target, and `shared` rows in common."""
        length, along = np.sqrt(self._norm[pick]), np.zeros(len(rivals))
        along[rivals] = (shared - sum(axis[rivals] * axis[pick] for axis in self._basis)) / length
        step = self._residual[pick] / length
        self._residual -= along * step
        self._norm -= along**2
        self._error[rivals] -= step**2
        self._basis.append(along)


def most_conditions(settings: Settings) -> float:
    """Return how many conditions the picks may have together."""
    return _CONDITIONS_PER_PICK * (settings.top or DEFAULT_TOP) if settings.scorecard else np.inf


def fits_restating(settings: Settings) -> bool:
    """Whether a column that determines the consequent is fitted like any other."""
    return settings.scorecard and not settings.drop_trivial


def pick_distinct(
    evidence: Evidence, rules: Rules, settings: Settings, is_barred: Mask
) -> tuple[Integers, list[bool]]:
    """Return the picks' positions, and whether each only restates its consequent."""
    mined, has_target = evidence.mined, bool(settings.consequent or settings.mean)
    lattice, counts, sums = mined.lattice, mined.counts[rules.nodes].T, _sums(evidence, rules)
    per_condition = PER_SCORED_CONDITION if settings.scorecard else _PER_CONDITION
    weight = per_condition ** lattice.sizes()[rules.whole].astype(float) * ~is_barred
    if not has_target:  # A ⇒ B and B ⇒ A are equally significant
        weight *= (counts[0] / counts[1]) ** _FOR_CONFIDENCE
    # A short rule may matter only once others are picked, so length counts for more here.
    promise = Fit(sums, mined.rows).z_scores() * weight**4
    pool = np.sort(np.argsort(-promise, kind="stable")[:_POOL])
    least = -NormalDist().inv_cdf(max(settings.alpha / 2, 1e-300) / len(pool))
    fit, weight, rules = Fit(sums[:, pool], mined.rows), weight[pool], rules.take(pool)
    given, then = map(mined.itemsets, rules.nodes.T[1:])
    given_groups, then_groups = (
        np.where(items < 0, -1, mined.vocabulary.groups[items]) for items in (given, then)
    )
    restating = _restating(mined, rules, given_groups, settings)
    if not has_target:
        links = _links(given_groups, then_groups[:, :1])
        restating = np.isin(links, links[restating])
        weight[restating.any(axis=1)] *= _RESTATING
    picked, is_restating = list[int](), list[bool]()
    targets = np.zeros_like(rules.consequent) if settings.mean else rules.consequent
    top, lengths = settings.top or DEFAULT_TOP, (given >= 0).sum(axis=1)
    if settings.mean and settings.scorecard and not fits_restating(settings):
        weight[restating[:, 0] & (lengths == 1)] *= _FIRST  # as happens anyway without `mean`
    while len(picked) < top:
        weight[lengths > most_conditions(settings) - lengths[picked].sum()] = 0
        z = fit.z_scores(is_partial=settings.scorecard)
        is_first = ~np.isin(targets, targets[picked])
        merit = np.where(is_first | (z >= least), z * weight, 0)
        if merit[best := int(merit.argmax())] <= 0:
            break
        rivals, restates = targets == targets[best], bool(restating[best].any())
        if restates and not fits_restating(settings):  # fitted, it would leave nothing to explain
            weight[rivals & _holding(given_groups, given_groups[best][restating[best]])] = 0
        elif evidence.is_crisp:
            shared = evidence.overlaps.holding_each(_with(given[best], given[rivals]))
            fit.add(best, rivals, shared.astype(float))
        elif len(picked) + 1 < top:
            others = np.full(rivals.sum(), rules.antecedent[best])
            fit.add(best, rivals, evidence.products(rules.antecedent[rivals], others))
        if not has_target:
            columns = [*given_groups[best], *then_groups[best]]
            in_given, in_then = _holding(given_groups, columns), _holding(then_groups, columns)
            weight[in_given & in_then] = 0  # the same columns, turned round or with another value
            weight[in_given | in_then] *= _PER_SHOWN_COLUMN
        picked.append(best)
        is_restating.append(restates)
    return pool[picked], is_restating


def covered(evidence: Evidence, picks: Rules, restates: list[bool]) -> Iterator[float]:
    """Yield for each pick the share of its consequent's rows that the picks so far cover."""
    given, then = map(evidence.mined.itemsets, (picks.antecedent, picks.consequent))
    for last, outcome in enumerate(picks.consequent):
        earlier = (n for n in range(last) if picks.consequent[n] == outcome and not restates[n])
        covering = [last, *earlier]
        if evidence.is_crisp:
            rows: float = evidence.overlaps.holding_any(_with(then[last], given[covering]))
        else:
            rows = evidence.covered(picks.antecedent[covering], picks.consequent[[last]])
        yield min(1.0, rows / evidence.mined.counts[outcome])


def _sums(evidence: Evidence, rules: Rules) -> Floats:
    """Return Σd·y, Σd, Σy, Σd² and Σy² for each rule's antecedent d and target y."""
    targets = np.zeros_like(rules.consequent) if evidence.mean else rules.consequent
    given, then = evidence.moments(np.array([rules.antecedent, targets])).swapaxes(0, 1)
    if evidence.mean:
        return np.array([given[2], given[0], then[2], given[1], then[3]])
    both = evidence.mined.counts[rules.whole]  # which is Σd·y if either side is crisp
    if (is_graded := evidence.graded_items[rules.nodes[:, 1:]].all(axis=1)).any():
        both[is_graded] = evidence.products(rules.antecedent[is_graded], targets[is_graded])
    return np.array([both, given[0], then[0], given[1], then[1]])


def _with(items: Numbers, itemsets: Numbers) -> Numbers:
    """Add some items to each antecedent, whose last column is always padding."""
    return np.hstack([np.tile(items[items >= 0], (len(itemsets), 1)), itemsets[:, :-1]])


def _holding(groups: Numbers, wanted: Numbers | list[int]) -> Mask:
    """Mark the rules whose side has one of the `wanted` columns."""
    return np.asarray((np.isin(groups, wanted) & (groups >= 0)).any(axis=1))


def _links(groups: Numbers, others: Numbers) -> Integers:
    """Number the pairs of columns, the same either way round."""
    return np.asarray(
        np.maximum(groups, others).astype(np.int64) << 32 | np.minimum(groups, others) + 1
    )


def _restating(mined: Mined, rules: Rules, groups: Numbers, settings: Settings) -> Mask:
    """Mark the conditions on a column whose values nearly determine the rule's consequent."""
    both, given, then = mined.counts[rules.nodes].T
    keys = rules.consequent.astype(np.int64)[:, None] << 32 | groups.view(np.uint32)
    is_sure = (groups[:, 1] < 0) & (both >= RESTATES_FROM * given)
    shares = pl.DataFrame({"key": keys[is_sure, 0], "share": (both / then)[is_sure]})
    declared = column_settings(settings, mined.columns).items()
    overlapping = [name for name, column in declared if column.intervals or column.sets]
    may_overlap = mined.vocabulary.frame["dimension"].is_in(overlapping).to_numpy()
    share, key = pl.col("share"), pl.col("key")
    adds_up = ~(key % (1 << 32)).is_in(mined.vocabulary.groups[may_overlap].tolist()).any()
    settled = shares.group_by("key").agg(pl.when(adds_up).then(share.sum()).otherwise(share.max()))
    settled = settled.filter(share >= RESTATES_FROM)
    return np.isin(keys, settled["key"].to_numpy())
