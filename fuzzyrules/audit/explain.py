"""Why an itemset or a rule is, or is not, in a result."""

from pathlib import Path

import polars as pl

from fuzzyrules.audit.explanation import Explanation, Trail, shown
from fuzzyrules.audit.items import Item
from fuzzyrules.audit.question import Question, read_question
from fuzzyrules.audit.rows import rows_holding
from fuzzyrules.audit.why_items import follow_items
from fuzzyrules.audit.why_levels import Itemset, follow_levels
from fuzzyrules.audit.why_rule import follow_rule
from fuzzyrules.options import checked_limit
from fuzzyrules.result import Result, complete_run
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.tasks.stored import StoredRun


def why(
    question: str,
    run: str | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    rows: bool = False,
    limit: int | None = None,
) -> Explanation:
    """Explain why an itemset or a rule is, or is not, in a run's result.

    Args:
        question: An itemset such as "A=A1, C=C1", or a rule such as "A=A2 => C=C2".
        run: A Result, a run's id, a unique prefix of one, or "latest".
        store: The store that holds the run. A Result knows its own.
        rows: Also list the source rows that hold all its items.
        limit: The most of those rows to list.

    Returns:
        The `answer` in a sentence, the `steps` with their arithmetic, and the `cause`: the first
        check that it failed.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> fuzzyrules.why("A=A1, C=C1, E=E1", store="store").cause
        'subset'
    """
    if not isinstance(question, str):
        raise SettingsError('The question must be text, and first, as in why("A=a => B=b", run).')
    limit, stored = checked_limit(limit), complete_run(store, run)
    trail = Trail(stored)
    asked = read_question(question, stored, trail.items.all)
    _follow(trail, asked)
    spelled = " ⇒ ".join(map(trail.in_words, filter(None, (asked.antecedent, asked.consequent))))
    subject = f"The {'rule' if asked.consequent else 'itemset'} {spelled}"
    verdict = f"is not in the result: {trail.because}" if trail.cause else "is in the result"
    holding, row_count = _rows(stored, asked, limit) if rows else (None, None)
    return Explanation(
        run_id=stored.run_id,
        question=spelled,
        in_result=trail.cause is None,
        cause=trail.cause,
        answer=f"{subject} {verdict}.",
        steps=trail.steps,
        figures=trail.figures,
        mend=trail.rerun_arguments(),
        rows=holding,
        row_count=row_count,
    )


def _follow(trail: Trail, asked: Question) -> None:
    if not follow_items(trail, asked.items):
        return
    if asked.consequent:
        counts = follow_levels(trail, asked.items, [asked.antecedent, asked.consequent])
        follow_rule(trail, asked, counts)
        return
    follow_levels(trail, asked.items)
    if trail.cause is None and trail.settings.itemsets != "all":
        _check_condensed(trail, asked.items)


def _check_condensed(trail: Trail, itemset: Itemset) -> None:
    """Check that an itemset is closed or maximal. Supersets of one more item are enough."""
    items, which = trail.items, trail.settings.itemsets
    same_count = " with the same count" if which == "closed" else ""
    if len(itemset) < len(items.run.manifest["levels"]):
        holds = (pl.col("items").list.contains(items.numbers[item]) for item in itemset)
        supersets = items.candidates(len(itemset) + 1).filter("frequent", *holds)
        if which == "closed":
            supersets = supersets.filter(count=trail.figures["count"])
        if supersets.height:
            numbers, count, *_ = supersets.row(supersets["count"].arg_max() or 0)
            superset = trail.braced(items.all[number] for number in numbers)
            detail = f"its superset {superset} is frequent{same_count}"
            because, fix = f"it is frequent, but not {which}", ("--itemsets", "all")
            trail.failed("itemsets", because, [fix], detail, f"count = {shown(count)}")
            return
    trail.passed("itemsets", f"it is {which}: it has no frequent superset{same_count}")


def _rows(run: StoredRun, asked: Question, limit: int | None) -> tuple[pl.DataFrame, int]:
    """List the rows that hold the items. Values of columns that are not mined are folded here."""
    folds = run.settings.fold_case
    items = [
        Item(name, value.lower() if folds and name not in run.mined else value)
        for name, value in asked.items
    ]
    return rows_holding(run, items, limit)
