"""The shapes that `discover` and `init` choose, whatever the columns are called."""

import logging
import re
import shlex
import tomllib

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fuzzyrules
from tests.paths import shared
from tests.sources.reading import CASES

HEADERS = {
    "mostly-single-orders.csv": ("Auftrag,Ware", "Pesanan,Barang"),
    "shop-export.csv": ("Beleg,Stand,Menge,Bezeichnung", "Nota,Keadaan,Banyak,Nama barang"),
    "user-ratings.csv": ("Nutzer,Film,Note", "Pengguna,Film,Nilai"),
    "code-name-category.csv": ("Bon,Ware,Kürzel,Gruppe", "Struk,Barang,Kode,Golongan"),
    "line-quantities.csv": ("Bon,Ware,Menge,Preis", "Struk,Barang,Banyak,Harga"),
    "line-target.csv": ("Bon,Ware,Rabatt,Retoure", "Struk,Barang,Diskon,Kembali"),
    "item-slots.csv": ("Ware1,Ware2,Ware3,Ware4", "Barang A,Barang B,Barang C,Barang D"),
    "pivot-quantities.csv": ("Rechnung", "Faktur"),
    "one-hot-with-id.csv": ("Vorgang", "Urutan"),
    "customers-not-orders.csv": ("Kunde,Seit,Wurst,Tarif,Ja", "Nama,Sejak,Daging,Paket,Jawab"),
    "quantity-as-key.csv": ("Artikel,Bestellmenge,Lieferant,Prüfung", "Produk,Pesanan,Pemasok,Uji"),
    "numbers-with-words.csv": ("Jahre,Gruppe,Erfahren", "Tahun,Regu,Senior"),
    "error-cell.csv": ("Gebühr,Weg", "Biaya,Keluar"),
}  # fmt: skip
HEADLESS = ("padded-baskets.csv", "padded-numbered.csv", "baskets-of-words.txt")
NAMES = [pytest.param(name, marks=pytest.mark.slow) for name in ("en", "de", "id", "meaningless")]


@pytest.fixture(params=NAMES)
def case(request, tmp_path):
    """Give a case's file and its columns' names: as it is, or shuffled under other names."""

    def case(name):
        lines = (CASES / name).read_text().splitlines()
        names = [] if name in HEADLESS else lines.pop(0).split(",")
        if request.param != "en":
            np.random.default_rng(len(request.param) + ord(request.param[0])).shuffle(lines)
            german, indonesian = (header.split(",") for header in HEADERS.get(name, ("", "")))
            meaningless = [f"q{letter}" for letter in "zyxwv"[: len(german)]]
            new = {"de": german, "id": indonesian}.get(request.param, meaningless)
            names[: len(new)] = new if name in HEADERS else names[:1]
        (tmp_path / name).write_text("\n".join([",".join(names)] * bool(names) + lines) + "\n")
        return tmp_path / name, names

    return case


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("shop-export.csv", "--group-by Name --items 'Lineitem name' mines"),
        ("padded-numbered.csv", "--baskets --basket-id reads"),
        ("item-slots.csv", "--baskets --skip-rows 1 reads"),
        ("baskets-of-words.txt", "--baskets --separator space reads"),
        ("one-hot-with-id.csv", "--one-hot --exclude Trans. mines"),
    ],
)
def test_a_run_notes_the_shape(name, flags):
    assert flags in " ".join(fuzzyrules.inspect(CASES / name).notes)


def first_rule(result):
    return result.table().row(0, named=True)


def products(rule):
    """Return what a rule's sides name: the column of a one-hot item, or else its value."""
    sides = rule["antecedent"], rule["consequent"]
    return {side.removesuffix("=true").rpartition("=")[2] for side in sides}


def mined(result):
    return set(result.dimensions.filter("qualified")["dimension"])


