"""The --out folder: replaced as a whole or not at all, and never at the cost of a user's file."""

import fcntl
import json
import os
import shutil
import stat
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.store import atomic
from fuzzyrules.store.upgrade import upgraded
from fuzzyrules.tasks.session import log

MANIFEST = "manifest.json"
REPORT = "report.html"
ALWAYS = ("itemsets.parquet", "rules.parquet", "dimensions.parquet", MANIFEST)


@dataclass(frozen=True)
class Folder:
    """An output folder, which holds only the last run. `str` gives its path as it was typed."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    @property
    def location(self) -> str:
        """The absolute path, as manifests record it."""
        return str(self.path.absolute())

    def check(self, store: Path, names: tuple[str, ...]) -> None:
        """Refuse a place where these files cannot be published, or not without harm."""
        out = self.path.resolve()
        inner = f"give --out a folder of its own, such as {out / 'rules'}"
        existing = next(folder for folder in (out, *out.parents) if folder.exists())
        if not existing.is_dir():
            raise SettingsError(f"{existing} is a file; give --out a folder.")
        if Path.cwd().is_relative_to(out) or store.resolve().is_relative_to(out) or out.is_mount():
            raise SettingsError(
                f"{out} is replaced as a whole, so it cannot be a mount point or hold the "
                f"working folder or the store; {inner}."
            )
        if out.is_relative_to(store.resolve()):
            raise SettingsError(f"{out} is inside the store; give --out a folder outside it.")
        if not os.access(out.parent if existing == out else existing, os.W_OK):
            raise SettingsError(f"The folder above {out} is not writable; give another --out.")
        if existing == out and not os.access(out, os.R_OK | os.W_OK | os.X_OK):
            raise SettingsError(
                f"{out} is not writable; change its permissions, or give another --out."
            )
        if mount := next(filter(os.path.ismount, _folders_in(out)), None):
            raise SettingsError(
                f"{out} is replaced as a whole, yet holds the mount {mount}; {inner}."
            )
        ours = _ours(out)
        if foreign := [name for name in names if name not in ours and os.path.lexists(out / name)]:
            raise SettingsError(
                f"{out / foreign[0]} was not written by fuzzyrules; move it away, or {inner}."
            )
        replaced = [out, *(out / name for name in sorted(ours))]
        if protected := next(filter(_is_protected, replaced), None):
            raise SettingsError(
                f"Only its owner may replace {protected}, as the folder above it has the sticky "
                "bit; run as that user, or give another --out."
            )

    def replace(
        self, run: Manifest, store: Path, files: Mapping[str, Path | bytes], keep: int | None
    ) -> None:
        """Publish a run's files, all or none. `keep` limits the runs that a `Prefix` retains."""
        out = self.path.resolve()
        out.parent.mkdir(parents=True, exist_ok=True)
        with _locked(out.parent):
            staging = _staging(out)
            atomic.settle_exchange(staging, out)
            Folder(out).check(store, tuple(files))
            _clear(staging, out)
            try:
                staging.mkdir()
                if out.exists():
                    _copy_permissions(out, staging)  # first, as new files may inherit from them
                _fill(staging, files)
                if out.exists():
                    _link_foreign_files(out, staging)
                    has_same_owners = _owners(staging) == _owners(out)
                    _swap(staging, out)
                    if not has_same_owners:
                        _republish_in(staging, out, files)
                else:
                    staging.rename(out)
            finally:
                _clear(staging, out)

    def discard(self, run_ids: Collection[str]) -> None:
        """Delete what these failed runs left. Here the next `replace` does that."""

    def repair(self) -> None:
        """Undo or finish a `replace` that a kill cut short."""
        if (out := self.path.resolve()).parent.is_dir():
            with _locked(out.parent):
                atomic.settle_exchange(_staging(out), out)

    def exists(self) -> bool:
        return self.path.is_dir()

    def current(self) -> Manifest | None:
        """Return the manifest of the published run. A `Prefix` gives only part of it."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            manifest = json.loads((self.path / MANIFEST).read_bytes())
            return upgraded(manifest) if manifest["run_id"] else None
        return None

    @contextmanager
    def as_folder(self) -> Iterator[tuple[Path, str]]:
        """Yield a folder with that run's files, and the name that messages give to their place."""
        yield self.path, str(self.path)


