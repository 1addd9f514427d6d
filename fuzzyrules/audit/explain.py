"""Why an itemset or a rule is, or is not, in a result."""

from pathlib import Path

import polars as pl

from fuzzyrules.audit.explanation import Explanation, Trace
from fuzzyrules.audit.items import Item
from fuzzyrules.audit.question import Question, read_question
from fuzzyrules.audit.rows import rows_holding
from fuzzyrules.audit.why_itemset import check_condensed, follow_items, follow_levels
from fuzzyrules.audit.why_rule import follow_rule
from fuzzyrules.options import checked_limit
from fuzzyrules.result import Result, complete_run
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.tasks.stored import StoredRun


def why(
    question: str,
    run: str | Path | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    rows: bool = False,
    limit: int | None = None,
) -> Explanation:
    """Explain why an itemset or a rule is, or is not, in a run's result.

    Args:
        question: An itemset such as "A=A1, C=C1", or a rule such as "A=A2 => C=C2".
        run: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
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
    trace = Trace(stored)
    asked = read_question(question, stored, trace.items.all)
    _follow(trace, asked)
    spelled = " ⇒ ".join(map(trace.in_words, filter(None, (asked.antecedent, asked.consequent))))
    subject = f"The {'rule' if asked.consequent else 'itemset'} {spelled}"
    verdict = f"is not in the result: {trace.because}" if trace.cause else "is in the result"
    holding, row_count = _rows(stored, asked, limit) if rows else (None, None)
    return Explanation(
        run_id=stored.run_id,
        question=spelled,
        in_result=trace.cause is None,
        cause=trace.cause,
        answer=f"{subject} {verdict}.",
        steps=trace.steps,
        figures=trace.figures,
        mend=trace.rerun_arguments(),
        rows=holding,
        row_count=row_count,
    )


def _follow(trace: Trace, asked: Question) -> None:
    if not follow_items(trace, asked.items):
        return
    if asked.consequent:
        counts = follow_levels(trace, asked.items, [asked.antecedent, asked.consequent])
        follow_rule(trace, asked, counts)
        return
    follow_levels(trace, asked.items)
    if trace.cause is None and trace.settings.itemsets != "all":
        check_condensed(trace, asked.items)


def _rows(run: StoredRun, asked: Question, limit: int | None) -> tuple[pl.DataFrame, int]:
    """List the rows that hold the items. Values of columns that are not mined are folded here."""
    folds = run.settings.fold_case
    items = [
        Item(name, value.lower() if folds and name not in run.mined else value)
        for name, value in asked.items
    ]
    return rows_holding(run, items, limit)
