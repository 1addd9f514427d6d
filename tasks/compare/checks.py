"""The checks that a run meets before it is published. Each has a name and one function."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import chain, groupby
from statistics import median_low

import numpy as np
import polars as pl

from fuzzyrules.schemas.checks import NAMES, OFF
from fuzzyrules.schemas.manifest import CheckRecord
from fuzzyrules.schemas.names import listing
from fuzzyrules.tasks.compare.arrivals import Span, equal_files, new_rows, spans_of
from fuzzyrules.tasks.compare.rule_changes import LOST, RuleChanges
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.rules.stage import RULES
from fuzzyrules.tasks.shape.naming import column_settings
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.reader import ShardReader, read_stored
from fuzzyrules.tasks.table.shard import CHECKS, FAILURES
from fuzzyrules.tasks.text.words import files_in_words, plural, short_names
from fuzzyrules.tasks.validate.stage import VALIDATE, failures_in_words

HALF = Decimal("0.5")
RECENT_NIGHTS = 7
MOST_TOLD = 5
_LONGEST_VALUE = 60
_EMPTY_BY_CHANCE = 1e-9

Verdict = tuple[bool, str]
"""Whether the check passed, and its detail."""


@dataclass(frozen=True)
class CheckedRun:
    """A run that is about to be published, and the earlier runs that it is compared with."""

    run: StoredRun
    baseline: StoredRun | None
    """The last published run, if its rows can be compared with these."""
    reference: StoredRun | None
    """The baseline's rows as tonight's settings mine them."""
    why_uncompared: str
    """Why there is no baseline or no reference."""
    needs_no_new_rows: bool
    """Whether the user changed a setting or asked for a rerun, so that the rows may be the same."""

    @cached_property
    def arrived(self) -> list[Span]:
        return new_rows(self.baseline, self.run)

    @cached_property
    def new_rows(self) -> Counter[int]:
        """How many rows each file brought, by its position among the inputs."""
        rows = Counter[int]()
        for span in self.arrived:
            rows[span.part] += len(span)
        return rows

    @cached_property
    def names(self) -> list[str]:
        return short_names([part["name"] for part in self.run.manifest["inputs"]])

    def files(self, parts: Iterable[int]) -> str:
        return files_in_words([self.names[part] for part in parts])

    def threshold(self, name: str, default: Decimal) -> Fraction:
        return Fraction(self.run.settings.each_check.thresholds.get(name, default))

    @property
    def recent_new_rows(self) -> list[int]:
        """What the last nights brought, this one too. The first load is no night."""
        if self.baseline is None:
            return []
        tonight = [self.new_rows.total()] if self.new_rows else []
        return [*self.baseline.manifest["recent_new_rows"], *tonight][-RECENT_NIGHTS:]


def _verdict(faults: list[str], otherwise: str) -> Verdict:
    more = [f"And {len(faults) - MOST_TOLD:,} more."] if len(faults) > MOST_TOLD else []
    return not faults, " ".join(faults[:MOST_TOLD] + more) or otherwise


def _dimensions(checked: CheckedRun) -> Verdict:
    if checked.reference is None:
        return True, checked.why_uncompared
    now = {column["dimension"]: column for column in checked.run.manifest["dimensions"]}
    faults, is_weighted = [], checked.run.settings.weighting != "none"
    before_cleaning = checked.reference.table.cleaning
    for before in checked.reference.manifest["dimensions"]:
        name, size = before["dimension"], before["cardinality"]
        if not before["qualified"]:
            continue
        if name not in now:
            faults.append(f"{name!r} is no longer mined: no file has it.")
            continue
        if not now[name]["qualified"]:
            fault = f"{name!r} is no longer mined ({now[name]['reason']})"
        elif name in before_cleaning.one_hot and name not in checked.run.table.cleaning.one_hot:
            fault = f"{name!r} is no longer one-hot"
        elif is_weighted and now[name]["cardinality"] != size:
            fault = f"n({name}) went from {size:,} to {now[name]['cardinality']:,}"
        else:
            continue
        values = (
            _changed_values(checked, checked.reference, name) if len(faults) < MOST_TOLD else []
        )
        faults.append(f"{fault}{': ' * bool(values)}{'; '.join(values)}.")
    return _verdict(faults, "Every mined column is mined as before.")


def _changed_values(checked: CheckedRun, reference: StoredRun, name: str) -> list[str]:
    """Describe the values that a column gained, with the file of the first, and those it lost."""
    run, phrases = checked.run, []
    before, now = (
        stored.entry(QUALIFY).scan(ITEMS).filter(dimension=pl.lit(name)).collect()["value"]
        for stored in (reference, run)
    )
    labelling = reference.labellings.get(name)
    is_new = pl.col("value").is_not_null() & ~pl.col("value").is_in(before.implode())
    is_new &= pl.col("number").is_null() | (labelling is None)
    for span in (span for span in checked.arrived if span.shard.rows):
        reader = reference.table.reader(run.store, span.shard)
        values = reader.column_values(name, labelling.decimal if labelling else None, as_text=True)
        holders = values.rows_with(values.frame.select(is_new).to_series())
        positions = span.shard.positions(run.store)[holders["row"].to_numpy()]
        if len(new := holders["value"].filter(np.isin(positions, span.positions)).unique().sort()):
            phrases.append(f"{checked.names[span.part]} brought {_values_in_words(new)}")
        if len(phrases) == MOST_TOLD:
            break
    is_one_hot = name in reference.table.cleaning.one_hot
    if len(now) and not is_one_hot and len(gone := before.filter(~before.is_in(now.implode()))):
        phrases.append(f"no row has {_values_in_words(gone)} any more")
    return phrases


def _values_in_words(values: pl.Series) -> str:
    return listing(values.str.head(_LONGEST_VALUE), MOST_TOLD)


def _columns(checked: CheckedRun) -> Verdict:
    if checked.baseline is None:
        return True, checked.why_uncompared
    run, before, faults = checked.run, checked.reference or checked.run, []
    declared = column_settings(run.settings, run.table.columns)
    optional = {name for name, column in declared.items() if not column.required}
    gone, one_hot = _transient_columns(checked.baseline), run.table.cleaning.one_hot
    missing_shares = {
        column["dimension"]: (column["missing"] + 1) / (before.manifest["rows"] + 2)
        for column in before.manifest["dimensions"]
        if column["qualified"] and column["dimension"] not in gone | optional
    }
    for part, spans in groupby(checked.arrived, lambda span: span.part):
        readers = [(read_stored(run.store, span.shard.key), span) for span in spans]
        present, rows = readers[0][0].present, checked.new_rows[part]
        if lacking := [name for name in missing_shares if name not in present]:
            faults.append(f"{checked.names[part]} lacks {listing(lacking)}.")
        empty = [
            name
            for name, share in missing_shares.items()
            if name in present and name not in one_hot and share**rows < _EMPTY_BY_CHANCE
        ]
        for reader, span in readers:
            empty = _empty_columns(reader, span, empty)
        if empty:
            faults.append(f"{checked.names[part]} has only empty cells in {listing(empty)}.")
    passed, detail = _verdict(faults, "Every new file has the mined columns.")
    return passed, detail + " A column with required = false may be lacking." * (not passed)


def _transient_columns(run: StoredRun) -> set[str]:
    """Return the columns that came and went: few of a run's files have them, and not its last."""
    headers = {span.part: read_stored(run.store, span.shard.key).present for span in spans_of(run)}
    files, last = Counter(chain(*headers.values())), headers[max(headers)]
    return {name for name, count in files.items() if 2 * count < len(headers) and name not in last}


