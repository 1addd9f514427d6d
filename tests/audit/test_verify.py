import shutil

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules import verify
from tests.audit.faults import claim_settings, miswrite
from tests.paths import DATA


@pytest.fixture
def store(paper, tmp_path):
    return shutil.copytree(paper, tmp_path / "store")


def first(column, value):
    changed = pl.when(pl.int_range(pl.len()) == 0).then(value).otherwise(column).alias(column)
    return lambda table: table.with_columns(changed)


def test_a_sound_run(paper, command):
    code, found = command("verify", "--store", paper, "--json")
    assert (code, found["recounted"], found["sampled"]) == (0, 11 + 13 + 2, False)
    assert all(found["checks"].values())


def test_every_damaged_file_is_named_and_the_suggested_rerun_fixes_it(store, command):
    files = [file for stage in fuzzyrules.show(store=store)["stages"] for file in stage["files"]]
    for file in files[::2]:
        (store / file).unlink()
    for file in files[1::2]:
        (store / file).write_bytes((store / file).read_bytes()[:-1])
    code, screen = command("verify", "--store", store)
    assert code == 1
    assert all(file in screen for file in files)
    advice = screen.split("files: fuzzyrules ")[1].splitlines()[0]
    assert command(*advice.split(), "--direct")[0] == 0
    assert all(verify(run, store=store) for run in fuzzyrules.runs(store=store)["run_id"])


@pytest.mark.parametrize(
    ("stage", "name", "change", "told"),
    [
        ("level-1", "candidates", first("count", 4), "A=A1 has count 4, but the rows give 5"),
        ("level-1", "candidates", first("frequent", False), "frequent false, but the rows give"),
        ("level-3", "candidates", first("support", 1), "has support 1, but the rows give 1.5"),
        ("level-2", "candidates", first("count", 11), "count_is_at_most_n"),
        ("level-2", "candidates", lambda table: table[1:], "it has 12 rows, not 13"),
        ("rules", "rules", first("confidence", 0.9), "A=A1 ⇒ E=E1 has confidence 0.9"),
        ("rules", "rules", first("confidence", 1.1), "confidence fails in_range(0, 1)"),
        ("publish", "itemsets", first("count", 6), "A=A1 has count 6, but the rows give 5"),
    ],
)
def test_a_wrong_table_under_the_right_hash(store, stage, name, change, told):
    file = miswrite(store, stage, f"{name}.parquet", change)
    verification = verify(store=store)
    assert (verification.ok, verification.checks["hashes"]) == (False, True)
    assert verification.problems[0].startswith(file)
    assert told in verification.problems[0]


def test_a_value_that_the_items_lack(store):
    def stray(table):
        return first("A", pl.lit("A9"))(table.cast(pl.String))

    (rows,) = store.glob("stages/*/*/rows.parquet")
    miswrite(store, rows.parent.parent.name, rows.name, stray)
    assert "its items of A and the rows differ in 'A9'" in verify(store=store).problems[0]


def test_an_altered_manifest_fails_even_where_an_older_run_is_sound(store, command):
    run_id = fuzzyrules.rerun(min_confidence=0.8, store=store).run_id
    path = store / "runs" / f"{run_id}.json"
    path.write_text(path.read_text().replace('"rules": 4', '"rules": 5'))
    for run in ("latest", run_id):
        code, screen = command("verify", run, "--store", store)
        assert code == 1
        assert f"runs/{run_id}.json" in screen


def test_adult_with_labels_and_cuts_is_sampled_by_seed(tmp_path):
    store = tmp_path / "adult"
    fuzzyrules.mine(DATA / "adult.toml", store=store, out=None, report=False, max_level=2)
    verification = verify(store=store)
    assert (verification.ok, verification.sampled) == (True, True)
    halved = lambda table: table.with_columns(pl.col("support") / 2)  # noqa: E731
    miswrite(store, "level-2", "candidates.parquet", halved)
    once, again, other = (verify(store=store, seed=seed).problems for seed in (1, 1, 2))
    assert once == again != other


@pytest.mark.parametrize(("cuts", "ok"), [(None, False), ([1, 2, 3], True)])
def test_a_column_left_out_must_have_too_many_values_or_labels(store, cuts, ok):
    rows = pl.DataFrame({"a": ["x", "y", "x"], "b": [1, 2, 3]})
    fuzzyrules.mine(rows, store=store, lambda_=2, columns={"b": {"cuts": cuts} if cuts else {}})
    claim_settings(store, **{"lambda": 3})
    problems = verify(store=store).problems
    assert problems == [] if ok else "b is left out, but the rows give n(D) = 3" in problems[0]
