"""Checking the figures in a run's tables against a new count of the stored rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from math import ceil

import polars as pl

from fuzzyrules.audit.items import Items
from fuzzyrules.audit.rows import mined_rows, recount
from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.names import MISSING_VALUE, listing
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage
from fuzzyrules.tasks.publish.stage import ITEMSETS
from fuzzyrules.tasks.qualify.stage import QUALIFY
from fuzzyrules.tasks.rules.stage import RULES_FILE
from fuzzyrules.tasks.stored import RESULT_STAGES, StoredRun

MOST_NAMED = 5
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Claims:
    """The rows of one file that are checked, with their itemsets as lists of item numbers."""

    file: str
    table: pl.DataFrame
    beta: Fraction | None = None

    @property
    def itemset_columns(self) -> list[str]:
        return [name for name in ("items", *SIDES) if name in self.table]


def gather_claims(items: Items, sample: int | None, seed: int) -> list[Claims]:
    """Read the levels, the published itemsets and the rules, or an equal sample of each."""
    run, claims = items.run, []
    levels = [level["level"] for level in run.manifest["levels"] if level["candidates"]]
    share = sample and ceil(sample / (len(levels) + 2))

    def sampled(table: pl.LazyFrame) -> pl.LazyFrame:
        rows = pl.int_range(table.select(pl.len()).collect().item(), eager=True)
        chosen = rows.shuffle(seed).head(share or len(rows))
        return table.with_row_index().filter(pl.col("index").is_in(chosen.implode()))

    for level in levels:
        beta = run.settings.beta_of(level).support(run.manifest["rows"])
        file = f"{run.entry(level_stage(level)).address}/{CANDIDATES}"
        table = sampled(items.candidates(level).lazy())
        claims.append(Claims(file, table.collect(), beta))
    finished = {stage["name"] for stage in run.manifest["stages"]}
    for file in (name for name in (ITEMSETS, RULES_FILE) if RESULT_STAGES[name] in finished):
        entry = run.entry(RESULT_STAGES[file])
        table = sampled(entry.scan(file)).with_columns(items.numbered(pl.selectors.list()))
        if file == RULES_FILE:
            table = table.with_columns(items=pl.concat_list(SIDES).list.sort())
        claims.append(Claims(f"{entry.address}/{file}", table.collect(engine="streaming")))
    return claims


def recounted(items: Items, claims: list[Claims]) -> pl.DataFrame:
    """Count every claimed itemset whose items are known. Return its items, ticks and divisor."""
    lists = [claim.table[name].alias("items") for claim in claims for name in claim.itemset_columns]
    table = pl.concat([pl.Series("items", [], pl.List(pl.UInt32)), *lists]).to_frame().unique()
    table = table.filter(pl.col("items").list.eval(pl.element().is_not_null()).list.all())
    return table.with_columns(
        ticks=recount(items.run, items.all, table["items"]),
        divisor=items.divisor_of(pl.col("items")),
    )


def wrong_figures(items: Items, claims: Claims, counts: pl.DataFrame) -> Iterator[str]:
    """Name the first few figures that differ from what the `recounted` counts give."""
    table = claims.table
    for name in claims.itemset_columns:
        names = {"items": name, "ticks": f"{name}_ticks", "divisor": f"{name}_divisor"}
        table = table.join(counts.rename(names), on=name, how="left", maintain_order="left")
    total = 0
    for column, expected in _expected(items, claims).items():
        agrees = pl.col(column) == expected
        if column != "frequent":
            agrees = (pl.col(column) - expected).abs() <= _ROUNDING * expected
        wrong = table.with_columns(expected=expected).filter(~agrees.fill_null(False))
        for row in wrong.head(max(0, MOST_NAMED - total)).iter_rows(named=True):
            sides = [row[name] for name in SIDES if name in row] or [row["items"]]
            yield (
                f"{claims.file}: {' ⇒ '.join(map(items.in_words, sides))} has "
                f"{column} {_printed(row[column])}, but the rows give {_printed(row['expected'])}"
            )
        total += wrong.height
    if total > MOST_NAMED:
        yield f"{claims.file}: {total - MOST_NAMED:,} more figures are wrong"


def _expected(items: Items, claims: Claims) -> dict[str, pl.Expr]:
    def count(name: str) -> pl.Expr:
        return pl.col(f"{name}_ticks") / TICKS

    def support(name: str) -> pl.Expr:
        return count(name) / pl.col(f"{name}_divisor")

    expected = {"count": count("items"), "support": support("items")}
    if claims.beta is not None:
        ticks, divisor = pl.col("items_ticks"), pl.col("items_divisor")
        expected["frequent"] = items.reaches(ticks, divisor, claims.beta)
    if "antecedent" in claims.table:
        row_confidence = count("items") / count("antecedent")
        expected |= {
            "antecedent_count": count("antecedent"),
            "consequent_count": count("consequent"),
            "confidence": support("items") / support("antecedent"),
            "row_confidence": row_confidence,
            "lift": row_confidence * items.run.manifest["rows"] / count("consequent"),
        }
    return expected


def _printed(value: float | bool | None) -> str:
    if value is None:
        return "none"
    return str(value).lower() if isinstance(value, bool) else f"{value:,.12g}"


def wrong_dimensions(items: Items) -> Iterator[str]:
    """Check N and each n(D) against the rows. Counting a column's values stops once it passes λ."""
    run, lambda_ = items.run, items.run.settings.lambda_
    mined: dict[str, set[str]] = {name: set() for name in run.mined}
    for item in items.all:
        mined.setdefault(item.dimension, set()).add(item.value)
    for excluded in run.manifest.get("excluded_items", []):
        mined.setdefault(excluded["dimension"], set()).add(excluded["value"])
    limits = {name: len(values) for name, values in mined.items() if name not in run.labellings}
    for record in run.manifest["dimensions"]:
        reason = record["reason_data"]
        if reason["code"] == "over_lambda" and not reason["fields"]["labelled"]:
            limits[record["dimension"]] = lambda_
    rows, distinct = _distinct_values(run, limits)
    if rows != run.manifest["rows"]:
        yield f"runs/{run.run_id}.json: N is {run.manifest['rows']:,}, but {rows:,} rows are stored"
    for name, labelling in run.labellings.items():
        distinct[name] = {*labelling.names, *mined[name] & {MISSING_VALUE}}
    address = run.entry(QUALIFY).address
    for name, values in distinct.items():
        if name in mined and (differing := sorted(values ^ mined[name])):
            yield f"{address}: its items of {name} and the rows differ in {listing(differing)}"
        if name not in mined and len(values) <= lambda_:
            yield f"{address}: {name} is left out, but the rows give n(D) = {len(values):,}"


def _distinct_values(run: StoredRun, limits: dict[str, int]) -> tuple[int, dict[str, set[str]]]:
    """Return the number of rows, and each column's values until they exceed its limit."""
    total = 0
    distinct: dict[str, set[str]] = {name: set() for name in limits}
    for rows in mined_rows(run, "reading values"):
        total += len(rows.positions) * rows.shard.weight
        for name, seen in distinct.items():
            if len(seen) <= limits[name]:
                values = rows.values(name, rows.cells(name).unique())["value"]
                values = values.explode(empty_as_null=False) if values.dtype == pl.List else values
                seen.update(values.drop_nulls().unique().sort().head(limits[name] + 1))
    return total, distinct