@pytest.mark.parametrize(
    ("name", "rows", "items", "count"),
    [
        ("padded-baskets.csv", 60, 7, 20),
        ("padded-numbered.csv", 60, 7, 20),
        ("item-slots.csv", 60, 7, 20),
        ("baskets-of-words.txt", 60, 7, 20),
        ("mostly-single-orders.csv", 190, 6, 8),
        ("shop-export.csv", 42, 7, 14),
        ("user-ratings.csv", 60, 7, 20),
        ("pivot-quantities.csv", 60, 7, 20),
        ("one-hot-common.csv", 60, 7, 20),
        ("one-hot-with-id.csv", 60, 4, 20),
        ("code-name-category.csv", 45, 7, 15),
        ("line-quantities.csv", 45, 7, 15),
    ],
)
def test_baskets_in_any_shape_lead_with_the_pair_that_was_planted(case, name, rows, items, count):
    result = fuzzyrules.discover(case(name)[0])
    pair = {"5", "16"} if name == "user-ratings.csv" else {"tea", "jam"}
    assert result.manifest["rows"] == rows
    assert result.dimensions.filter("qualified")["cardinality"].sum() == items
    assert (products(first_rule(result)), first_rule(result)["count"]) == (pair, count)
    assert [products(rule) for rule in result.table().to_dicts()].count(pair) == 1


@pytest.mark.parametrize(
    ("name", "value", "rows", "condition", "hits", "met"),
    [
        ("customers-not-orders.csv", "1", 60, "{3}=a", 24, 30),
        ("quantity-as-key.csv", "y", 60, "{2}=a", 24, 30),
        ("line-target.csv", "yes", 80, "{2}=yes", 20, 20),
        ("numbers-with-words.csv", "y", 200, "{0} > 9", 100, 100),
        ("error-cell.csv", "y", 100, "{0} > ", 30, 30),
    ],
)
def test_a_target_is_explained_by_the_rows_that_have_it(
    case, name, value, rows, condition, hits, met
):
    file, names = case(name)
    result = fuzzyrules.discover(file, target=f"{names[-1]}={value}")
    rule = first_rule(result)
    assert result.manifest["rows"] == rows
    assert rule["antecedent"].startswith(condition.format(*names))
    assert (rule["count"], rule["antecedent_count"]) == (hits, met)
    assert "egg" not in " ".join(result.table()["antecedent"])


@pytest.mark.parametrize(
    ("name", "column", "strays"),
    [
        ("numbers-with-words.csv", "years", ["about 2", "under one"]),
        ("error-cell.csv", "fee", ["#DIV/0!"]),
    ],
)
@pytest.mark.slow
def test_init_names_stray_cells_and_labels_their_column(tmp_path, caplog, name, column, strays):
    with caplog.at_level(logging.WARNING):
        file = fuzzyrules.init(CASES / name, tmp_path / "job.toml")
    written = tomllib.loads(file.read_text())["columns"][column]
    assert written["missing"] == strays
    assert "labels" in written
    assert strays[0] in caplog.text


def test_a_common_word_among_numbers_is_a_value_but_an_error_cell_never_is():
    size = pl.Series([*map(str, range(10)), "large"] * 10)
    team = pl.Series(["a", "b"] * 50 + ["#REF!"] * 10)
    result = fuzzyrules.discover(pl.DataFrame({"size": size, "team": team}))
    assert result.dimensions["cardinality", "missing"].rows() == [(11, 0), (2, 10)]


@pytest.mark.parametrize(
    ("name", "spelling"),
    [("FL_NUM", "{}"), ("Flugnummer", "{}"), ("nomor_penerbangan", "{}"), ("flight_id", "{}.0")],
)
@pytest.mark.slow
def test_a_code_is_not_cut(tmp_path, name, spelling):
    flights = pl.read_csv(CASES / "flight-numbers.csv")
    flights.select(pl.format(spelling, "FL_NUM").alias(name), "late").write_csv(tmp_path / "t.csv")
    assert mined(fuzzyrules.discover(tmp_path / "t.csv", target="late=y")) == {"late"}