def _staging(out: Path) -> Path:
    return out.with_name(f".{out.name}.fuzzyrules-staging")


def _is_protected(path: Path) -> bool:
    """Whether a sticky folder, such as /tmp, keeps us from replacing this."""
    if not os.path.lexists(path) or not (above := path.parent.stat()).st_mode & stat.S_ISVTX:
        return False
    return os.geteuid() not in (0, above.st_uid, path.lstat().st_uid)


def _copy_permissions(out: Path, staging: Path) -> None:
    old = out.stat()
    with suppress(OSError):  # only root may set the owner, and only a member the group
        os.chown(staging, -1, old.st_gid)
        os.chown(staging, old.st_uid, -1)
    shutil.copystat(out, staging)


def _folders_in(root: Path) -> Iterator[str]:
    return (folder for folder, _, _ in os.walk(root))


def _owners(root: Path) -> set[tuple[int, int]]:
    return {(folder.st_uid, folder.st_gid) for folder in map(os.stat, _folders_in(root))}


def _fill(folder: Path, files: Mapping[str, Path | bytes]) -> None:
    # The manifest goes first, so that files left by a kill are recognised as ours.
    for name in sorted(files, key=lambda name: name != MANIFEST):
        _write(folder / name, files[name])


def _swap(staging: Path, out: Path) -> None:
    atomic.exchange(staging, out)
    _restore_user_files(staging, out)


def _republish_in(original: Path, out: Path, files: Mapping[str, Path | bytes]) -> None:
    """Keep an owner that we cannot set, by refilling the original folder and swapping it back."""
    try:
        for name in [*_ours(original) - {MANIFEST}, *_ours(original) & {MANIFEST}]:
            (original / Path(name).name).unlink(missing_ok=True)
        _fill(original, files)
        _swap(original, out)
    except OSError as error:  # the result is published by now
        log.warning("%s lost its owner or group (%s); set them with chown.", out, error.strerror)


def _ours(folder: Path) -> set[str]:
    """Return the names of the files that the folder's manifest lists as published."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        names = manifest["published"] if "run_id" in manifest else ()
        return {name for name in names if not (folder / name).is_dir()}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _write(path: Path, content: Path | bytes) -> None:
    if isinstance(content, Path):
        shutil.copyfile(content, path)
    else:
        path.write_bytes(content)
    with path.open("rb") as file:
        os.fsync(file.fileno())


def _link_foreign_files(out: Path, staging: Path) -> None:
    """Hard-link the user's files, so that they are in the folder all through the swap."""
    ours = _ours(out)
    shutil.copytree(
        out,
        staging,
        symlinks=True,
        ignore=lambda folder, _: ours if Path(folder) == out else (),
        copy_function=_link,
        dirs_exist_ok=True,
    )


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:  # another user's file, or a file system with no hard links
        shutil.copy2(source, target)


def _restore_user_files(old: Path, out: Path) -> None:
    """Put the user's own folders back in place of their copies, as a shell may be inside one.

    Also restore any file that was saved again between its linking and the swap.
    """
    ours = _ours(old)
    for path in [path for path in old.iterdir() if not path.is_symlink()]:
        home = out / path.name
        with suppress(OSError):  # a read-only folder cannot move, and its copy serves
            if path.is_dir():
                atomic.exchange(path, home)
            elif path.name not in ours and path.stat().st_mtime_ns > home.stat().st_mtime_ns:
                path.replace(home)


def _clear(staging: Path, out: Path) -> None:
    """Remove a half-made or superseded folder. A user's file that is only there is moved back."""
    if not staging.exists():
        return
    for folder in _folders_in(staging):
        if not os.access(folder, os.W_OK):
            os.chmod(folder, 0o700)
    ours = _ours(staging) | {MANIFEST}
    for path in sorted(staging.rglob("*"), reverse=True):
        home = out / path.relative_to(staging)
        if not (path.parent == staging and path.name in ours) and not os.path.lexists(home):
            home.parent.mkdir(parents=True, exist_ok=True)
            path.rename(home)
    for name in ours - {MANIFEST}:  # before the manifest that tells whose they are
        (staging / Path(name).name).unlink(missing_ok=True)
    shutil.rmtree(staging)
