import polars as pl
import pytest

import fuzzyrules
from tests.results import itemsets_of


def mined(cells, **settings):
    return fuzzyrules.mine(pl.DataFrame({"Land": cells}), beta="0.001%", **settings)


def counts(cells, **settings):
    itemsets = itemsets_of(mined(cells, **settings))
    return {value: count for ((_, value),), (count, _) in itemsets.items()}


def test_values_are_text_as_typed_trimmed_and_normalised():
    cells = ["01", "1", " 1\u00a0", "NA", "caf\u00e9", "cafe\u0301", "", "  ", None]
    assert counts(cells) == {"01": 1, "1": 2, "NA": 1, "caf\u00e9": 2}
    assert mined(cells).manifest["rows"] == 9


def test_likely_markers_are_noted_until_they_are_named():
    cells = ["x", "?", "N/A", "NULL"]
    (note,) = mined(cells).manifest["notes"]
    assert "--missing '?' --missing N/A --missing NULL" in note
    assert counts(cells, missing=["?", "N/A", "NULL"]) == {"x": 1}
    assert mined(cells, missing=["?", "N/A", "NULL"]).manifest["notes"] == []


def test_letter_case_is_noted_and_can_be_folded():
    cells = ["Yes", "yes", "YES", "No", "ÉTÉ", "été", "na"]
    assert any("--fold-case" in note for note in mined(cells).manifest["notes"])
    assert counts(cells, fold_case=True, missing="NA") == {"yes": 3, "no": 1, "été": 2}


def test_absence_as_an_item_counts_in_the_cardinality():
    result = mined(["x", None, "?"], missing="?", missing_as_item=True)
    assert itemsets_of(result)[(("Land", "(missing)"),)] == (2, 1)
    with pytest.raises(fuzzyrules.InputError, match="holds the value"):
        mined(["(missing)", None], missing_as_item=True)


def test_column_names_match_in_any_case_where_that_is_clear():
    table = pl.DataFrame({"Land": ["x"], "ab": ["x"], "AB": ["x"]})
    result = fuzzyrules.mine(table, include=["LAND", "ab"], exclude="ab")
    assert result.dimensions["reason"].to_list()[1:] == ["excluded", "not included"]
    with pytest.raises(fuzzyrules.SettingsError, match="could mean 'ab', 'AB'"):
        fuzzyrules.mine(table, exclude="Ab")
    with pytest.raises(fuzzyrules.SettingsError, match="did you mean 'Land'"):
        fuzzyrules.mine(table, exclude="Lnd")


def test_files_may_order_their_columns_differently(tmp_path):
    (tmp_path / "1.csv").write_text("a,b\nx,y\n")
    (tmp_path / "2.csv").write_text("b,a\ny,x\n")
    assert itemsets_of(fuzzyrules.mine(tmp_path, beta=2))[("a", "x"), ("b", "y")] == (2, 2)
