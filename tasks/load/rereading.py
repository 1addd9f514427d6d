"""Which parsed files must be read again, judged by their first stored rows.

A guess may be overruled by the source's other files, or may be one that an older release got wrong.
"""

from collections import Counter
from functools import lru_cache
from pathlib import Path
from statistics import mode

import polars as pl

from fuzzyrules.schemas.manifest import ParsedPart
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.sources import orange
from fuzzyrules.sources.layout import SAMPLE_ROWS
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.load.parsing import ParseJob
from fuzzyrules.tasks.table.storage.stored_rows import ROWS, SHARDS

_SAMPLE_COLUMNS = 8


def may_be_misread(store: Store, job: ParseJob, part: ParsedPart) -> bool:
    """Whether a release without `note_data` cached this part, and may have read it wrongly.

    Raising the stage's version would have every file of every store read again.
    """
    kind = part["detected"].get("format")
    if "note_data" in part or not job.key or not part["rows"]:
        return False
    if kind == "baskets":  # its separator came from the first lines, even if they showed none
        is_guessed = job.settings.separator is None and part["rows"] > SAMPLE_ROWS
        return is_guessed and not _is_split(store, part)
    if kind in ("csv", "excel") and not job.settings.baskets:  # Orange's header was data
        partition = getattr(job.part, "partition", {})
        first = _first_rows(store, part).row(0, named=True)
        cells = [str(cell or "") for name, cell in first.items() if name not in partition]
        names = [*part["columns"], *part.get("dropped", ())]
        names = [name for name in names if name not in partition]
        return orange.may_be_header_row(cells) or orange.has_prefixes(names)
    return kind == "arff"  # KEEL's <null> was text


def reconcile_separators(
    store: Store, jobs: list[ParseJob], parts: list[ParsedPart]
) -> tuple[list[ParseJob], dict[int, Note]]:
    """Compare the separators that files of baskets were guessed to have.

    As in a single file, spaces separate whole numbers only if the baskets are not mostly words.
    Return the jobs that follow this rule, and by position a note for each file that differs.
    """
    guesses = {
        position: str(part["detected"]["separator"])
        for position, part in enumerate(parts)
        if part["detected"].get("format") == "baskets" and part["rows"] and len(parts) > 1
    }
    commonest = mode(guesses.values() or [""])
    # A guess does not matter for a file whose baskets have one item each.
    others = (parts[position] for position, mark in guesses.items() if mark != commonest)
    if not any(commonest == " " or _is_split(store, part) for part in others):
        return jobs, {}
    split = {n: mark for n, mark in guesses.items() if _is_split(store, parts[n])}
    with_words = {position for position in guesses if _has_words(store, parts[position])}
    rows = Counter[str]()
    for position, mark in split.items():
        rows[mark] += parts[position]["rows"]
    rows_of_words = sum(parts[n]["rows"] for n in with_words if guesses[n] != " ")
    are_mostly_words = rows_of_words > rows[" "]
    marks = {*guesses.values()} - ({" "} if are_mostly_words else set())
    usual = max(sorted(marks), key=rows.__getitem__)
    jobs, notes = list(jobs), {}
    for position, mark in split.items():
        if mark == " " and are_mostly_words and position not in with_words:
            jobs[position] = jobs[position].with_separator(usual)
            notes[position] = note("separator_of_other_files", {"separator": "space"})
        elif mark != usual:
            fix = {"separator": {" ": "space", "\t": "tab"}.get(usual, usual)}
            notes[position] = note("separators_differ", fix, taken=mark, usual=usual)
    return jobs, notes


def _has_words(store: Store, part: ParsedPart) -> bool:
    items = _first_rows(store, part).to_series().explode().cast(pl.String)
    return bool(items.str.contains(r"[^\d ]").any())


def _is_split(store: Store, part: ParsedPart) -> bool:
    """Whether one of a file's first baskets has several items."""
    return bool((_first_rows(store, part).to_series().list.len() > 1).any())


def _first_rows(store: Store, part: ParsedPart) -> pl.DataFrame:
    path = store.get(SHARDS, part["shards"][0]).folder / ROWS
    shard = _first_columns(path, None if "offset" in part else SAMPLE_ROWS)
    return shard.slice(part.get("offset", 0), min(part["rows"], SAMPLE_ROWS))


@lru_cache(maxsize=1)  # the files of a pack ask in turn
def _first_columns(path: Path, rows: int | None) -> pl.DataFrame:
    table = pl.scan_parquet(path, glob=False, hive_partitioning=False).slice(0, rows)
    return table.select(pl.selectors.by_index(range(_SAMPLE_COLUMNS), require_all=False)).collect()
