"""Every setting, with its default, parser and help. Flags and TOML keys come from this class."""

from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from decimal import Decimal
from typing import Any, Literal, get_args

from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.beta import Beta, parse_beta, parse_betas, with_beta_at
from fuzzyrules.schemas.checks import WARN, Checks, checks_as_json, parse_checks
from fuzzyrules.schemas.columns import MAX_LABELS, ColumnSettings, parse_columns
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.lookups import LookupSettings, parse_lookups
from fuzzyrules.schemas.names import find_column, flag_name, require_column
from fuzzyrules.schemas.parsing import cells, one_of, share, switch, text, unless_empty, whole
from fuzzyrules.schemas.peers import refuse_peer_keywords
from fuzzyrules.schemas.window import Window, parse_window

DEFAULT_STORE = ".fuzzyrules"
FIRST_LOOK_BETA = Beta(Decimal(1), percent=True)
FIRST_LOOK_LEVELS = 3
DEFAULT_ALPHA = 0.05
DEEPEST_LEVEL = 62  # a rule's sides are the bits of one integer
Measure = Literal[
    "confidence", "row_confidence", "support", "count", "lift", "leverage", "conviction", "zhang",
    "jaccard", "kulczynski", "certainty", "cosine", "odds_ratio",
]  # fmt: skip
MEASURES = get_args(Measure)


def _setting(default: Any, group: str, parse: parsing.Parser, metavar: str, purpose: str) -> Any:
    about = {"group": group, "parse": parse, "metavar": metavar, "purpose": purpose}
    if default == {}:  # a dataclass takes no mutable default
        return field(default_factory=dict, metadata=about)
    return field(default=default, metadata=about)


def _lookups(value: Any) -> dict[str, LookupSettings]:
    return parse_lookups(value, lambda reading: non_default(Settings().updated(reading).to_json()))


