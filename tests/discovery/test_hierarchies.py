"""Shapes that must be told although the data is a little dirty, or a flag is given."""

import random

import polars as pl

import fuzzyrules

PRODUCTS = [
    f"{size} {fruit}" for fruit in ["fig", "nut", "pear", "plum", "lime", "kiwi"] for size in "ABCD"
]


def lines(orders=600):
    draw = random.Random(0)
    rows = [
        (31_198_445_400 + 1_370 * order, name, name[2:] if draw.random() > 0.02 else "other")
        for order in range(orders)
        for name in draw.sample(PRODUCTS, draw.randint(1, 5))
    ]
    return pl.DataFrame(rows, ["Bon", "Sorte", "Abteilung"], orient="row")


def test_a_target_that_nearly_follows_from_the_product_is_explained_by_orders():
    run = fuzzyrules.discover(lines(), target="Abteilung=fig").manifest
    assert (run["rows"], run["settings"]["items"]) == (600, "Abteilung")


def test_excluding_a_product_of_the_first_basket_keeps_the_baskets(tmp_path):
    draw = random.Random(0)
    baskets = [draw.sample(PRODUCTS, size) for size in [4, *draw.choices([1, 2, 3, 4], k=99)]]
    path = tmp_path / "baskets.csv"
    path.write_text("".join(",".join([*basket, "", "", ""][:4]) + "\n" for basket in baskets))
    run = fuzzyrules.discover(path, exclude=baskets[0][1]).manifest
    assert run["rows"] == 100
    assert [item["value"] for item in run["excluded_items"]] == [baskets[0][1]]


def test_a_code_with_some_zero_padded_cells_is_not_cut():
    draw = random.Random(0)
    codes = [f"{draw.randrange(10_000, 10_050)}.0" for _ in range(300)] + ["05408"]
    table = pl.DataFrame({"Postal Code": codes, "late": draw.choices("yn", k=301)})
    assert not fuzzyrules.discover(table, target="late").manifest["labels"]


def test_a_folder_gives_the_table_that_has_the_target(tmp_path):
    draw = random.Random(0)
    keys = [f"K{number}x" for number in range(200)]
    kinds = {"key": keys, "kind": draw.choices("ab", k=200)}
    pl.DataFrame(kinds).write_csv(tmp_path / "kinds.csv")
    for name, rows in (("visits", 900), ("claims", 400)):
        columns = {"key": draw.choices(keys, k=rows), f"{name}_ok": draw.choices("yn", k=rows)}
        pl.DataFrame(columns).write_csv(tmp_path / f"{name}.csv")
    assert fuzzyrules.discover(tmp_path, target="claims_ok=y").manifest["rows"] == 400
