"""A reader's batches become shards: bounded runs of rows, each stored under its content's hash."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow._compute import call_function

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.coded import CodedTable, CodedText, Codes, code_type
from fuzzyrules.schemas.tidying import NO_BREAK_SPACES, PADDING
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Facts
from fuzzyrules.tasks.coded import write_coded
from fuzzyrules.tasks.compiled import Kernel, in_threads
from fuzzyrules.tasks.itemsets import Numbers, Units
from fuzzyrules.tasks.load.parts import MAX_CELL_BYTES, Reading, oversized_cell

STAGE = "rows"
VERSION = 1
ROWS, VALUES = "rows.parquet", "values.parquet"
MAX_SHARD_CELLS = 1 << 25
MAX_SHARD_BYTES = 1 << 29
MAX_ENUM_VALUES = 4096  # an Enum's values are repeated in the file's metadata
_FEW_TEXTS = 1024  # Python sorts so many sooner than Polars starts


@dataclass(frozen=True)
class Column:
    """`values` are distinct, and sorted if few. `counts` has one more if a cell is missing."""

    values: pl.Series
    counts: Units
    codes: Codes

    def listed(self) -> pl.Series:
        """A value for each count."""
        is_whole = len(self.counts) == len(self.values)
        return self.values if is_whole else self.values.extend_constant(None, 1)

    def cells(self) -> CodedText:
        return CodedText(self.values, self.codes, len(self.values) <= MAX_ENUM_VALUES)


def tidy(text: pl.Expr) -> pl.Expr:
    """Text as every cell is held: normalised, trimmed, and null where that leaves nothing."""
    trimmed = text.str.normalize("NFC").str.strip_chars(PADDING)
    spaced = trimmed.str.replace_many(list(NO_BREAK_SPACES), [" "] * len(NO_BREAK_SPACES))
    return spaced.replace("", None)


def store_shards(store: Store, reading: Reading, part: str, shard_rows: int) -> Iterator[Entry]:
    most = max(1, min(shard_rows, MAX_SHARD_CELLS // len(reading.columns)))
    for batches in _regrouped(reading.batches, most):
        columns = _coded(batches, reading.columns, part)
        batches.clear()
        yield _stored(store, dict(zip(reading.columns, columns, strict=True)), reading.list_columns)


def read_values(store: Store, entry: Entry) -> pl.DataFrame:
    values: pl.DataFrame | None = store.memo.get(f"{entry.address}/{VALUES}")
    if values is None:
        values = entry.read(VALUES)
        _remember_values(store, entry, values)
    return values


def read_codes(
    store: Store, shard: Entry, columns: Sequence[str], *, last_use: bool = False
) -> dict[str, Codes]:
    """Each cell's position among its column's rows of values.parquet."""
    recall = store.memo.take if last_use else store.memo.get
    if (remembered := recall(shard.address)) is not None:
        return {name: remembered[name] for name in columns}
    if not columns:
        return {}
    codes = {}
    for cells in shard.read(ROWS, [shard.facts["columns"].index(name) for name in columns]):
        kind = cells.dtype
        if not isinstance(kind, pl.Enum):
            values = read_values(store, shard).filter(dimension=pl.lit(cells.name))["value"]
            kind = pl.Enum(values.drop_nulls())
        numbers = cells.alias("cell").cast(kind).to_physical()
        codes[cells.name] = numbers.fill_null(len(kind.categories)).to_numpy()
    return codes


def _regrouped(batches: Iterator[pa.Table], most: int) -> Iterator[list[pa.Table]]:
    group: list[pa.Table] = []
    rows = size = 0
    for batch in batches:
        while batch.num_rows:
            head, batch = batch.slice(0, most - rows), batch.slice(min(most - rows, batch.num_rows))
            group.append(head)
            rows, size = rows + head.num_rows, size + head.nbytes
            if rows == most or size > MAX_SHARD_BYTES:
                yield group
                group, rows, size = [], 0, 0
    if group:
        yield group


def _coded(batches: list[pa.Table], names: list[str], part: str) -> list[Column]:
    steps = sum(batch.num_rows for batch in batches) * len(names)
    chunks = in_threads(lambda at: _dictionary_chunks(batches, at), range(len(names)), steps)
    dictionaries = [[chunk.dictionary.cast(pa.large_string()) for chunk in one] for one in chunks]
    texts = pl.Series(pa.chunked_array([one for column in dictionaries for one in column]))
    ends = np.cumsum([sum(map(len, column)) for column in dictionaries])
    if len(oversized := (texts.str.len_bytes() > MAX_CELL_BYTES).arg_true()):
        raise oversized_cell(part, names[np.searchsorted(ends, oversized[0], side="right")])
    texts = pl.DataFrame({"text": texts}).select(tidy(pl.col("text"))).to_series()
    starts = [0, *ends[:-1]]
    return in_threads(
        lambda at: _column(texts[int(starts[at]) : int(ends[at])], chunks[at], steps),
        range(len(names)),
        steps,
    )


def _dictionary_chunks(batches: list[pa.Table], at: int) -> list[pa.DictionaryArray]:
    chunks = [chunk for batch in batches for chunk in batch.column(at).chunks if len(chunk)]
    return [
        chunk if pa.types.is_dictionary(chunk.type) else chunk.dictionary_encode()
        for chunk in chunks
    ]


@Kernel
def _recode(indices: Numbers, code_of: Codes, codes: Codes, tallies: Units) -> None:
    """Four tallies take turns, or a common value's would wait on itself."""
    for row in range(len(indices)):
        code = code_of[np.uint32(indices[row])]
        codes[row] = code
        tallies[code, row & 3] += 1


