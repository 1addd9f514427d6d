"""A run's manifest and its parts. docs/reference/output.md explains each key."""

from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypedDict

from fuzzyrules.schemas.notes import Note

Status = Literal["running", "complete", "held", "failed"]
ScorecardKind = Literal["linear", "logistic"]
SettingsJson = dict[str, Any]
"""Settings under their TOML keys, as `Settings.to_json` gives them."""


class ParsedPart(TypedDict):
    """The result of reading one file, query or table."""

    rows: int
    columns: list[str]
    detected: dict[str, str | int]
    skipped: dict[str, int]
    notes: list[str]
    note_data: NotRequired[list[Note]]
    """The same notes as data. Older releases stored only the sentences."""
    shards: list[str]
    """The keys of its entries in the stage `rows`."""
    offset: NotRequired[int]
    """Where its rows start, in a shard that packs several files."""
    pack: NotRequired[str]
    """For the first file of a pack, the key of its entry in the stage `pack`."""
    dropped: NotRequired[list[str]]
    """The columns that `drop` took out."""


class InputRecord(ParsedPart):
    name: str
    fingerprint: str | None
    """None for a query or a table in memory."""


def own_shards(part: ParsedPart) -> list[str]:
    """Return the shards that start in a part."""
    return [] if part.get("offset") else part["shards"]


def content_of(part: InputRecord) -> str:
    """Identify a part's content. A query has no fingerprint, so its shards' keys stand in."""
    return part["fingerprint"] or " ".join(part["shards"])


def snapshot_of(inputs: list[InputRecord]) -> int | None:
    """Return the Delta version or the Iceberg snapshot that these files make up, if any."""
    snapshot = inputs[0]["detected"].get("snapshot") if inputs else None
    return None if snapshot is None else int(snapshot)


class DimensionRecord(TypedDict):
    dimension: str
    cardinality: int
    qualified: bool
    reason: str
    reason_data: Note
    missing: int
    multi_valued: bool


class LabellingRecord(TypedDict):
    """A column's keys as in the settings. An infinite point is the text "inf" or "-inf"."""

    decimal: NotRequired[str]
    """Absent with `sets`, whose cells are not read as numbers."""
    labels: NotRequired[dict[str, list[float | str]]]
    cuts: NotRequired[list[float]]
    intervals: NotRequired[list[list[float | str]]]
    sets: NotRequired[list[list[str] | dict[str, list[str]]]]
    from_data: NotRequired[bool]
    """Only in a manifest."""


def decimal_marks(labellings: Mapping[str, LabellingRecord]) -> dict[str, str]:
    """Return the decimal mark of each column that is mined by its numbers."""
    return {name: record["decimal"] for name, record in labellings.items() if "decimal" in record}


class LevelRecord(TypedDict):
    level: int
    beta: float
    beta_as_given: str
    candidates: int
    frequent: int
    free: NotRequired[int]
    counted: int
    shards_counted: int


class ItemRecord(TypedDict):
    dimension: str
    value: str


class Highlight(TypedDict):
    """A rule of the summary screen."""

    antecedent: list[ItemRecord]
    consequent: list[ItemRecord]
    count: float
    support: float
    confidence: float
    row_confidence: float
    lift: float
    antecedent_count: NotRequired[float]
    """Only with `distinct`, as are the next three."""
    consequent_count: NotRequired[float]
    covered: NotRequired[float]
    restates: NotRequired[bool]
    mean: NotRequired[float]
    """Only with `mean`, as is the next."""
    base_mean: NotRequired[float]
    weight: NotRequired[float]
    """Only with `scorecard`, as are the intervals."""
    rate_low: NotRequired[float]
    rate_high: NotRequired[float]
    mean_low: NotRequired[float]
    mean_high: NotRequired[float]


class ScorecardBase(TypedDict):
    consequent: list[ItemRecord]
    base: float


class Scorecard(TypedDict):
    """The weights are in rules.parquet. A linear one has one base, to which all picks add."""

    kind: ScorecardKind
    bases: list[ScorecardBase]


class HeldOut(TypedDict):
    """How well `discover`'s search and scorecard did on `rows` that they had not seen."""

    measure: Literal["AUC", "R²"]
    value: float
    rows: int


class Detected(TypedDict, total=False):
    """What a run detected in the cells, and must reuse to read new rows alike."""

    one_hot: list[str]
    units: dict[str, list[str]]
    """The signs before and after a column's numbers."""
    formats: dict[str, str]
    window: list[str]
    """Its first and last day."""
    lookups: dict[str, dict[str, str]]
    """For each lookup, the table's name for each column that it brings."""


