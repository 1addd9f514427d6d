"""What a run's tables say of itemsets, held against a fresh count of the stored rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from math import ceil

import polars as pl

from fuzzyrules.audit.files import in_slices
from fuzzyrules.audit.items import Items
from fuzzyrules.audit.rows import mined_rows, recount
from fuzzyrules.kernels.arrays import UNITS
from fuzzyrules.schemas.names import MISSING_VALUE, listing
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage
from fuzzyrules.tasks.publish.stage import ITEMSETS
from fuzzyrules.tasks.qualify.stage import QUALIFY
from fuzzyrules.tasks.rules.stage import RULES_FILE
from fuzzyrules.tasks.stored import RESULT_STAGES, StoredRun

MOST_TOLD = 5
_ROUNDING = 1e-12
_RULE_FIGURES = (
    "count", "antecedent_count", "consequent_count", "support", "confidence", "row_confidence",
    "lift",
)  # fmt: skip


@dataclass(frozen=True)
class Claims:
    """Some rows of one file, with their itemsets as lists of item numbers."""

    file: str
    table: pl.DataFrame
    beta: Fraction | None = None

    @property
    def itemsets(self) -> list[str]:
        return [name for name in ("items", "antecedent", "consequent") if name in self.table]


def gather_claims(items: Items, sample: int | None, seed: int) -> list[Claims]:
    """A sample is shared among the levels, the published itemsets and the rules."""
    run, claims = items.run, []
    levels = [one["level"] for one in run.manifest["levels"] if one["candidates"]]
    share = sample and ceil(sample / (len(levels) + 2))
    for level in levels:
        table = items.candidates(level)
        table = table.filter(_drawn(table.height, share, seed))
        beta = run.settings.beta_of(level).support(run.manifest["rows"])
        file = f"{run.entry(level_stage(level)).address}/{CANDIDATES}"
        claims.append(Claims(file, table, beta))
    finished = {stage["name"] for stage in run.manifest["stages"]}
    for file in (name for name in (ITEMSETS, RULES_FILE) if RESULT_STAGES[name] in finished):
        entry, parts = run.entry(RESULT_STAGES[file]), []
        drawn = _drawn(entry.scan(file).select(pl.len()).collect().item(), share, seed)
        for table in in_slices(entry.scan(file)):
            chosen, drawn = drawn.head(table.height), drawn.slice(table.height)
            if chosen.any():
                parts.append(_numbered(items, table.filter(chosen)))
        claims += [Claims(f"{entry.address}/{file}", pl.concat(parts))] if parts else []
    return claims


def _drawn(size: int, share: int | None, seed: int) -> pl.Series:
    places = pl.int_range(size, eager=True)
    return places.shuffle(seed) < (size if share is None else share)


def _numbered(items: Items, table: pl.DataFrame) -> pl.DataFrame:
    if "items" in table:
        return table.select("count", "support", items=items.numbered(table["items"]))
    sides = {side: items.numbered(table[side]) for side in ("antecedent", "consequent")}
    whole = pl.concat_list(*sides).list.sort()
    return table.select(*_RULE_FIGURES, **sides).with_columns(items=whole)


def recounted(items: Items, claims: list[Claims]) -> pl.DataFrame:
    """items, units and divisor of every itemset claimed. One with an unknown item is left out."""
    lists = [one.table[name].alias("items") for one in claims for name in one.itemsets]
    table = pl.concat([pl.Series("items", [], pl.List(pl.UInt32)), *lists]).to_frame().unique()
    table = table.filter(pl.col("items").list.eval(pl.element().is_not_null()).list.all())
    return table.with_columns(
        units=recount(items.run, items.all, table["items"]),
        divisor=items.divisor_of(pl.col("items")),
    )


def false_claims(items: Items, claims: Claims, counts: pl.DataFrame) -> Iterator[str]:
    table = claims.table
    for name in claims.itemsets:
        own = counts.rename({"items": name, "units": f"{name}_units", "divisor": f"{name}_divisor"})
        table = table.join(own, on=name, how="left", maintain_order="left")
    told = 0
    for column, expected in _expected(items, claims).items():
        agrees = pl.col(column) == expected
        if column != "frequent":
            agrees = (pl.col(column) - expected).abs() <= _ROUNDING * expected
        wrong = table.with_columns(expected=expected).filter(~agrees.fill_null(False))
        for row in wrong.head(max(0, MOST_TOLD - told)).iter_rows(named=True):
            sides = [row[name] for name in claims.itemsets[1:] or claims.itemsets]
            yield (
                f"{claims.file}: {' ⇒ '.join(map(items.in_words, sides))} has "
                f"{column} {_spelled(row[column])}, but the rows give {_spelled(row['expected'])}"
            )
        told += wrong.height
    if told > MOST_TOLD:
        yield f"{claims.file}: {told - MOST_TOLD:,} more figures are wrong"


def _expected(items: Items, claims: Claims) -> dict[str, pl.Expr]:
    def count(name: str) -> pl.Expr:
        return pl.col(f"{name}_units") / UNITS

    def support(name: str) -> pl.Expr:
        return count(name) / pl.col(f"{name}_divisor")

    expected = {"count": count("items"), "support": support("items")}
    if claims.beta is not None:
        units, divisor = pl.col("items_units"), pl.col("items_divisor")
        expected["frequent"] = items.reaches(units, divisor, claims.beta)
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


def _spelled(value: float | bool | None) -> str:
    if value is None:
        return "none"
    return str(value).lower() if isinstance(value, bool) else f"{value:,.12g}"


def wrong_dimensions(items: Items) -> Iterator[str]:
    """N and each n(D), on which every support rests. Over λ, it is enough to see it is over."""
    run, lambda_ = items.run, items.run.settings.lambda_
    entry = run.entry(QUALIFY)
    dimensions = {one["dimension"]: one for one in entry.facts["dimensions"]}
    mined: dict[str, set[str]] = {name: set() for name in dimensions}
    for item in items.all:
        mined[item.dimension].add(item.value)
    most = {
        name: len(mined[name]) if one["qualified"] else lambda_
        for name, one in dimensions.items()
        if name not in run.labellings and (one["qualified"] or "over λ" in one["reason"])
    }
    rows, found = _distinct_values(run, most)
    if rows != run.manifest["rows"]:
        yield f"runs/{run.run_id}.json: N is {run.manifest['rows']:,}, but {rows:,} rows are stored"
    for name, labelling in run.labellings.items():
        found[name] = {*labelling.names, *mined[name] & {MISSING_VALUE}}
    for name, values in found.items():
        if dimensions[name]["qualified"]:
            if odd := sorted(values ^ mined[name]):
                yield f"{entry.address}: its items of {name} and the rows differ in {listing(odd)}"
        elif len(values) <= lambda_ and "label" not in dimensions[name]["reason"]:
            yield f"{entry.address}: {name} is left out, but the rows give n(D) = {len(values):,}"


def _distinct_values(run: StoredRun, most: dict[str, int]) -> tuple[int, dict[str, set[str]]]:
    """The number of rows, and each column's values until it has more than its `most`."""
    total = 0
    found: dict[str, set[str]] = {name: set() for name in most}
    for rows in mined_rows(run, "reading values"):
        total += len(rows.places)
        for name, values in found.items():
            if len(values) <= most[name]:
                own = rows.values(name, rows.cells(name).unique())["value"]
                own = own.explode(empty_as_null=False) if own.dtype == pl.List else own
                values.update(own.drop_nulls().unique().sort().head(most[name] + 1))
    return total, found
