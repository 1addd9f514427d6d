"""Finding and adding entries, on behalf of one run."""

import errno
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fuzzyrules.schemas.errors import StoreError
from fuzzyrules.store import atomic, layout
from fuzzyrules.store.entries import (
    DamagedEntryError,
    Draft,
    Entry,
    Facts,
    Stage,
    address_of,
    read_entry,
)
from fuzzyrules.store.memo import Memo

CLAIMS = "claims"


@dataclass
class Store:
    """One run's access to the store. It pickles, so that Dask workers can act for the run."""

    root: Path
    work: Path
    """The run's folder. It holds drafts, and the claims that protect its entries from gc."""
    dry: bool = False
    """New entries then stay in `work`, and the store itself is only read."""
    memo: Memo = field(default_factory=Memo)
    damage: dict[str, str] = field(default_factory=dict)
    """The fault of each damaged entry, by its address."""
    _intact: dict[str, Entry[Any]] = field(default_factory=dict)
    _claimed: set[str] = field(default_factory=set)

    def __reduce__(self) -> tuple[type["Store"], tuple[Path, Path, bool]]:
        return Store, (self.root, self.work, self.dry)

    def peek(self, stage: Stage[Facts], key: str) -> Entry[Facts] | None:
        """Read an entry's record without checking its files, to decide whether to `find` it."""
        try:
            return read_entry(self.root, stage, key)
        except DamagedEntryError:
            return None

    def find(self, stage: Stage[Facts], key: str) -> Entry[Facts] | None:
        """Return the entry if it is there and undamaged, and protect it from gc during the run."""
        address = address_of(stage, key)
        if address not in self._intact:
            self._claim(address)
            try:
                if (entry := read_entry(self.root, stage, key)) is None:
                    return None
                entry.check_files()
            except DamagedEntryError as error:
                self.damage[address] = str(error)
                return None
            self._intact[address] = entry
        return self._intact[address]

    def get(self, stage: Stage[Facts], key: str) -> Entry[Facts]:
        """Return an entry that an earlier stage of this run has found or made."""
        if (entry := self.find(stage, key)) is None:
            raise StoreError(f"{address_of(stage, key)} was damaged during the run; run again.")
        return entry

    def keys(self, stage: str) -> list[str]:
        """List a stage's keys, the newest first."""
        dated = []
        for folder in (self.root / layout.STAGES / stage).glob("*"):
            try:
                dated.append((folder.stat().st_mtime_ns, folder.name))
            except FileNotFoundError:  # gc took it just now
                continue
        return [key for _, key in sorted(dated, reverse=True)]

    def put(
        self,
        stage: Stage[Facts],
        key: str,
        build: Callable[[Draft], Facts],
        *,
        replace: bool = False,
    ) -> Entry[Facts]:
        """Build an entry. `build` writes its tables to the draft, and returns its facts."""
        draft = Draft(stage, key, self.work / atomic.unique_name())
        draft.folder.mkdir()
        address = address_of(stage, key)
        try:
            facts, folder = draft.seal(build(draft)), self.root / address
            if self.dry:
                folder = draft.folder.rename(self.work / atomic.unique_name())
            elif winner := self._move_into_place(draft, replace):
                return winner
        finally:
            shutil.rmtree(draft.folder, ignore_errors=True)
        entry = self._intact[address] = Entry(stage, key, folder, draft.hashes, facts)
        return entry

    def find_or_put(
        self, stage: Stage[Facts], key: str, build: Callable[[Draft], Facts]
    ) -> tuple[Entry[Facts], bool]:
        """Return the entry, building it if it is absent, and whether it was cached."""
        if entry := self.find(stage, key):
            return entry, True
        return self.put(stage, key, build), False

    def _move_into_place(self, draft: Draft, replace: bool) -> Entry[Any] | None:
        """Move a draft into the store. If another run got there first, return its entry."""
        address = address_of(draft.stage, draft.key)
        self._claim(address)
        target = self.root / address
        target.parent.mkdir(exist_ok=True)
        try:
            draft.folder.rename(target)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
            if not replace and (winner := self.find(draft.stage, draft.key)):
                return winner
            atomic.exchange(draft.folder, target)
        return None

    def _claim(self, address: str) -> None:
        if not self.dry and address not in self._claimed:
            with layout.locked(self.root), (self.work / CLAIMS).open("ab") as claims:
                claims.write(f"{address}\n".encode())
            self._claimed.add(address)
