"""Using rules from Python."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from fuzzyrules.audit.exporting import export_stages
from fuzzyrules.result import Result, complete_run, locate, open_rules
from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.selection import RuleNumbers
from fuzzyrules.tasks.report.document import render
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.use import files
from fuzzyrules.use.applying import Application, application
from fuzzyrules.use.evaluating import evaluation
from fuzzyrules.use.keeping import ColumnNames
from fuzzyrules.use.new_rows import NewSource
from fuzzyrules.use.predicting import Predictions, predictions
from fuzzyrules.use.suggesting import Suggestions, suggestions


def apply(
    data: Any,
    run: str | Path | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    out: str | Path | None = None,
    top: int | None = None,
    rule: RuleNumbers = None,
    best: int | None = None,
    broken: bool = False,
    max_matches: int | None = None,
    keep: ColumnNames = None,
    schema: Any = None,
    **reading: Any,
) -> pl.DataFrame | None:
    """Find which rules fire on which new rows and which rows break them, or each row's best items.

    Args:
        data: The new rows, as any source that `mine` takes.
        run: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
        store: The store that holds the run, unless that is a Result.
        out: A .csv, .xlsx, .jsonl or .parquet file to stream the matches to.
        top: Use only the first so many rules.
        rule: Use only the rules of these numbers, counted from 1.
        best: Give each row its best so many items instead, by degree × `row_confidence`: values
            for its empty or absent columns, or what its basket lacks.
        broken: Keep only the matches in which the row breaks the rule.
        max_matches: Refuse to give more matches. By default 10 million, or 100 million as Parquet.
            With `best`, a file has no limit by default.
        keep: Columns of `data` to carry into the output. A named pandas index always is.
        schema: A Pandera schema that the rows must meet, or its file.
        reading: Settings for reading `data`, such as `separator` or `missing`, where they differ
            from the run's.

    Returns:
        A row for each match of a row and a rule, or with `best` for each row and rank. None if
        they went to `out`.

    Example:
        >>> import fuzzyrules
        >>> result = fuzzyrules.mine("data/paper.toml")
        >>> fuzzyrules.apply("data/paper.csv", result, rule=1).select("antecedent", "broken").row(0)
        ('A=A1', False)
    """
    _check_arguments(data, run)
    rule_set, source = open_rules(run, store, top, rule), NewSource(data, reading, schema, keep)
    if best is not None:
        return _table_of(suggestions(rule_set, source, out, best, broken, max_matches))
    return _table_of(application(rule_set, source, out, broken, max_matches))


def predict(
    data: Any,
    run: str | Path | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    out: str | Path | None = None,
    keep: ColumnNames = None,
    schema: Any = None,
    **reading: Any,
) -> pl.DataFrame | None:
    """Give each new row the probability or the amount that a run's scorecard predicts.

    Args:
        data: The new rows, as any source that `mine` takes. They need not have the target.
        run: As for `apply`. It must come from `discover` with a target, or have `scorecard=True`.
        store: The store that holds the run, unless that is a Result.
        out: A .csv, .xlsx, .jsonl or .parquet file to stream the lines to.
        keep: Columns of `data` to carry into the output. A named pandas index always is.
        schema: A Pandera schema that the rows must meet, or its file.
        reading: Settings for reading `data`, as for `apply`.

    Returns:
        A line for each row, with its `prediction` and the `rules` that fired. With several
        outcomes it has the likeliest `outcome` and each one's probability. None with `out`.

    Example:
        >>> import fuzzyrules
        >>> picked = {"consequent": "Survived=Yes", "distinct": True, "scorecard": True}
        >>> result = fuzzyrules.mine("data/titanic.csv", weighting="none", **picked)
        >>> lines = fuzzyrules.predict("data/titanic.csv", result)
        >>> lines.columns, round(lines["prediction"].sum())  # 711 people survived
        (['row', 'prediction', 'rules', 'file'], 711)
    """
    _check_arguments(data, run)
    source = NewSource(data, reading, schema, keep)
    return _table_of(predictions(open_rules(run, store), source, out))


def evaluate(
    data: Any,
    run: str | Path | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    out: str | Path | None = None,
    top: int | None = None,
    rule: RuleNumbers = None,
    schema: Any = None,
    **reading: Any,
) -> pl.DataFrame:
    """Measure a run's rules on new rows.

    Args:
        data: The new rows, as any source that `mine` takes.
        run: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
        store: The store that holds the run, unless that is a Result.
        out: A .csv, .xlsx, .jsonl or .parquet file to write the figures to as well.
        top: Use only the first so many rules.
        rule: Use only the rules of these numbers, counted from 1.
        schema: A Pandera schema that the rows must meet, or its file.
        reading: Settings for reading `data`, such as `separator` or `missing`, where they differ
            from the run's.

    Returns:
        Each rule with its figures in the run (`old_support`, …) and on `data` (`new_support`, …).
        A run with `mean` also has `old_mean`, `new_mean`, `old_base_mean` and `new_base_mean`.

    Example:
        >>> import fuzzyrules
        >>> result = fuzzyrules.mine("data/paper.toml")
        >>> figures = fuzzyrules.evaluate("data/paper.csv", result)
        >>> figures.select("old_confidence", "new_confidence").row(0)
        (1.0, 1.0)
    """
    _check_arguments(data, run)
    evaluated = evaluation(open_rules(run, store, top, rule), NewSource(data, reading, schema), out)
    _warn(evaluated.notes)
    return evaluated.table


def export(
    file: str | Path,
    run: str | Path | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    top: int | None = None,
    rule: RuleNumbers = None,
    stages: bool = False,
) -> Path:
    """Write a run's rules, or all its stages, for another tool, and return the path.

    Args:
        file: Its extension chooses the format: .csv, .xlsx, .jsonl, .parquet, .sql, .pmml or
            .graphml.
        run: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
        store: The store that holds the run, unless that is a Result.
        top: Use only the first so many rules.
        rule: Use only the rules of these numbers, counted from 1.
        stages: Make `file` a folder with the rows, items, levels and rules as Parquet files.
            The run must be in a store.

    Example:
        >>> import fuzzyrules
        >>> result = fuzzyrules.mine("data/paper.toml")
        >>> len(fuzzyrules.export("rules.csv", result, top=5).read_text().splitlines())
        6
    """
    _check_arguments(file, run)
    if not stages:
        return files.export_rules(open_rules(run, store, top, rule), file)
    if top is not None or rule is not None:
        raise SettingsError("--stages writes every rule; leave out --top and --rule.")
    return export_stages(StoredRun.open(*locate(store, run)), file)


def write_report(
    file: str | Path = "report.html",
    run: str | Path | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
) -> Path:
    """Write one self-contained HTML page about a stored run, and return its path.

    Args:
        file: The page to write.
        run: As for `export`. A Result must have been mined with `store=`.
        store: The store that holds the run. A Result knows its own, unless that has moved.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> fuzzyrules.write_report("paper.html", store="store").name
        'paper.html'
    """
    _check_arguments(file, run)
    stored = _stored(run, store) if isinstance(run, Result) else complete_run(store, run)
    path = files.destination(file, [".html"], stored.manifest)
    with files.replacing(path) as draft:
        draft.write_bytes(render(stored))
    return path


def _check_arguments(first: object, run: object) -> None:
    if isinstance(first, Result):
        raise SettingsError("The rows or the file go first, and the Result second, or as run=.")
    if not isinstance(run, str | Path | Result):
        raise SettingsError(
            f"run must be a Result or a run's id, not of type {type(run).__name__}; give what "
            "mine() returned, and choose among its rules with top= or rule=."
        )


def _stored(result: Result, store: str | Path) -> StoredRun:
    """Find a result's run in its own store or in the given one, as a report reads its stages."""
    for root in filter(None, (result.manifest["settings"].get("store"), store)):
        with suppress(SettingsError, StoreError):
            return complete_run(root, result)
    raise SettingsError(
        "A report needs a store that holds the run: mine with store=, or with report=True and out=."
    )


def _table_of(output: Application | Suggestions | Predictions) -> pl.DataFrame | None:
    _warn(output.notes)
    return output.table


def _warn(notes: list[str]) -> None:
    for note in notes:
        log.warning("%s", printable(note))
