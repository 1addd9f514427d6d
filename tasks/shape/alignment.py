"""Lining up files whose columns differ, as they do when a source changes over time."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from fuzzyrules.schemas.errors import ContractError, InputError
from fuzzyrules.schemas.manifest import InputRecord
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.table.building import table_of
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.text.words import files_in_words, short_names


class UnlikeFilesError(InputError):
    """The files of a source are not one table."""

    def __init__(self, message: str, parts: Sequence[InputRecord] = ()) -> None:
        super().__init__(message)
        self.parts = list(parts)


@dataclass(frozen=True)
class Alignment:
    """The columns of all files. Names that differ only in letter case are one column."""

    inputs: list[InputRecord]
    renames: dict[str, str] = field(default_factory=dict)

    @cached_property
    def parts(self) -> list[InputRecord]:
        """The inputs that have rows."""
        return [part for part in self.inputs if part["rows"]]

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """The table's name for each name in a file: the first spelling that was seen."""
        headers = list(dict.fromkeys(tuple(part["columns"]) for part in self.parts))
        folded = [Counter(name.casefold() for name in header) for header in headers]
        case_sensitive = {name for names in folded for name, times in names.items() if times > 1}
        first: dict[str, str] = {}
        spellings = {
            name: name
            if name.casefold() in case_sensitive
            else first.setdefault(name.casefold(), name)
            for header in headers
            for name in header
        }
        return {name: self.renames.get(column, column) for name, column in spellings.items()}

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self._spellings.values()))

    def names(self, header: Sequence[str]) -> dict[str, str]:
        """Map the table's columns that a file has to the file's own names for them."""
        return {self._spellings[name]: name for name in header}

    def table(self, store: Store, cleaning: Cleaning) -> Table:
        return table_of(store, self.inputs, self.columns, self.names, cleaning)

    def lacking(self, columns: Iterable[str]) -> dict[str, list[int]]:
        """Return the files that lack each of these columns, if any do."""
        lacking: dict[str, list[int]] = {name: [] for name in columns}
        for number, part in enumerate(self.parts):
            if len(part["columns"]) < len(self.columns):
                for name in lacking.keys() - self.names(part["columns"]):
                    lacking[name].append(number)
        return {name: parts for name, parts in lacking.items() if parts}

    def _files(self, parts: Iterable[int]) -> list[str]:
        names = short_names([part["name"] for part in self.parts])
        return [names[part] for part in parts]

    def require(self, columns: Iterable[str], by: str, fix: str) -> None:
        for name, parts in self.lacking(columns).items():
            files = files_in_words(self._files(parts))
            raise ContractError(
                f"{by} requires the column {name!r}, which is not in {files}; add it, or {fix}."
            )

    def refuse_unlike_files(self) -> None:
        """Refuse a file that has under half of the columns of the commonest header."""
        by_header: dict[tuple[str, ...], list[InputRecord]] = {}
        for part in self.parts:
            by_header.setdefault(tuple(sorted(self.names(part["columns"]))), []).append(part)
        usual, (example, *_) = max(
            by_header.items(),
            key=lambda pair: (len(pair[1]), sum(part["rows"] for part in pair[1])),
        )
        for header, (part, *_) in by_header.items():
            if 2 * len(lacking := sorted(set(usual).difference(header))) > len(usual):
                raise UnlikeFilesError(
                    f"{part['name']} lacks {len(lacking)} of the {len(usual)} columns of "
                    f"{Path(example['name']).name} ({listing(lacking)}); "
                    "fix its header, or take it out of the source. If the files are related "
                    "tables, `fuzzyrules init` on their folder joins them as lookups.",
                    self.parts,
                )

    def notes(self, mined: Iterable[str]) -> Iterator[Note]:
        by_files: dict[tuple[int, ...], list[str]] = {}
        for name, parts in self.lacking(name for name in mined if name in self.columns).items():
            by_files.setdefault(tuple(parts), []).append(name)
        for numbers, names in by_files.items():
            yield note("columns_lacking", columns=names, files=self._files(numbers))
