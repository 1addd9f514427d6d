"""What each stage records in its entry.json, beside its tables.

Keys that a store of format 1 lacks are not required.
"""

from typing import NotRequired, TypedDict

from fuzzyrules.schemas.manifest import (
    DimensionRecord,
    Highlight,
    ItemRecord,
    LabellingRecord,
    ParsedPart,
    Scorecard,
)
from fuzzyrules.schemas.notes import Note


class CopyFacts(TypedDict):
    """A byte-for-byte copy of a Parquet source."""

    rows: int


class CopiedRows(TypedDict):
    """Where in such a copy a shard's rows are."""

    key: str
    row_groups: list[int]


class ViewedRows(TypedDict):
    """The shard that holds a view's rows, and the name that each column has there."""

    key: str
    names: dict[str, str]
    derived: NotRequired[str]
    """A shard of further columns for the same rows."""


class ShardFacts(TypedDict):
    rows: int
    columns: list[str]
    list_columns: list[str]
    values: int
    """The rows of values.parquet."""
    unlisted: NotRequired[list[str]]
    """The columns that it leaves out, as they hold lists or very many values."""
    content: NotRequired[str]
    """A hash of the values in the rows, equal for shards that give the same items."""
    typed: NotRequired[list[str]]
    """The columns whose types the source declares."""
    dtypes: NotRequired[dict[str, str]]
    """The source's own name for a column's type, where Parquet does not keep it."""
    spelling: NotRequired[int]
    """Absent where bytes and nested values are spelled as in `old_spelling.py`."""
    copy: NotRequired[CopiedRows]
    """A shard without its own rows.parquet has one of `copy`, `view` and `lines`."""
    view: NotRequired[ViewedRows]
    lines: NotRequired[list[str]]
    """The shards from whose rows its lists are gathered when they are read."""


class PackFacts(TypedDict):
    files: list[str]
    """For each file, the key that its own entry in the stage `load` would have."""
    parts: list[ParsedPart]


class CheckFacts(TypedDict):
    rows: int
    invalid: int
    skipped: NotRequired[int]
    """The rows that do not count, and were not checked."""
    digits: NotRequired[int]
    """The bitwise OR of the weights of the valid rows."""


class Tally(TypedDict):
    """What the cells of one column hold. To merge two, add the counts and keep the least text."""

    cells: int
    """Those that are not missing."""
    missing: int
    numbers: int
    point: int
    """The cells that are numbers under a decimal point. A typed number is one under either mark."""
    comma: int
    whole: int
    nonzero: int
    """The bare numbers other than 0. A bare 0 fits any unit, but these show that there is none."""
    truths: int
    """The cells that are true or false, in any letter case."""
    flags: int
    """The cells that one-hot can read: truth values, yes and no, and quantities."""
    true_flags: int
    units: dict[str, int] | None
    """The cells with each unit, as "BEFORE AFTER". None if there are too many units to list."""
    not_a_number: str | None
    not_a_flag: str | None
    comma_doubt: str | None
    """A cell that the two decimal marks read differently."""


class TimeTally(TypedDict):
    """What one format makes of a column's cells. It merges as a Tally does."""

    cells: int
    """Those that are not missing."""
    missing: int
    times: int
    """The cells that it reads. Each gives a day, a time of day or both."""
    days: int
    clocks: int
    first_day: str | None
    last_day: str | None
    not_a_time: str | None
    only_this_order: str | None
    """A date that the other order of day and month does not read."""
    order_doubt: str | None
    """A date that the other order reads differently."""


class TallyFacts(TypedDict, total=False):
    """The tallies of one shard: those of some columns, or those of one column by format."""

    columns: dict[str, Tally]
    formats: dict[str, TimeTally]


class KeysFacts(TypedDict):
    keys: int


class DerivedFacts(TypedDict):
    shard: str
    """The entry of the stage `rows` that was made of other shards."""
    missing: NotRequired[dict[str, int]]
    """For each column that a shard of groups may defer, how many groups have no value in it."""


class MembersFacts(TypedDict):
    rows: int
    values: int


class ColumnCleaning(TypedDict, total=False):
    missing: list[str]
    merge: dict[str, str]
    """The new value for each old one."""
    unit: list[str]
    """The signs before and after a number."""
    timezone: str
    is_derived: bool
    """Whether we wrote its cells, so that the table's markers and letter case do not apply."""