def _empty_columns(reader: ShardReader, span: Span, columns: list[str]) -> list[str]:
    """Return the columns that are empty in all of a span. Their counts rule most out unread."""
    sparse = set(filter(reader.is_sparse, columns))
    counts = reader.value_counts([name for name in columns if name not in sparse])
    blanks = counts.filter(pl.col("value").is_null(), pl.col("count") >= len(span))
    suspects = list(blanks["dimension"])
    if len(span) < reader.rows:  # a sparse column has values somewhere in its shard
        suspects += [name for name in columns if name in sparse - {*reader.list_columns}]
    return [name for name in suspects if reader.is_missing(name)[span.positions].all()]


def _duplicate_files(checked: CheckedRun) -> Verdict:
    inputs = checked.run.manifest["inputs"]
    faults = [
        f"{checked.files(group)} hold the same {plural(inputs[group[0]]['rows'], 'row')}."
        for group in equal_files(checked.run, set(checked.new_rows))
    ]
    return _verdict(faults, "No new file holds the same rows as another.")


def _new_rows(checked: CheckedRun) -> Verdict:
    if checked.baseline is None:
        return True, checked.why_uncompared
    if not (rows := checked.new_rows.total()):
        since = f"There are no new rows since run {checked.baseline.run_id}"
        excuse = ", but this run has other settings or is a rerun" * checked.needs_no_new_rows
        return checked.needs_no_new_rows, f"{since}{excuse}."
    detail = f"{checked.files(checked.new_rows)} brought {plural(rows, 'new row')}"
    if not (recent := checked.baseline.manifest["recent_new_rows"]):
        return True, f"{detail}."
    usual = median_low(recent)
    is_enough = rows >= checked.threshold("new_rows", HALF) * usual
    return is_enough, f"{detail}, where recent nights brought about {usual:,}."


