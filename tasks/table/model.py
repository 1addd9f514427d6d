"""The table that is mined: its columns, its shards, and how its cells are cleaned."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import cast

from fuzzyrules.schemas.facts import TableRecord
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard


@dataclass(frozen=True)
class Table:
    columns: list[str]
    multi_valued: list[str]
    cleaning: Cleaning
    shards: list[Shard]
    """The rows that are mined."""
    stored: list[Shard] | None = None
    """The source's rows, where a window, groups or weights make `shards` differ from them."""
    unlimited: list[str] = field(default_factory=list)
    """The columns to which λ does not apply."""
    gathered: list[str] = field(default_factory=list)
    """The columns that are multi-valued only in groups."""
    deferred: dict[str, int] = field(default_factory=dict)
    """The `gathered` columns that are built only when read, with their missing counts."""

    @property
    def rows(self) -> int:
        return sum(shard.rows * shard.weight for shard in self.shards)

    @property
    def stored_shards(self) -> list[Shard]:
        return self.shards if self.stored is None else self.stored

    @property
    def is_weighted(self) -> bool:
        return any(shard.weight > 1 for shard in self.shards)

    @property
    def unweighted_shards(self) -> list[Shard]:
        """Shards that hold each mined row once, whatever its weight."""
        return self.stored_shards if self.is_weighted else self.shards

    def made_of(self, stored: Shard) -> list[Shard]:
        """Return the shards that mine the rows of a stored one."""
        place = stored.part, stored.first_row
        return [shard for shard in self.shards if (shard.part, shard.first_row) == place]

    def reader(self, store: Store, shard: Shard) -> ShardReader:
        return ShardReader(store, shard, self.cleaning)

    def readers(self, store: Store) -> Iterator[ShardReader]:
        """Yield a reader for each shard that has mined rows."""
        return (self.reader(store, shard) for shard in self.shards if shard.rows)

    def to_json(self) -> TableRecord:
        record = asdict(self) | {"cleaning": self.cleaning.to_json()}
        if not self.deferred:  # so that the entries of older releases keep their keys
            del record["deferred"]
        return cast(TableRecord, record)

    @staticmethod
    def of(table: TableRecord) -> "Table":
        stored = table.get("stored")
        return Table(
            table["columns"],
            table["multi_valued"],
            Cleaning.from_json(table["cleaning"]),
            [Shard(**shard) for shard in table["shards"]],
            None if stored is None else [Shard(**shard) for shard in stored],
            table.get("unlimited", []),
            table.get("gathered", []),
            table.get("deferred", {}),
        )
