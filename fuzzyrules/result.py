"""What a run gives back in Python."""

import html
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from fuzzyrules.expressions import expressions
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import printable
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.selection import RuleNumbers, Side, positions_of, select, with_sides
from fuzzyrules.store.runs import FAILED, WITH_RESULT, manifest_path
from fuzzyrules.tasks.load.cached_parts import lookup_files
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.rules.stage import RULES, rules_at
from fuzzyrules.tasks.stored import StoredRun, find_run
from fuzzyrules.tasks.text import words
from fuzzyrules.tasks.text.findings import are_findings, choices, findings

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def locate(store: str | PathLike[str], run: "str | Path | Result") -> tuple[Path, str]:
    """Return the store and the name of a run. A Result's own store replaces the default one."""
    if not isinstance(run, Result):
        if not isinstance(run, str | int | Path):
            raise SettingsError(
                f'A run is a Result, an id, "latest", "published" or an output folder, '
                f"not a {type(run).__name__}."
            )
        store, name = find_run(Path(store), run)
        return Path(store), name
    if store == DEFAULT_STORE and has_store(run):
        return run._store, run.run_id
    if store == DEFAULT_STORE and not manifest_path(Path(store), run.run_id).exists():
        raise SettingsError(
            "This needs the run's store, but the Result was mined without one or is no longer in "
            f'it; mine again with store="{DEFAULT_STORE}", or give store= if the store has moved.'
        )
    return Path(store), run.run_id


def complete_run(store: str | Path, run: "str | Path | Result") -> StoredRun:
    """Open a stored run, or refuse it if it has no result."""
    stored = StoredRun.open(*locate(store, run))
    if (status := stored.manifest["status"]) not in WITH_RESULT:
        state = "failed" if status == FAILED else "is still running"
        raise SettingsError(
            f"Run {stored.run_id} {state}, so it has no result; give a complete run, "
            "which `fuzzyrules runs` lists."
        )
    return stored