def _column(texts: pl.Series, chunks: list[pa.DictionaryArray], steps: int) -> Column:
    """`texts` are the chunks' dictionaries, end to end and tidied."""
    values, code_of = _distinct(texts)
    missing = len(values)
    codes = np.empty(sum(map(len, chunks)), code_type(missing))
    tallies = np.zeros((missing + 1, 4), np.int64)
    row = start = 0
    for chunk in chunks:
        size = len(chunk.dictionary)
        indices = chunk.indices.cast(pa.int32())
        indices = indices.fill_null(size) if indices.null_count else indices
        table = np.append(code_of[start : start + size], missing).astype(codes.dtype)
        _recode.sized(steps)(indices.to_numpy(), table, codes[row : row + len(chunk)], tallies)
        row, start = row + len(chunk), start + size
    counts = tallies.sum(axis=1)
    used = counts > 0
    if not used[:missing].all():  # a dictionary may hold values of other shards' rows
        codes = (np.cumsum(used) - 1).astype(code_type(int(used[:missing].sum()))).take(codes)
        values = values.filter(used[:missing])
    return Column(values, counts[used], codes)


def _distinct(texts: pl.Series) -> tuple[pl.Series, Codes]:
    """Also each text's position among them, null's being the one past the last."""
    if len(texts) > _FEW_TEXTS:
        coded = call_function("dictionary_encode", [texts.to_arrow()])
        values, positions = pl.Series(coded.dictionary), pl.Series(coded.indices)
        if len(values) <= MAX_ENUM_VALUES:
            positions = (values.rank() - 1).cast(pl.Int32).gather(positions)
            values = values.sort()
        return values, positions.fill_null(len(values)).to_numpy()
    listed = texts.to_list()
    ordered = sorted(set(listed) - {None})
    position = {text: at for at, text in enumerate([*ordered, None])}
    return pl.Series(ordered, dtype=pl.String), np.array([position[t] for t in listed], np.int32)


def _stored(store: Store, columns: dict[str, Column], list_columns: list[str]) -> Entry:
    names, row_count = list(columns), len(next(iter(columns.values())).codes)
    sizes = [len(column.counts) for column in columns.values()]
    values = pl.DataFrame(
        {
            "dimension": pl.Series(names).gather(np.repeat(np.arange(len(names)), sizes)),
            "value": pl.concat([column.listed() for column in columns.values()], rechunk=True),
            "count": np.concatenate([column.counts for column in columns.values()]),
        }
    )
    codes = {name: column.codes for name, column in columns.items()}
    spelled = values["value"].fill_null("")
    facts = {"rows": row_count, "columns": names, "list_columns": sorted(list_columns)}
    key = fingerprints.of_content(
        [STAGE, VERSION, facts, sizes],
        spelled.str.len_bytes().to_numpy(),
        spelled.str.join("").item().encode(),
        *codes.values(),
    )

    def build(draft: Draft) -> Facts:
        cells = CodedTable({name: column.cells() for name, column in columns.items()})
        write_coded(draft, ROWS, cells, tables.rows(names))
        draft.write(VALUES, values, tables.values(row_count))
        return facts | {"values": values.height}

    entry, _ = store.find_or_put(STAGE, key, build)
    _remember_values(store, entry, values)
    store.memo.keep(entry.address, codes, sum(one.nbytes for one in codes.values()))
    return entry


def _remember_values(store: Store, entry: Entry, values: pl.DataFrame) -> None:
    string_view_bytes = 32 * values.height  # which estimated_size leaves out
    store.memo.keep(
        f"{entry.address}/{VALUES}", values, values.estimated_size() + string_view_bytes
    )
