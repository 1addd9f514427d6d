"""What must hold of a store and of an output folder, whatever has happened to a run."""

import json

import polars as pl
from blake3 import blake3

# The paper's example with λ = 3: its itemsets, and its rules of confidence 0.5, by β.
ANSWERS = {"2,2,1.5": (6 + 6 + 2, 21), "1": (10 + 23 + 16, 93)}
OLD, NEW = ANSWERS
USERS_FILES = {"notes.txt": b"mine", "plots/lift.svg": b"mine"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def whole_entries(store):
    """The address of every entry, each of which must be whole."""
    found = set()
    for folder in store.glob("stages/*/*"):
        files = contents(folder)
        hashes = json.loads(files.pop("entry.json"))["files"]
        assert {name: blake3(file).hexdigest() for name, file in files.items()} == hashes
        found.add(folder.relative_to(store).as_posix())
    return found


def published(out):
    """The β of the one run that all the folder's files come from."""
    manifest = json.loads((out / "manifest.json").read_bytes())
    beta = ",".join(map(str, manifest["settings"]["beta"]))
    sizes = tuple(pl.read_parquet(out / f"{name}.parquet").height for name in ("itemsets", "rules"))
    assert sizes == (manifest["itemsets"], manifest["rules"]) == ANSWERS[beta]
    assert pl.read_parquet(out / "dimensions.parquet").height == 7
    return beta


def run_in(out):
    return json.loads((out / "manifest.json").read_bytes())["run_id"]


def users_files(out):
    ours = json.loads((out / "manifest.json").read_bytes())["published"]
    return {name: file for name, file in contents(out).items() if name not in ours}
