"""The TOML file that init writes."""

import tomllib

import polars as pl
import pytest

import fuzzyrules
from tests.paths import PAPER, shared
from tests.sources.reading import CASES
from tests.tasks.compare.month import Month, failed, flights, with_typo


def started(source, folder, **settings):
    """Return the file's settings, and what it mines."""
    file = fuzzyrules.init(source, folder / "job.toml", **settings)
    return tomllib.loads(file.read_text()), fuzzyrules.mine(
        file, store=folder / "store", report=False
    )


@pytest.mark.parametrize(
    ("name", "wanted", "rows"),
    [
        ("order-lines.csv", {"group_by": "order", "items": "product"}, 6),
        ("counts.csv", {"row_weight": "Freq"}, 200),
        ("one-hot.csv", {"one_hot": True}, 400),
    ],
)
def test_it_finds_the_shape(tmp_path, name, wanted, rows):
    written, result = started(CASES / name, tmp_path)
    assert written.items() >= wanted.items()
    assert result.manifest["rows"] == rows
    assert result.rules.height


@pytest.mark.parametrize(
    ("name", "column", "key"),
    [
        ("money.csv", "price", "labels"),
        ("times.csv", "when", "parts"),
        ("id-lists.csv", "items", "split"),
    ],
)
def test_it_finds_each_columns_treatment(tmp_path, name, column, key):
    written, result = started(CASES / name, tmp_path)
    assert key in written["columns"][column]
    assert not any(labels["from_data"] for labels in result.manifest["labels"].values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows"),
    [("bakery.csv", 9531), ("groceries.csv", 9835), ("star-wars.csv", 1186), ("adult.test", 16281)],
)
def test_two_commands_take_a_real_file_to_rules(tmp_path, name, rows):
    _, result = started(shared(f"as-saved/{name}"), tmp_path)
    assert result.manifest["rows"] == rows
    assert 10 <= result.rules.height <= 5000


def test_it_follows_a_readers_advice(tmp_path):
    written, _ = started(CASES / "baskets-numbered.csv", tmp_path, baskets=True)
    assert written["basket_id"]


def test_a_source_that_grows_holds_and_its_next_night_passes(tmp_path):
    month = Month(tmp_path)
    month.add(), month.add()
    written, _ = started(month.days, tmp_path)
    assert (written["source"], written["checks"]) == ("days", "hold")
    month.add(with_typo(flights(3)))
    manifest = fuzzyrules.mine(tmp_path / "job.toml", store=tmp_path / "store").manifest
    assert (manifest["rows"], failed(manifest)) == (1800, {})


def test_odd_text_stays_text_and_given_settings_stay(tmp_path):
    table = pl.DataFrame({'a "b".c': ['x\\"y', "]\n#"] * 20, "d": ["NA", "1", "2", "1"] * 10})
    table.write_csv(tmp_path / "t.csv")
    written, result = started(tmp_path / "t.csv", tmp_path, beta=3, exclude="d")
    assert (written["beta"], written["exclude"]) in ((3, ["d"]), ([3], ["d"]))
    assert written["columns"]['a "b".c']["allowed"] == sorted(table[:2, 0])
    assert result.manifest["rows"] == 40


def test_a_table_with_a_bad_line_is_not_taken_for_baskets(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n" + "x,y\n" * 20 + "x\nx,y\n")
    with pytest.raises(fuzzyrules.InputError, match="line 22"):
        fuzzyrules.init(tmp_path / "t.csv", tmp_path / "t.toml")


def test_it_overwrites_nothing(command, tmp_path):
    assert "fuzzyrules run paper.toml" in command("init", PAPER)[1]
    (tmp_path / "paper.toml").write_text("mine")
    assert command("init", PAPER)[0] == 2
    assert (tmp_path / "paper.toml").read_text() == "mine"
