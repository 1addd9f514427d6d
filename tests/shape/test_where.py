"""--where on small tables, with the rows that reading them gives."""

import pytest

import fuzzyrules
from tests.shape.test_cases import TABLE, counts, mine


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("n > 9", "bc"), ("N between 9 and 10", "ab"), ("n = '10'", "b"), ("code = '01'", "a"),
        ("day >= '2024-02-01'", "bc"), ('"in town" IS NULL', "c"), ("price < 2", "a"),
        ("code in (1, 2)", "abc"), ("ok <> true", "b"),
        ("ok = 'False'", "b"), ("day = '13/01/2024'", "a"),
        ("day like '13%' or n > 50", "ac"), ("name in ('a', 'c') -- two", "ac"),
    ],
)  # fmt: skip
def test_where_compares_a_text_files_columns_as_what_they_hold(tmp_path, where, kept):
    (path := tmp_path / "t.csv").write_text(
        "name;n;code;day;in town;price;ok\na;9;01;13/01/2024;x;1,5;True\n"
        "b;10;1;02/02/2024;x;2,5;False\n"
        "c;100;001;01/03/2024;?;10;True\n"
    )
    result = mine(path, where=where, missing="?", include="name")
    assert "".join(counts(result)) == kept
    assert result.manifest["rows_skipped"] == 3 - len(kept)


@pytest.mark.parametrize(
    ("where", "told"),
    [
        ("a <> 3", "'x' is none"), ("t > '2024-01-01'", "'soon' is none"),
        ("c < '9:10'", "'09:10:00'"), ("n > '1'", "numbers bare"),
        ("a = x", "--where names the column 'x'"), ("n +", "single quotes"), ("n", "no condition"),
        ("n > (select avg(n) from self)", "each row alone"),
        ("avg(n) > 1", "cannot be used"), ("n > 9", "None of the 2 rows"),
    ],
)  # fmt: skip
def test_what_cannot_be_done_is_refused(where, told):
    with pytest.raises((fuzzyrules.InputError, fuzzyrules.SettingsError), match=told):
        mine(TABLE, where=where)
