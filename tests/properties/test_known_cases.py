"""Tables that a guess from the first rows misreads, with the results that the definitions give."""

import polars as pl
import pytest

import fuzzyrules
from tests.results import itemsets_of

LEVEL_1 = {"beta": 1, "weighting": "none", "max_level": 1}


def item_counts(source, **settings):
    itemsets = itemsets_of(fuzzyrules.mine(source, **LEVEL_1, **settings))
    return {"=".join(item): count for (item,), (count, _) in itemsets.items()}


def counts_after_changes(days, store, header, first, other, **settings):
    """Mine 15 files from a store that has packed them, then cold, then with the first one last."""
    days.mkdir()
    for day in range(16):
        (days / f"{day:02}.csv").write_text(header + (other if day else first))
    fuzzyrules.mine(days, store=store, **LEVEL_1, **settings)
    (days / "15.csv").unlink()
    cached, cold = item_counts(days, store=store, **settings), item_counts(days, **settings)
    (days / "00.csv").rename(days / "99.csv")
    return [cached, cold, item_counts(days, **settings)]


def test_a_product_named_phone_is_one_hot_whatever_is_cached(tmp_path, store):
    texts = "phone,case\n", "1,1\n", "1,1\n0,1\n0,0\n"
    counts = counts_after_changes(tmp_path / "days", store, *texts, one_hot=True)
    assert counts == [{"phone=true": 1 + 14, "case=true": 1 + 2 * 14}] * 3


@pytest.mark.parametrize("descending", [False, True])
def test_a_product_named_phone_is_one_hot_in_any_order(descending):
    table = pl.DataFrame({"phone": [0, 1] * 3000, "case": 1}).sort("phone", descending=descending)
    assert item_counts(table, one_hot=True) == {"phone=true": 3000, "case=true": 6000}


def test_a_bare_zero_is_valid_among_dollars_whatever_is_cached(tmp_path, store):
    texts, settings = ("price,c\n", "0,a\n", "$5,a\n$20,b\n"), {"price": {"cuts": [10]}}
    counts = counts_after_changes(tmp_path / "days", store, *texts, columns=settings)
    assert counts == [{"price=(-inf, 10]": 15, "price=(10, inf)": 14, "c=a": 15, "c=b": 14}] * 3


def test_a_few_padded_numbers_get_one_answer_in_any_order():
    cells = ["0001", "0002", *(str(1000 + row % 4400) for row in range(6000))]
    table = pl.DataFrame({"x": cells, "c": "a"})
    up, down = (
        item_counts(table.sort("x", descending=descending), fuzzy=3) for descending in (False, True)
    )
    assert up == down
    assert up["c=a"] == 6002