class CheckRecord(TypedDict):
    name: str
    passed: bool
    detail: str


class NotableChange(TypedDict):
    """A rule whose row confidence in the new rows differs from that in the earlier ones."""

    antecedent: list[ItemRecord]
    consequent: list[ItemRecord]
    old_row_confidence: float
    new_row_confidence: float
    old_antecedent_count: float
    new_antecedent_count: float
    p_adjusted: float
    variants: int
    """How many other rules changed only with this one."""
    usual_range: NotRequired[list[float]]
    """Its lowest and highest row confidence in the recent nights, if there were enough."""


class RecipeRecord(TypedDict):
    version: int
    settings: SettingsJson
    inputs: dict[str, str]


class StageRecord(TypedDict):
    name: str
    key: str
    reused: bool
    reason: str | None
    reason_data: Note | None
    seconds: float
    files: list[str]
    entries: list[str]
    recipe: RecipeRecord


class Manifest(TypedDict):
    format_version: int
    run_id: str
    status: Status
    error: str | None
    started: str
    finished: str | None
    configuration: str
    source: str | None
    snapshot: NotRequired[int]
    """Only for a Delta Lake or Iceberg table."""
    previous_run: str | None
    base_run: str | None
    prefect_flow_run_id: str | None
    settings: SettingsJson
    user_schema: bool
    schema_text: str | None
    rows: int
    rows_read: int
    rows_quarantined: int
    rows_skipped: int
    detected: Detected
    itemsets: int
    rules: int
    stopped_because: str | None
    notes: list[str]
    note_data: list[Note]
    inputs: list[InputRecord]
    lookups: NotRequired[dict[str, list[InputRecord]]]
    """The inputs of each lookup, if there are any."""
    dimensions: list[DimensionRecord]
    levels: list[LevelRecord]
    highlights: list[Highlight]
    stages: list[StageRecord]
    labels: dict[str, LabellingRecord]
    published: list[str]
    published_to: str | None
    checks: list[CheckRecord]
    baseline_run: str | None
    recent_new_rows: list[int]
    """How many rows the last nights added. Each run passes it on, as gc may delete those runs."""
    history: NotRequired[str | None]
    """The entry that holds the job's recent nights, up to this one. Older releases kept none."""
    notable: list[NotableChange]
    published_from: NotRequired[str | None]
    """The store's absolute path, or None if it was temporary. Older releases did not record it."""
    held_from: NotRequired[str]
    """The folder that a held run would have been published to."""
    accepted: NotRequired[str]
    """When `publish` last published it."""
    versions: dict[str, str]
    dropped: NotRequired[dict[str, int]]
    """Only after the rules are made."""
    excluded_items: NotRequired[list[ItemRecord]]
    """Only if `exclude` names items."""
    dependencies: NotRequired[list[list[str]]]
    """Pairs of mined columns in which the second follows from the first."""
    twins: NotRequired[list[list[str]]]
    """Pairs of items from different columns that hold in just the same rows."""
    rules_tested: NotRequired[int]
    """Only with `significance`, `productive` or `distinct`."""
    scorecard: NotRequired[Scorecard]
    chosen: NotRequired[list[str]]
    """What `discover` chose, in words."""
    held_out: NotRequired[HeldOut]


def mined_columns(dimensions: list[DimensionRecord]) -> list[str]:
    return [column["dimension"] for column in dimensions if column["qualified"]]


def columns_over_lambda(dimensions: list[DimensionRecord]) -> dict[str, int]:
    """Return the n(D) of each column that λ leaves out."""
    over = (column for column in dimensions if column["reason_data"]["code"] == "over_lambda")
    return {column["dimension"]: column["cardinality"] for column in over}


def all_inputs(manifest: Manifest) -> list[InputRecord]:
    """Return the parts of the source, and then those of each lookup."""
    parts = list(manifest["inputs"])
    for lookup, inputs in manifest.get("lookups", {}).items():
        for part in inputs:  # queries and tables in memory may all have one name
            name = part["name"] if part["fingerprint"] else f"{part['name']} (lookup {lookup})"
            parts.append({**part, "name": name})
    return parts


def entries_of(manifest: Manifest) -> list[str]:
    """Return the addresses of all that a run keeps in the store."""
    history = manifest.get("history")
    stages = (address for stage in manifest["stages"] for address in stage["entries"])
    return [*stages, history] if history else list(stages)


def failed_checks(manifest: Manifest) -> list[CheckRecord]:
    return [check for check in manifest["checks"] if not check["passed"]]
