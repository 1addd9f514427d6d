"""Drawing the rows that the search works on. They do not depend on the order of the source's."""

import numpy as np
import polars as pl

from fuzzyrules.discovery.conditions import Sample
from fuzzyrules.discovery.proposal import Preview
from fuzzyrules.kernels.arrays import TICKS, Floats, Integers
from fuzzyrules.kernels.item_rows import Lists
from fuzzyrules.tasks.apriori.shard_items import ShardItems

MOST_ROWS, LEAST_ROWS, MOST_CELLS = 25_000, 12_500, 2_000_000
_ITEMS_PER_CELL = 30  # an item takes two bytes a row, and a cell about sixty in the search


def draw(
    preview: Preview, numeric: list[str], items: pl.DataFrame, outcomes: list[str], mean: str | None
) -> Sample:
    """Read the numbers of some columns, some items and the outcomes, for a sample of the rows."""
    store, labellings = preview.session.store, preview.qualified["labellings"]
    cells = max(1, len({*numeric, *items["dimension"]}), items.height // _ITEMS_PER_CELL)
    size = min(MOST_ROWS, max(LEAST_ROWS, MOST_CELLS // cells))
    chosen = _chosen_rows(preview, size, None if mean or len(outcomes) > 1 else outcomes[0])
    numbers = {name: np.empty(len(chosen)) for name in [*numeric, *filter(None, [mean])]}
    names, start = [*outcomes, *items["item"]], 0
    ticks = np.empty((len(names), len(chosen)), np.uint16)
    for reader, shard in zip(preview.table.readers(store), preview.encoded.shards, strict=True):
        places = np.flatnonzero((start <= chosen) & (chosen < start + shard.rows))
        rows, start = chosen[places] - start, start + shard.rows
        for name, column in numbers.items():
            column[places] = reader.numbers(name, labellings[name]["decimal"])[rows]
        encoding = ShardItems(store, shard.key).encoding()
        for name, line in zip(names, ticks, strict=True):
            line[places] = encoding.degrees([name], range(shard.rows))[0, rows]
    amounts, of_items = numbers.pop(mean) if mean else None, ticks[len(outcomes) :]
    return Sample(
        {name: _finite(column) for name, column in numbers.items() if _varies(column)},
        items,
        Lists.of([np.flatnonzero(line).astype(np.int32) for line in of_items]),
        of_items[of_items > 0] / TICKS,
        outcomes,
        ticks[: len(outcomes)] / TICKS,
        amounts,
    )


def _chosen_rows(preview: Preview, size: int, outcome: str | None) -> Integers:
    """Return about `size` rows by their hashes, as positions in all shards. Some may repeat.

    Equal rows and counted rows are thinned in proportion. The rows of a rare `outcome` may fill
    half of the sample.
    """
    store, shards = preview.session.store, preview.encoded.shards
    columns = sorted(preview.vocabulary.frame["dimension"].unique())
    hashes = [reader.row_hashes(columns) for reader in preview.table.readers(store)]
    rows = pl.DataFrame({"hash": np.concatenate(hashes)}).with_columns(
        row=pl.int_range(pl.len()),
        copies=np.repeat([shard.weight for shard in shards], [shard.rows for shard in shards]),
        is_outcome=False,
    )
    if outcome and preview.table.rows > size:
        of_shards = (
            ShardItems(store, shard.key).encoding().degrees([outcome], range(shard.rows))[0] > 0
            for shard in shards
        )
        rows = rows.with_columns(is_outcome=np.concatenate(list(of_shards)))
    copies, hits = pl.col("copies"), (pl.col("copies") * pl.col("is_outcome")).sum()
    wanted_hits = pl.max_horizontal(hits.clip(0, size // 2), hits * size / copies.sum())
    of_others = (size - wanted_hits) / (copies.sum() - hits)
    share = pl.when("is_outcome").then(wanted_hits / hits).otherwise(of_others).clip(0, 1)
    luck = (pl.col("hash") % (1 << 20)) / (1 << 20)
    drawn = (
        rows.group_by("hash", "is_outcome")
        .agg(pl.first("row"), copies.sum())
        .with_columns(times=(copies * share + luck).cast(pl.Int64))
        .filter(pl.col("times") > 0)
        .sort("hash")
    )
    return np.repeat(drawn["row"].to_numpy(), drawn["times"].to_numpy())


def _varies(numbers: Floats) -> bool:
    finite = numbers[np.isfinite(numbers)]
    return bool(len(finite) and finite.min() < finite.max())


def _finite(numbers: Floats) -> Floats:
    """Replace each infinity by the nearest finite number, so that all bounds are finite."""
    finite = numbers[np.isfinite(numbers)]
    return numbers.clip(finite.min(), finite.max())