class CleaningRecord(TypedDict):
    missing: list[str]
    fold_case: bool
    missing_as_item: bool
    splits: dict[str, str]
    reads_lists: NotRequired[bool]
    own: NotRequired[dict[str, ColumnCleaning]]
    one_hot: NotRequired[list[str]]


class ShardRecord(TypedDict):
    key: str
    rows: int
    part: int
    first_row: int
    check: str | None
    weight: NotRequired[int]
    groups: NotRequired[str | None]


class TableRecord(TypedDict):
    columns: list[str]
    multi_valued: list[str]
    cleaning: CleaningRecord
    shards: list[ShardRecord]
    stored: NotRequired[list[ShardRecord] | None]
    unlimited: NotRequired[list[str]]
    gathered: NotRequired[list[str]]
    deferred: NotRequired[dict[str, int]]


class ValidateFacts(TypedDict):
    table: TableRecord
    invalid: int
    decimal: dict[str, str | None]
    """For each column with a contract, its decimal mark if it must hold numbers."""


class QualifyFacts(TypedDict):
    dimensions: list[DimensionRecord]
    labellings: dict[str, LabellingRecord]
    labels_from_data: list[str]
    items: str
    """A hash of items.parquet's content."""
    note_data: list[Note]
    """Older releases stored only sentences, as `notes`, and had no `tallies`."""
    tallies: list[str]
    """The entries of the stage `facts` that it read."""
    excluded_items: NotRequired[list[ItemRecord]]


class EncodeFacts(TypedDict):
    shard: str
    rows: int
    dimensions: list[str]
    sparse: NotRequired[bool]
    """Whether some items are lists of rows."""


class LevelFacts(TypedDict):
    level: int
    candidates: int
    frequent: int
    has_next: bool
    """Whether the frequent itemsets give the next level any candidate."""
    fingerprint: str
    """A hash of the itemsets that the next level joins."""
    candidates_fingerprint: str
    shards: list[list[str]]
    """For each shard-counts file, the shards whose counts it holds. An older entry of a query ends
    with one more identity, which has no file and matches no shard."""
    advice: Note | None
    """Which β would keep something. An older entry holds a sentence, as in `side_notes`."""
    cells: NotRequired[float]
    """At level 1, the sum of all counts."""
    stored: NotRequired[int]
    """The rows of candidates.parquet, if it leaves out the candidates that are in too few rows."""
    paired_items: NotRequired[list[str]]
    """In that case, the items of which all pairs were counted."""
    floor: NotRequired[int]
    """The fewest rows that hold a stored pair, if that is over 1. No shard's pairs are stored."""
    pooled: NotRequired[str]
    """With a floor, a hash of all shards."""
    free: NotRequired[int]
    """How many of the frequent itemsets are free, if the next level joins only those."""


class RulesFacts(TypedDict):
    rules: int
    highlights: list[Highlight]
    dropped: dict[str, int]
    side_notes: list[Note | str]
    rules_tested: NotRequired[int]
    scorecard: NotRequired[Scorecard]
    dependencies: NotRequired[list[list[str]]]
    """Pairs of columns in which the second follows from the first."""
    twins: NotRequired[list[list[str]]]
    """Pairs of items from different columns that hold in just the same rows."""
    implied: NotRequired[list[list[str]]]
    """With `drop_trivial`, each frequent pair of items of which the second follows."""
    joint_counts: NotRequired[list[str]]
    """The keys of the joint counts from which the dependencies were found."""


class PublishFacts(TypedDict):
    itemsets: int


class ColumnSummary(TypedDict):
    """What one column held in one night's mined rows."""

    missing: int
    distinct: int
    values: dict[str, int]
    """The rows of each value, the commonest first. A column with labels or cuts has none."""
    quantiles: list[float]
    """Twenty evenly spaced ones, if all its values are numbers."""
    magnitudes: list[float]
    """The 10th, 50th and 90th percentile of its numbers without their signs, apart from 0."""


class Night(TypedDict):
    day: int
    """As `date.toordinal` gives it."""
    is_dated: bool
    """Whether the files gave the day. If not, it is counted on from the night before."""
    is_one_run: bool
    """Whether one run would bring just these rows. That is in doubt for a first load's files."""
    rows: int
    """The source's rows that were not skipped."""
    size: int
    """The mined rows, after quarantine, groups and weights."""
    files: list[str]
    """A prefix of each of its files' hashes. Empty if it is only a part of some file."""
    columns: dict[str, ColumnSummary]


class DateColumn(TypedDict):
    name: str
    format: str


class HistoryFacts(TypedDict):
    nights: list[Night]
    last_day: int
    date_column: DateColumn | None
