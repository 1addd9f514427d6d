"""What a run gives back in Python."""

import html
from functools import cached_property
from pathlib import Path

import polars as pl

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import printable
from fuzzyrules.store.runs import FAILED, WITH_RESULT
from fuzzyrules.tasks import words
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.stored import StoredRun


def complete_run(store: str | Path, run: str) -> StoredRun:
    """Open a stored run, or refuse it if it has no result."""
    found = StoredRun.open(store, run)
    if (status := found.manifest["status"]) not in WITH_RESULT:
        state = "failed" if status == FAILED else "is still running"
        raise SettingsError(
            f"Run {found.run_id} {state}, so it has no result; give a complete run, "
            "which `fuzzyrules runs` lists."
        )
    return found


class Result:
    """A run's tables as Polars DataFrames, and its manifest. It does not need its store."""

    def __init__(self, run: StoredRun) -> None:
        self.manifest: Manifest = run.manifest
        # Compressed, since the tables can be many times larger and a caller may want only one.
        self._parquet = {name: path.read_bytes() for name, path in run.result_files().items()}
        self._parquet[ITEMS] = (run.entry(QUALIFY).folder / ITEMS).read_bytes()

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

    def _headline(self) -> str:
        stopped = self.manifest["stopped_because"]
        return f"{words.totals(self.manifest)}; mining stopped because {stopped}."

    def _highlights(self) -> list[tuple[str, str, str]]:
        return [
            (
                printable(words.rule_in_words(rule, self.manifest["labels"])),
                f"{rule['confidence']:.2f}",
                f"{rule['lift']:.2f}",
            )
            for rule in self.manifest["highlights"]
        ]

    def _notes(self) -> list[str]:
        return [f"Note: {printable(note)}" for note in self.manifest["notes"]]

    def __repr__(self) -> str:
        rules = [f"  {rule} (confidence {c}, lift {lift})" for rule, c, lift in self._highlights()]
        return "\n".join([f"Result: {self._headline()}", *rules, *self._notes()])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><td style='text-align:left'>{html.escape(rule)}</td>"
            f"<td>{c}</td><td>{lift}</td></tr>"
            for rule, c, lift in self._highlights()
        )
        head = "<tr><th style='text-align:left'>rule</th><th>confidence</th><th>lift</th></tr>"
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        table = f"<table>{head}{rows}</table>" if rows else ""
        # Without these classes a notebook typesets whatever stands between two dollar signs.
        return (
            "<div class='tex2jax_ignore mathjax_ignore'>"
            f"<p><b>{html.escape(self._headline())}</b></p>{table}{notes}</div>"
        )


def items_of(result: Result) -> pl.DataFrame:
    """Return every item of the run. This is no attribute, as those of Result are public."""
    return pl.read_parquet(result._parquet[ITEMS])
