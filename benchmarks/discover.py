"""`discover` beside pysubgroup, on rows held out; and on a wide and a tall table."""

import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import mean, median

import numpy as np
import polars as pl
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import fuzzyrules
from benchmarks import processes
from benchmarks.tables import MissingTableError, Tables
from benchmarks.timing import Contestant, race, verdict

PEER_PYTHON = Path(sys.prefix, "pysubgroup/bin/python")
SEARCHES = ("BeamSearch", "Apriori", "DFS")
TRAINING_SHARE = 0.7
QUESTIONS = {
    "bank.csv": ("y", "yes"),
    "credit.g.arff": ("class", "bad"),
    "mushroom.csv.gz": ("class", "poisonous"),
    "adult.csv.gz": ("income", ">50K"),
}


def beside_pysubgroup(tables: Tables, repeats: int) -> None:
    """Each repeat is another seeded split. Both go from a CSV file to ten rules, after imports."""
    if not PEER_PYTHON.exists():
        raise MissingTableError("pysubgroup is not installed; `make bench` installs it")
    for name, (column, value) in QUESTIONS.items():
        table = _read(tables, name)
        splits = [_compare(tables.scratch, table, column, value, seed) for seed in range(repeats)]
        print(f"  {name}: {column}={value}")
        seconds, areas, kept = {}, {}, {}
        for who in ("fuzzyrules", *SEARCHES):
            times, aucs, lifts = zip(*(split[who] for split in splits), strict=True)
            seconds[who], areas[who], lifts = median(times), mean(aucs), np.concatenate(lifts)
            kept[who] = (lifts > 1).mean()
            print(
                f"    {who:<12}{seconds[who]:6.2f} s, AUC {areas[who]:.3f}, "
                f"{(lifts > 1).sum()} of {len(lifts)} rules keep a lift above 1"
            )
        verdict("share of our rules that keep a lift above 1", kept["fuzzyrules"], least=0.9)
        verdict("our AUC ÷ its best", areas["fuzzyrules"] / max(map(areas.get, SEARCHES)), least=1)
        fastest = min(SEARCHES, key=seconds.get)
        verdict("times faster after the imports", seconds[fastest] / seconds["fuzzyrules"], least=1)
        _as_processes(tables.scratch, fastest, column, value, repeats)


def _as_processes(scratch: Path, search: str, column: str, value: str, repeats: int) -> None:
    """What a user waits for, on the last split: starting Python and the imports too."""
    train, folder = scratch / "train.csv", scratch / "us"
    ours = processes.command(folder, "discover", train, "--target", f"{column}={value}")
    contestants = {
        "fuzzyrules, as a process": Contestant(ours, before=partial(shutil.rmtree, folder, True)),
        f"{search}, as a process": Contestant(partial(_peer, search, train, column, value)),
    }
    we, they = race(contestants, repeats).values()
    verdict("times faster as a process", they.seconds / we.seconds, least=1)


def _peer(*arguments: object) -> None:
    script = Path(__file__).with_name("pysubgroup_peer.py")
    subprocess.run([PEER_PYTHON, script, *arguments], check=True, capture_output=True)


def _read(tables: Tables, name: str) -> pl.DataFrame:
    store = tables.scratch / "read"
    fuzzyrules.mine(tables.find(name), store=store, rules=False, max_level=1)
    return fuzzyrules.show(store=store, stage="load").rows.select(pl.exclude("file", "row"))


def _compare(scratch: Path, table: pl.DataFrame, column: str, value: str, seed: int) -> dict:
    """Return each contestant's seconds, its AUC and its rules' lifts on the rows held out."""
    table, size = (
        table.sample(fraction=1, shuffle=True, seed=seed),
        int(TRAINING_SHARE * len(table)),
    )
    train, everything, out = scratch / "train.csv", scratch / "all.csv", scratch / "peer.npz"
    table.write_csv(everything)
    table.head(size).write_csv(train)
    is_target = (table[column] == value).to_numpy()

    def judged(seconds: float, held: np.ndarray) -> tuple:
        model = LogisticRegression(max_iter=1000).fit(held[:size], is_target[:size])
        area = roc_auc_score(is_target[size:], model.decision_function(held[size:]))
        # A rule that holds in no such row counts as having lost its lift.
        rates = is_target[size:] @ held[size:].astype(int) / held[size:].sum(axis=0).clip(1)
        return seconds, area, rates / is_target[size:].mean()

    discover = partial(fuzzyrules.discover, train, target=f"{column}={value}")
    if not seed:
        discover()  # to warm up; each call has an empty store of its own
    started = time.perf_counter()
    result = discover()
    seconds, matches = time.perf_counter() - started, fuzzyrules.apply(everything, result)
    held = np.zeros((len(table), result.rules.height), bool)
    held[matches["row"] - 1, matches["rule"] - 1] = True
    figures = {"fuzzyrules": judged(seconds, held)}
    for search in SEARCHES:
        _peer(search, train, column, value, everything, out)
        figures[search] = judged(float(np.load(out)["seconds"]), np.load(out)["held"])
    return figures


def at_scale(tables: Tables, repeats: int) -> None:
    """The whole command with no flags, with a target, and with ramps too."""
    random = np.random.default_rng(0)
    cells = random.random((20_000, 200)) < 0.5
    cells[:, 0] = random.random(20_000) < np.where(cells[:, 1] & cells[:, 2], 0.6, 0.2)
    wide, tall = tables.scratch / "wide.csv", tables.scratch / "tall.csv"
    pl.DataFrame(np.where(cells, "yes", "no")).write_csv(wide)
    tables.read("adult").sample(1_000_000, with_replacement=True, seed=0).write_csv(tall)
    folder, contestants = tables.scratch / "us", {}
    for path, target in ((wide, "column_0"), (tall, "income")):
        for flags in ([], ["--target", target], ["--target", target, "--fuzzy"]):
            work = processes.command(folder, "discover", path, *flags)
            clear = partial(shutil.rmtree, folder, ignore_errors=True)
            contestants[" ".join([path.stem, *flags]).replace("--target ", "")] = Contestant(
                work, before=clear
            )
    race(contestants, min(repeats, 3))