@pytest.mark.slow
def test_serial_numbers_with_a_point_are_not_cut_but_a_count_named_num_is(tmp_path):
    table = pl.DataFrame({"x": np.arange(1000.0, 1200), "years_num": np.arange(200) // 10})
    table.with_columns(late=pl.col("x") >= 1100).write_csv(tmp_path / "t.csv")
    assert mined(fuzzyrules.discover(tmp_path / "t.csv", target="late")) == {"years_num", "late"}


@pytest.mark.slow
def test_a_quantity_named_count_does_not_make_order_lines_a_table_of_counts():
    lines = pl.read_csv(CASES / "code-name-category.csv", columns=[0, 1])
    lines = lines.with_columns(count=1 + (pl.int_range(pl.len()) % 5 == 0))
    assert fuzzyrules.discover(lines).manifest["rows"] == 45


@pytest.mark.slow
def test_a_target_that_follows_from_the_product_stands_for_the_products():
    lines = pl.read_csv(CASES / "code-name-category.csv")
    result = fuzzyrules.discover(lines, target="category=food")
    assert (result.manifest["rows"], mined(result)) == (45, {"category"})


@pytest.mark.slow
def test_a_product_as_target_is_explained_by_its_order_and_not_by_its_own_price():
    lines = pl.read_csv(CASES / "line-quantities.csv").with_columns(till=pl.col("order_id") % 2)
    result = fuzzyrules.discover(lines, target="tea")
    assert "The search tried 2 columns" in repr(result)
    assert mined(result) <= {"product", "till"}
    assert mined(fuzzyrules.discover(lines, include="till")) == {"product", "till"}


@pytest.mark.slow
def test_a_target_keeps_the_absences_of_common_items_and_a_quantity_that_it_compares():
    for name, target in ("one-hot-common.csv", "tea=0"), ("pivot-quantities.csv", "tea>2"):
        assert not fuzzyrules.discover(CASES / name, target=target).manifest["settings"]["one_hot"]


@pytest.mark.slow
def test_given_settings_turn_a_shape_off_or_go_with_it():
    result = fuzzyrules.discover(CASES / "line-quantities.csv", group_by="")
    assert (result.manifest["rows"], result.manifest["settings"]["items"]) == (99, None)
    result = fuzzyrules.discover(CASES / "one-hot-with-id.csv", exclude="bun")
    assert mined(result) == {"tea", "jam", "egg"}
    assert "Took --one-hot" in repr(result)


def lookalikes():
    """Ordinary tables, each of which has something of order lines, baskets or counts."""
    random = np.random.default_rng(0)
    words = np.array(["oak", "elm", "ash", "fir", "yew", "box", "bay", "fig", "gum", "tea"])
    months = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905

    def subjects(occasions):
        rows = [(n, when, "mf"[n % 2]) for n in range(1, 301) for when in occasions()]
        table = pl.DataFrame(rows, ["subject", "occasion", "sex"], orient="row")
        return table.with_columns(score=random.normal(size=len(rows)).round(3))

    def run_of(values):
        start = random.integers(len(values))
        return list(values[start : start + random.integers(1, 6)])

    def some(values, most):
        return random.choice(values, random.integers(1, most + 1), replace=False).tolist()

    households = subjects(lambda: random.choice(words, random.integers(1, 5)).tolist())
    yield "balanced panel", subjects(lambda: words[:6].tolist())
    yield "drop-outs", subjects(lambda: words[: random.integers(1, 9)].tolist())
    yield "staggered years", subjects(lambda: run_of(range(1990, 2020)))
    yield "staggered waves", subjects(lambda: run_of([f"wave {n}" for n in range(1, 15)]))
    yield "staggered months", subjects(lambda: run_of(months))
    yield "irregular days", subjects(lambda: some(40, 6)).drop("sex")
    yield "incomplete blocks", subjects(lambda: random.permutation(words)[:3].tolist())
    yield "households", households.with_columns(age=random.integers(90, size=len(households)))
    yield "ages", pl.DataFrame([random.normal(45, 12, 300).astype(int), random.choice(words, 300)])
    yield "answers", pl.DataFrame([random.choice(words[:5], 200) for _ in range(4)])
    yield "rankings", pl.DataFrame(np.array([random.permutation(words[:4]) for _ in range(99)]))
    yield "matches", pl.DataFrame(np.array([random.permutation(words)[:2] for _ in range(99)]))
    yield (
        "dummies",
        pl.DataFrame([*(random.random((9, 200)) < 0.2) * 1, random.integers(90, size=200)]),
    )
    frailty = random.random(200) ** 2
    yield (
        "visits",
        pl.DataFrame(list((random.random((8, 200)) < frailty) * random.integers(1, 5, (8, 200)))),
    )
    kinds = [np.resize(words[n * 3 : n * 3 + 2 + n % 2], 300_000) for n in range(3)]
    yield "few distinct rows", pl.DataFrame(kinds)
    plots = pl.DataFrame({"tree": words}).join(pl.DataFrame({"soil": list("abcd")}), how="cross")
    yield "experiment", plots.with_columns(height=random.integers(1, 30, 40))


LOOKALIKES = dict(lookalikes())


@pytest.mark.parametrize("kind", LOOKALIKES)
def test_an_ordinary_table_is_not_reshaped(tmp_path, kind):
    LOOKALIKES[kind].write_csv(tmp_path / "t.csv")
    notes = fuzzyrules.mine(tmp_path / "t.csv", max_level=1).manifest["note_data"]
    assert all(note["fields"].get("in_doubt", True) for note in notes)


@pytest.mark.parametrize(
    ("kind", "rows"),
    [("irregular days", 300), ("matches", 99), ("dummies", 200), ("experiment", None)],
)
@pytest.mark.slow
def test_in_doubt_the_table_stays_and_the_other_reading_can_be_pasted(command, kind, rows):
    table = LOOKALIKES[kind]
    table.write_csv("t.csv")
    screen = " ".join(command("discover", "t.csv")[1].split())
    assert f" in {table.height:,} rows" in screen
    flags = re.search(r"Kept the table as it is\. [^;]+; (.+?) (mines|reads|takes)", screen)[1]
    code, screen, _ = command("discover", "t.csv", *shlex.split(flags))
    assert (code, re.search(r" in ([\d,]+) (rows|groups)", screen)[1]) == (
        0,
        f"{rows or table['height'].sum():,}",
    )


@pytest.mark.slow
def test_slots_below_a_title_or_on_a_sheet_are_baskets(tmp_path):
    (tmp_path / "t.csv").write_text("Sales of May\n\n" + (CASES / "item-slots.csv").read_text())
    pl.read_csv(CASES / "item-slots.csv").write_excel(tmp_path / "t.xlsx")
    for source in tmp_path.iterdir():
        result = fuzzyrules.discover(source)
        assert (result.manifest["rows"], result.dimensions["cardinality"][0]) == (60, 7)


def test_slots_that_cannot_be_read_as_baskets_get_no_such_advice(tmp_path):
    slots = pl.read_csv(CASES / "item-slots.csv")
    slots.write_parquet(tmp_path / "t.parquet")
    slots.write_ndjson(tmp_path / "t.jsonl")
    for source in (slots, *tmp_path.iterdir()):
        assert "--baskets" not in " ".join(fuzzyrules.inspect(source).notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "separator", "orders"), [("bakery.csv", ",", 9531), ("shop-lines.csv", ";", 4000)]
)
def test_real_order_lines_need_no_names(name, separator, orders):
    lines = pl.read_csv(shared(f"as-saved/{name}"), separator=separator, infer_schema=False)
    lines.columns = [f"q{letter}" for letter in "abcdefghij"[: lines.width]]
    result = fuzzyrules.discover(lines.sample(fraction=1, shuffle=True, seed=0))
    assert (result.manifest["rows"], len(mined(result))) == (orders, 1)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["pivot", "slots"])