# fmt: off
# ruff: noqa: RUF009
@dataclass(frozen=True)
class Settings:
    lambda_: int = _setting(10, "mining", whole(1), "N",
        "λ: mine the columns that have at most this many values")
    beta: tuple[Beta, ...] | None = _setting(None, "mining", parse_betas, "B1,B2,...",
        "β: least support of each level, as 2,2,1.5 or 1%,0.5%; the last serves all deeper levels")
    max_level: int | None = _setting(None, "mining", whole(1), "K",
        "the last level to mine, in place of λ")
    weighting: str = _setting("cardinality", "mining", one_of("cardinality", "none"), "HOW",
        "cardinality divides a count by the largest n(D); none is classic Apriori")
    fuzzy: int | None = _setting(None, "mining", whole(2, MAX_LABELS), "N",
        "give N fuzzy labels to each numeric column that λ would leave out")
    tnorm: str = _setting("min", "mining", one_of("min", "product", "lukasiewicz"), "NAME",
        "how degrees combine: min, product or lukasiewicz")
    max_candidates: int = _setting(10_000_000, "mining", whole(1, 2**31 - 1), "N",
        "stop before the levels together hold more candidates than this")

    include: tuple[str, ...] = _setting((), "columns", cells, "COL", "mine only these columns")
    exclude: tuple[str, ...] = _setting((), "columns", cells, "COL[=VALUE]",
        "leave these columns or items out")
    missing: tuple[str, ...] = _setting((), "columns", cells, "TOKEN",
        "text that means a missing cell, such as ? or NA")
    missing_as_item: bool = _setting(False, "columns", switch, "",
        "make a missing cell the value (missing)")
    fold_case: bool = _setting(False, "columns", switch, "",
        "merge values that differ only in letter case")
    decimal: str | None = _setting(None, "columns", one_of(".", ","), "MARK",
        "the decimal mark of numeric columns, . or ,")
    schema: str | None = _setting(None, "columns", text, "FILE",
        "a Pandera schema in YAML or JSON that the rows must meet")
    on_invalid: str = _setting("fail", "columns", one_of("fail", "quarantine"), "WHAT",
        "when rows break a contract: fail, or quarantine them and mine the rest")
    max_invalid: Decimal = _setting(Decimal("0.05"), "columns", share, "SHARE",
        "the largest share of the rows that may be quarantined")
    columns: Mapping[str, ColumnSettings] = _setting({}, "columns", parse_columns, "TOML",
        "contracts, labels, splits, date parts and more by column, such as 'age = { fuzzy = 3 }'")

    group_by: tuple[str, ...] = _setting((), "shape", unless_empty(cells, ()), "COL",
        "the rows with one key in these columns are one transaction")
    items: str | None = _setting(None, "shape", unless_empty(parsing.name), "COL",
        "the column of products, to which λ does not apply")
    one_hot: bool = _setting(False, "shape", switch, "",
        "a column of truth values or quantities gives only the item COL=true")
    row_weight: str | None = _setting(None, "shape", unless_empty(parsing.name), "COL",
        "the column that tells how many rows each row stands for")
    where: str | None = _setting(None, "shape", unless_empty(text), "SQL",
        "mine only the rows that meet this condition")
    window: Window | None = _setting(None, "shape", unless_empty(parse_window), "TOML",
        'mine only the last days, as in \'column = "date", days = 30\'')

    rules: bool = _setting(True, "rules", switch, "", "mine itemsets only")
    min_confidence: Decimal = _setting(Decimal("0.5"), "rules", share, "C",
        "least confidence of a rule")
    max_consequent: int | None = _setting(None, "rules", whole(1), "K",
        "most items in a consequent")
    consequent: tuple[str, ...] = _setting((), "rules", cells, "COL[=VALUE]",
        "only these may stand in a consequent")
    antecedent: tuple[str, ...] = _setting((), "rules", cells, "COL[=VALUE]",
        "only these may stand in an antecedent")
    min_lift: Decimal | None = _setting(None, "rules", parsing.non_negative, "L",
        "least lift of a rule")
    significance: Decimal | None = _setting(None, "rules", share, "ALPHA",
        "keep the rules that pass a one-sided Fisher exact test at this level")
    correction: str = _setting("holm", "rules", one_of("holm", "bh", "none"), "HOW",
        "correction for testing many rules: holm, bh or none")
    drop_redundant: bool = _setting(False, "rules", switch, "",
        "drop a rule when a simpler one is at least as confident")
    drop_trivial: bool = _setting(False, "rules", switch, "",
        "drop the rules that only restate that one column follows from another")
    productive: bool = _setting(False, "rules", switch, "",
        "keep the rules that beat, by Fisher's test, each rule with one condition fewer")
    distinct: bool = _setting(False, "rules", switch, "",
        "pick the productive rules one by one, each for what it adds: 10, or --top")
    mean: str | None = _setting(None, "rules", unless_empty(parsing.name), "COL",
        "give each rule's mean of this numeric column, and test and pick the rules by it")
    lower: bool = _setting(False, "rules", switch, "",
        "with --mean, look for the rules that lower it")
    scorecard: bool = _setting(False, "rules", switch, "",
        "with --distinct and --consequent, fit a base and a weight for each pick")
    sort_by: str | None = _setting(None, "rules", one_of(*MEASURES), "MEASURE",
        "order the rules by this measure, in place of confidence")
    top: int | None = _setting(None, "rules", whole(1), "K", "keep only the first K rules")
    itemsets: str = _setting("all", "rules", one_of("all", "closed", "maximal"), "WHICH",
        "publish all, closed or maximal itemsets")
    max_rules: int = _setting(10_000_000, "rules", whole(1, 2**31 - 1), "N",
        "stop before making more rules than this")

    encoding: str | None = _setting(None, "reading", text, "NAME",
        "the text encoding, such as utf-8 or cp1252")
    separator: str | None = _setting(None, "reading", text, "CHAR",
        "the field separator, such as ';' or tab")
    skip_rows: int | None = _setting(None, "reading", whole(0), "N",
        "lines above the header to skip")
    header: bool = _setting(True, "reading", switch, "", "the first row is data, not names")
    header_rows: int | None = _setting(None, "reading", whole(1, 20), "N",
        "how many rows the header has")
    sheet: str | None = _setting(None, "reading", text, "NAME", "the sheet of a workbook")
    query: str | None = _setting(None, "reading", text, "SQL",
        "the query to run on a database, or the name of a table")
    snapshot: int | None = _setting(None, "reading", whole(0, 2**63 - 1), "ID",
        "an earlier version of a Delta table, or snapshot id of an Iceberg table")
    baskets: bool = _setting(False, "reading", switch, "",
        "read one basket a line, as one multi-valued column")
    basket_id: bool = _setting(False, "reading", switch, "",
        "the first field of a basket is its id, not an item")
    drop: tuple[str, ...] = _setting((), "reading", cells, "COL",
        "take these columns out as the source is read, so that the store never holds them")
    lookups: Mapping[str, LookupSettings] = _setting({}, "reading", _lookups, "TOML",
        """join related tables, such as 'products = { source = "products.csv", on = "id" }'""")
    shard_rows: int = _setting(1 << 20, "reading", whole(1, 1 << 24), "N",
        "most rows in a shard; it bounds memory and never changes a result")

    store: str = _setting(DEFAULT_STORE, "output", text, "DIR", "where stages are cached")
    out: str | None = _setting(None, "output", text, "DIR", "where to publish the result")
    report: bool = _setting(False, "output", switch, "", "publish report.html too")
    checks: str | Mapping[str, Any] = _setting(WARN, "output", checks_as_json, "WHAT",
        "when a check before publishing fails: warn, hold or off, or a table that sets each check")
    keep_runs: int | None = _setting(None, "output", whole(1), "N",
        "after a run, keep only the last N runs of its configuration")
    dask: str | None = _setting(None, "output", text, "ADDRESS",
        "work on shards on a Dask cluster: local or tcp://HOST:PORT")
    # fmt: on

    @property
    def betas(self) -> tuple[Beta, ...]:
        return self.beta or (FIRST_LOOK_BETA,)

    @property
    def keeps_productive(self) -> bool:
        return self.productive or self.distinct

    @property
    def explains_target(self) -> bool:
        return self.distinct and bool(self.consequent)

    @property
    def tests_rules(self) -> bool:
        return self.significance is not None or self.keeps_productive

    @property
    def alpha(self) -> float:
        """The level of every test."""
        return DEFAULT_ALPHA if self.significance is None else float(self.significance)

    @property
    def each_check(self) -> Checks:
        return parse_checks(self.checks)

    def beta_of(self, level: int) -> Beta:
        return self.betas[min(level, len(self.betas)) - 1]

    @property
    def last_level(self) -> int:
        last = DEEPEST_LEVEL if self.baskets or self.items or self.one_hot else self.lambda_
        if self.beta is None:
            last = min(last, FIRST_LOOK_LEVELS)
        return min(self.max_level or last, DEEPEST_LEVEL)

    def renamed(self, name: str, columns: Sequence[str]) -> str:
        """Return the new name of a column or date part that the table lacks under this one."""
        if name in columns:
            return name
        names = {old: column.rename for old, column in self.columns.items() if column.rename}
        for old, new in list(names.items()):
            names |= {f"{old}.{part}": f"{new}.{part}" for part in self.columns[old].parts or ()}
        return names.get(find_column(name, list(names)) or "", name)

    def column(self, name: str, columns: Sequence[str], setting: str) -> str:
        """Return the column that a setting means, by its name in the source or its new one."""
        return require_column(self.renamed(name, columns), columns, setting)

    def updated(self, given: Mapping[str, Any]) -> "Settings":
        """Return a copy with changes. None restores a default, and `beta_at` changes one β_k."""
        refuse_peer_keywords({key: given[key] for key in given if key_of(key) not in _DECLARED})
        changes = {}
        for key, value in given.items():
            if key != "beta_at":
                declared = _declared(key)
                changes[declared.name] = _parsed(declared, value)
        if given.get("columns") is not None:  # merged, or a new label would drop every contract
            changes["columns"] = _merged(self.columns, changes["columns"])
        if changes.get("lookups"):  # merged, so that a flag replaces just the lookup that it names
            changes["lookups"] = {**self.lookups, **changes["lookups"]}
        if changes.get("drop"):  # merged, so that a column once dropped is never stored
            changes["drop"] = tuple(dict.fromkeys([*self.drop, *changes["drop"]]))
        settings = replace(self, **changes)
        if "scorecard" not in changes and not settings.explains_target:  # its picks are turned off
            settings = replace(settings, scorecard=False)
        for level, beta in _beta_changes(given.get("beta_at") or {}):
            if settings.beta is None:  # a first look keeps its depth
                settings = replace(settings, max_level=max(level, settings.last_level))
            settings = replace(settings, beta=with_beta_at(settings.betas, level, beta))
        return settings

    def to_json(self, *names: str) -> dict[str, Any]:
        """Return the named settings, or all, under their TOML keys. `updated` reads them back."""
        chosen = names or [declared.name for declared in fields(self)]
        return {key_of(name): _to_json(getattr(self, name)) for name in chosen}