def _invalid_rows(checked: CheckedRun) -> Verdict:
    run, faults = checked.run, []
    if not run.manifest["rows_quarantined"]:
        return True, "No row is in quarantine."
    most, invalid = checked.threshold("invalid_rows", run.settings.max_invalid), Counter[int]()
    for span in checked.arrived:
        if span.shard.check:
            rows = run.store.get(CHECKS, span.shard.check).read(FAILURES)["row"].unique() - 1
            invalid[span.part] += int(np.isin(rows, span.positions).sum())
    failures = run.entry(VALIDATE).read(FAILURES)
    for part, count in invalid.items():
        if count > most * checked.new_rows[part]:
            of_file = failures.filter(file=pl.lit(run.manifest["inputs"][part]["name"]))
            faults.append(
                f"{count:,} of {plural(checked.new_rows[part], 'new row')} are in quarantine: "
                f"{failures_in_words(of_file.with_columns(file=pl.lit(checked.names[part])))}."
            )
    return _verdict(
        faults, f"No new file has over {float(100 * most):g}% of its rows in quarantine."
    )


def _rules(checked: CheckedRun) -> Verdict:
    if checked.reference is None:
        return True, checked.why_uncompared
    before = checked.reference.manifest["rules"]
    is_same = checked.reference.entry(RULES).key == checked.run.entry(RULES).key
    lost = 0 if is_same else RuleChanges.between(checked.reference, checked.run).count(LOST)
    which = plural(before, "published rule")
    if checked.reference is not checked.baseline:
        which = f"{plural(before, 'rule')} that these settings find in the published rows"
    detail = f"Of the {which}, {lost:,} {'is' if lost == 1 else 'are'} gone."
    return lost <= checked.threshold("rules", HALF) * before, detail


_CHECKS: dict[str, Callable[[CheckedRun], Verdict]] = {
    "dimensions": _dimensions,
    "columns": _columns,
    "duplicate_files": _duplicate_files,
    "new_rows": _new_rows,
    "invalid_rows": _invalid_rows,
    "rules": _rules,
}


def check(checked: CheckedRun) -> list[CheckRecord]:
    """Make every check that is not turned off."""
    names = [name for name in NAMES if checked.run.settings.each_check.action(name) != OFF]
    verdicts = {name: _CHECKS[name](checked) for name in names}
    return [
        {"name": name, "passed": passed, "detail": detail}
        for name, (passed, detail) in verdicts.items()
    ]