class Result:
    """A run's tables as Polars DataFrames, and its manifest. It does not need its store."""

    def __init__(self, run: StoredRun) -> None:
        self.manifest: Manifest = run.manifest
        self._store = run.root
        # Compressed, since the tables can be many times larger and a caller may want only one.
        self._parquet = {name: path.read_bytes() for name, path in run.result_files().items()}
        self._parquet[ITEMS] = (run.entry(QUALIFY).folder / ITEMS).read_bytes()
        self._lookup_files = lookup_files(run.root, run.manifest)

    @property
    def run_id(self) -> str:
        return self.manifest["run_id"]

    @cached_property
    def rules(self) -> pl.DataFrame:
        return pl.read_parquet(self._parquet["rules.parquet"])

    @cached_property
    def itemsets(self) -> pl.DataFrame:
        return pl.read_parquet(self._parquet["itemsets.parquet"])

    @cached_property
    def dimensions(self) -> pl.DataFrame:
        return pl.read_parquet(self._parquet["dimensions.parquet"])

    @cached_property
    def failures(self) -> pl.DataFrame | None:
        """The checks that quarantined rows failed, or None if no row was quarantined."""
        parquet = self._parquet.get("failures.parquet")
        return None if parquet is None else pl.read_parquet(parquet)

    def table(
        self,
        *,
        antecedent: Side = None,
        consequent: Side = None,
        mirrored: bool = True,
        **bounds: float | None,
    ) -> pl.DataFrame:
        """Give the rules in words, as a flat table for `write_csv` or `to_pandas`.

        Args:
            antecedent: Keep the rules whose antecedent holds this: a column, or an item as it is
                printed. Of "A=a and B=b" it must hold both, and of a list any one.
            consequent: The same for the consequent.
            mirrored: With False, keep only the first of A ⇒ B and B ⇒ A where both are selected.
            bounds: `min_` or `max_` before a numeric column, as in min_lift=2, or before `items`,
                which counts both sides. Both are inclusive.

        Returns:
            `rule`, which is the number that `apply` and `export` take, the two sides as text, and
            the other columns of `rules`, in the order of `rules`.

        Raises:
            SettingsError: The run has no such item, column or measure.

        Example:
            >>> import fuzzyrules
            >>> result = fuzzyrules.mine("data/paper.toml")
            >>> table = result.table(antecedent="A=A1", consequent="E", min_lift=1.2)
            >>> table.select("antecedent", "consequent", "count").rows()
            [('A=A1', 'E=E1', 5.0)]
        """
        selected = select(self._rule_set, antecedent, consequent, mirrored, bounds)
        return with_sides(self._rule_set, selected)

    def plot(
        self,
        *,
        antecedent: Side = None,
        consequent: Side = None,
        mirrored: bool = True,
        **bounds: float | None,
    ) -> "Figure":
        """Draw the rules that `table` would give.

        Args:
            antecedent: As for `table`.
            consequent: As for `table`.
            mirrored: As for `table`.
            bounds: As for `table`. With max_rule=10 only the run's first ten rules are drawn.

        Returns:
            A Plotly figure. Up to 25 rules are bars of their row confidence, beside the base rate.
            More are points by count, row confidence and lift, of which at most 4,000 are drawn.
            A run with `mean` shows means beside the base mean, and a scorecard its intervals.

        Example:
            >>> import fuzzyrules
            >>> figure = fuzzyrules.mine("data/paper.toml").plot(antecedent="A=A1", consequent="E")
            >>> figure.layout.yaxis.ticktext
            ('A=A1 ⇒ E=E1',)
        """
        from fuzzyrules.plotting import plot_rules  # a run need not wait for Plotly's import

        selected = select(self._rule_set, antecedent, consequent, mirrored, bounds)
        return plot_rules(self._rule_set, selected)

    def expressions(self, *, top: int | None = None, rule: RuleNumbers = None) -> list[pl.Expr]:
        """Give a Polars expression for each rule: a row's degree in its antecedent, from 0 to 1.

        They take the source's columns, typed or as text, and clean them as the run did.

        Args:
            top: Use only the first so many rules.
            rule: Use only the rules of these numbers, counted from 1.

        Returns:
            The expressions in the order of `rules`, each named after its antecedent.

        Raises:
            SettingsError: The rules rest on groups, baskets, lists, lookups or parts of dates.

        Example:
            >>> import fuzzyrules, polars as pl
            >>> first = fuzzyrules.mine("data/paper.toml").expressions(top=1)
            >>> pl.scan_csv("data/paper.csv").select(first).sum().collect().to_dicts()
            [{'A=A1': 5.0}]
        """
        return expressions(open_rules(self, self._store, top, rule))

    @cached_property
    def _rule_set(self) -> RuleSet:
        return open_rules(self, self._store)

    def _summary(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        """Return the line above the table, its header and rows, and the lines below."""
        manifest, notes = self.manifest, [f"Note: {note}" for note in self.manifest["notes"]]
        if are_findings(manifest):
            title, header, rows, below = findings(manifest)
            return title, header, rows, [*below, *choices(manifest, verbose=False), *notes]
        notes += words.unshown_rules(manifest)
        if manifest["settings"]["rules"] and not manifest["highlights"]:
            notes.append("`fuzzyrules.discover` finds rules with no thresholds to choose.")
        headline = (
            f"{words.totals(manifest)}; mining stopped because {manifest['stopped_because']}."
        )
        return headline, *words.highlights_table(manifest), notes

    def __repr__(self) -> str:
        above, header, rows, below = self._summary()
        rules = [
            f"  {rule} ({', '.join(map(' '.join, zip(header, figures, strict=False)))})"
            for *figures, rule in rows
        ]
        return "Result: " + "\n".join(map(printable, [above, *rules, *below]))

    def _repr_html_(self) -> str:
        above, header, rows, below = self._summary()

        def tagged(tag: str, texts: list[str], style: str = "") -> str:
            return "".join(f"<{tag}{style}>{html.escape(printable(t))}</{tag}>" for t in texts)

        def line(tag: str, cells: list[str]) -> str:
            rule = tagged(tag, cells[-1:], " style='text-align:left'")
            return f"<tr>{rule}{tagged(tag, cells[:-1])}</tr>"

        lines = line("th", header) + "".join(line("td", row) for row in rows)
        table = f"<table>{lines}</table>" if rows else ""
        # Without these classes a notebook typesets whatever stands between two dollar signs.
        return (
            "<div class='tex2jax_ignore mathjax_ignore'>"
            f"<p>{tagged('b', [above])}</p>{table}{tagged('p', below)}</div>"
        )


def open_rules(
    run: str | Path | Result, store: str | Path, top: int | None = None, rule: RuleNumbers = None
) -> RuleSet:
    """Return a run's rules: all, the first `top`, or those of some numbers."""
    opened = run if isinstance(run, Result) else complete_run(store, run)
    positions = positions_of(opened.manifest, top, rule)
    if isinstance(opened, Result):
        rules = opened.rules if len(positions) == opened.rules.height else opened.rules[positions]
        items = pl.read_parquet(opened._parquet[ITEMS])
        lookups = partial(dict[str, bytes], opened._lookup_files)
    else:
        rules = rules_at(opened.entry(RULES), positions, pl.all())
        items = opened.entry(QUALIFY).read(ITEMS)
        lookups = partial(lookup_files, opened.root, opened.manifest)
    rules = rules.select((positions + 1).alias("rule"), pl.all())
    return RuleSet(opened.manifest, rules, items, lookups)


def table_of(result: Result, file_name: str) -> pl.DataFrame | None:
    """Return one of the run's files, if the Result holds it."""
    return pl.read_parquet(result._parquet[file_name]) if file_name in result._parquet else None


def has_store(result: Result) -> bool:
    """Whether the store that the run was in still holds it. A temporary one is gone."""
    return manifest_path(result._store, result.run_id).exists()