def non_default(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a manifest's settings that differ from their defaults."""
    defaults = Settings().to_json()
    return {key: value for key, value in settings.items() if value != defaults.get(key)}


def key_of(name: str) -> str:
    return name.rstrip("_")


def flag_of(declared: "Field[Any]") -> str:
    return flag_name("no_" * (declared.default is True) + key_of(declared.name))


def names_in(*groups: str) -> list[str]:
    return [setting.name for setting in fields(Settings) if setting.metadata["group"] in groups]


_DECLARED = {key_of(declared.name): declared for declared in fields(Settings)}


def _declared(key: str) -> "Field[Any]":
    if key_of(key) not in _DECLARED:
        hint = parsing.near(key, [*_DECLARED, "source"])
        raise SettingsError(
            f"There is no setting {key!r}{hint}; `fuzzyrules run --help` lists the settings."
        )
    return _DECLARED[key_of(key)]


def _parsed(declared: "Field[Any]", value: Any) -> Any:
    if value is None:
        return getattr(Settings(), declared.name)
    try:
        return declared.metadata["parse"](value)
    except ValueError as wanted:
        spelled = f"{key_of(declared.name)} ({flag_of(declared)})"
        shown = repr(", ".join(map(str, parsing.listed(value))))
        if isinstance(value, list | tuple) and declared.default != ():
            shown = f"the list {shown}"
        raise SettingsError(f"{spelled} must be {wanted}, not {shown}.") from None


def _merged(
    old: Mapping[str, ColumnSettings], new: Mapping[str, ColumnSettings]
) -> dict[str, ColumnSettings]:
    """Merge columns' settings. A new name replaces the same old one in any letter case."""
    replaced = {find_column(name, list(old)) for name in new}
    return {name: column for name, column in old.items() if name not in replaced} | dict(new)


def _beta_changes(given: Any) -> list[tuple[int, Beta]]:
    try:
        texts = (str(pair).split("=") for pair in parsing.listed(given))
        pairs = given.items() if isinstance(given, Mapping) else texts
        return [(whole(1, DEEPEST_LEVEL)(level), parse_beta(beta)) for level, beta in pairs]
    except ValueError:
        raise SettingsError(
            f"beta_at (--beta-at) must be a level and its β, such as 3=1.5, not {given!r}."
        ) from None


def _to_json(value: Any) -> Any:
    if isinstance(value, Beta | ColumnSettings | LookupSettings):
        return value.to_json()
    if isinstance(value, Decimal):
        return parsing.jsonable(value)
    if isinstance(value, tuple):
        return list(map(_to_json, value))
    if isinstance(value, Mapping):
        return {key: _to_json(entry) for key, entry in value.items()}
    return value