def test_a_bakerys_orders_as_pandas_widens_them(tmp_path, shape):
    lines = pd.read_csv(shared("as-saved/bakery.csv"))
    if shape == "pivot":
        wide = lines.groupby(["Transaction", "Item"]).size().unstack().fillna(0)
    else:
        wide = lines.groupby("Transaction")["Item"].apply(list).apply(pd.Series)
    wide.to_csv(tmp_path / "t.csv")
    dimensions = fuzzyrules.discover(tmp_path / "t.csv").dimensions.filter("qualified")
    assert dimensions["cardinality"].sum() == lines["Item"].str.strip().nunique()


@pytest.mark.slow
def test_tall_order_lines_are_found_but_a_run_looks_only_where_names_suggest_them():
    lines = pl.read_csv(CASES / "line-quantities.csv", columns=[0, 1])
    lines = pl.concat(lines.with_columns(pl.col("order_id") + 45 * copy) for copy in range(2100))
    unnamed = lines.select(a="order_id", b="product")
    assert "--group-by" in " ".join(fuzzyrules.inspect(lines).notes)
    assert "--group-by" not in " ".join(fuzzyrules.inspect(unnamed).notes)
    assert fuzzyrules.discover(unnamed).manifest["rows"] == 45 * 2100


@pytest.mark.slow
def test_real_customers_are_no_orders_and_real_padded_baskets_no_table():
    result = fuzzyrules.discover(shared("as-saved/marketing.csv"), target="Response")
    assert result.manifest["rows"] == 2240
    assert round(first_rule(result)["consequent_count"] / 2240, 3) == 0.149
    result = fuzzyrules.discover(shared("as-saved/padded-baskets.csv"))
    assert (result.manifest["rows"], result.dimensions["cardinality"][0]) == (7501, 119)
