"""Delimited text as people save it: the same table, or a message that names the fix."""

import codecs

import pytest

import fuzzyrules
from tests.sources.reading import read, refusal

CLEAN = "city,plan,age\nZürich,basic,31\nOslo,pro,45\nZürich,pro,28\n"
TABLE = [line.split(",") for line in CLEAN.splitlines()]
HEADER, BODY = CLEAN[:14], CLEAN[14:]
QUOTED = "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in TABLE)

# What is saved, and what must be recorded of it.
FORMS = {
    "utf-8 mark": (CLEAN.encode("utf-8-sig"), {"encoding": "utf-8"}),
    "mark before a quote": (QUOTED.encode("utf-8-sig"), {}),
    "utf-16": (CLEAN.encode("utf-16"), {"encoding": "utf-16"}),
    "utf-16 big-endian": (codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"), {}),
    "utf-16 unmarked": (CLEAN.encode("utf-16-le"), {"encoding": "utf-16-le"}),
    "utf-32": (CLEAN.encode("utf-32"), {"encoding": "utf-32"}),
    "cp1252": (CLEAN.encode("cp1252"), {"encoding": "cp1252"}),
    "semicolons": (CLEAN.replace(",", ";"), {"separator": ";"}),
    "tabs": (CLEAN.replace(",", "\t"), {"separator": "\t"}),
    "pipes": (CLEAN.replace(",", "|"), {"separator": "|"}),
    "comma and space": (QUOTED.replace(",", ", "), {"separator": ","}),
    "sep line": ("sep=^\n" + CLEAN.replace(",", "^"), {"separator": "^", "skip_rows": 1}),
    "crlf": (CLEAN.replace("\n", "\r\n"), {}),
    "cr": (CLEAN.replace("\n", "\r"), {}),
    "doubled cr": (CLEAN.replace("\n", "\r\r\n"), {"blank": 4}),
    "no last line end": (CLEAN[:-1], {}),
    "dos end": (CLEAN + "\x1a", {}),
    "title": ("Customers\n\n" + CLEAN, {"skip_rows": 2, "title": 1, "blank": 1}),
    "padded title": ("Customers,,\n,,\n" + CLEAN, {"skip_rows": 2}),
    "comments": ("# made on 1 May\n# by Ann, Bob, Eve\n" + CLEAN, {"title": 2}),
    "dashes": (HEADER + "----,----,-\n" + BODY, {"title": 1}),
    "notes": (CLEAN + "\nSource: our shop\nAges, in years\n", {"footer": 2, "blank": 1}),
    "padded note": (CLEAN + "Note: ages are rounded,,\n", {"footer": 1}),
    "total": (CLEAN + ",,\nTotal,,104\n", {"footer": 1}),
    "row count": (CLEAN + "(3 rows)\n", {"footer": 1}),
    "blank rows": ("\n" + HEADER + '\n,,\n  \n"",, \n' + BODY + "\n", {"blank": 6}),
    "many blank rows": ("\n" * 999 + CLEAN + "\n" * 999, {"blank": 1998}),
    "trailing columns": (CLEAN.replace("\n", ",,\n"), {}),
    "separator after rows": (HEADER + BODY.replace("\n", ",\n"), {}),
    "separator after the header": (HEADER.replace("\n", ",\n") + BODY, {}),
    "joined files": (
        QUOTED[:42].encode("utf-8-sig") + (QUOTED[:20] + QUOTED[42:]).encode("utf-8-sig"),
        {"header": 1},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_table(form, saved):
    content, recorded = FORMS[form]
    loaded = read(saved(content))
    assert loaded.table == TABLE
    assert recorded.items() <= (loaded.detected | loaded.skipped).items()
    assert loaded.notes or not loaded.skipped


def test_a_sparse_first_row_is_no_title(saved):
    assert read(saved("k,,\n\nk,k,k\n"), header=False).rows == [["k", "", ""], ["k", "k", "k"]]


def test_a_row_of_units_is_noted(saved):
    assert "looks like names or units" in read(saved(HEADER + ",,years\n" + BODY)).notes


def test_a_clean_file_has_no_notes(saved):
    loaded = read(saved(CLEAN))
    assert (loaded.notes, loaded.skipped) == ("", {})


@pytest.mark.parametrize(
    ("content", "table"),
    [
        ("a;b\n1,5;2,5\n", [["a", "b"], ["1,5", "2,5"]]),
        ("price\n1,5\n2,25\n", [["price"], ["1,5"], ["2,25"]]),
        ('a,b\n5" disk,"Big" deal\n', [["a", "b"], ['5" disk', '"Big" deal']]),
        ('a,b\n"x\n\ny",z\n', [["a", "b"], ["x\n\ny", "z"]]),
        ("a,b\nNA,null\n01,1.0\n", [["a", "b"], ["NA", "null"], ["01", "1.0"]]),
        ("a,a,,A\nw,x,y,z\n", [["a", "a_2", "column_3", "A"], ["w", "x", "y", "z"]]),
        ("#,b\n1,x\n", [["#", "b"], ["1", "x"]]),
        ("a,b,c\nx,y,z\nx,,\n", [["a", "b", "c"], ["x", "y", "z"], ["x", "", ""]]),
    ],
)
def test_what_only_looks_odd_is_data(content, table, saved):
    loaded = read(saved(content))
    assert (loaded.table, loaded.skipped) == (table, {})


@pytest.mark.parametrize(
    ("content", "note", "settings", "table"),
    [
        ("x,1\nx,2\n", "--no-header", {"header": False}, [["x", "1"], ["x", "2"]]),
        ("a b\n1 2\n3 4\n", "--separator", {"separator": "space"}, [["1", "2"], ["3", "4"]]),
        ("a;b|c\n1;2|3\n", "--separator", {"separator": "|"}, [["1;2", "3"]]),
        ("a\nŁódź\n".encode("cp1250"), "--encoding", {"encoding": "cp1250"}, [["Łódź"]]),
        ("a,,\nx,y,z\nu,v,w\n", "--skip-rows", {"skip_rows": 0}, [list("xyz"), list("uvw")]),
    ],
)
def test_a_guess_is_noted_and_its_flag_overrides_it(content, note, settings, table, saved):
    assert note in read(saved(content)).notes
    loaded = read(saved(content), **settings)
    assert loaded.rows == table
    assert note not in loaded.notes


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("a,b\n1,2\n3\n4,5\n", "line 3: the row has 1 field where the header has 2"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: the row has 3 fields"),
        ("a,b,c\nx,y,z\nx,y", "line 3: the row has 2 fields"),
        ('Title\n\na,b\r"1\r\n2",3\r\r4,5,6\r7,8\r', "line 7: the row has 3 fields"),
        ('a,b\n1,2\n"3,4\n5,6\n', "line 3: a quote opens a field"),
        ("a,b\nZürich,2\n".encode() + b"Z\xfcrich,3\n", "line 3: this is not utf-8"),
        ("город,b\nМосква,2\n".encode("cp1251"), "--encoding (it may be cp1251)"),
        (" \n", "is empty"),
        (",,\n,,\n", "holds no table"),
        ("<!DOCTYPE html><p>Please log in", "is a web page"),
        (bytes(range(8)) * 9, "neither text nor"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(content, told, saved):
    path = saved(content)
    assert (said := refusal(path)).startswith(str(path))
    assert told in said


@pytest.mark.parametrize(
    ("row", "told"),
    [
        (b"x\n", "the row has 1 field"),
        (b"x,y,z\n", "there is a value beyond the last named column"),
        (b"\xff,y,\n", "this is not utf-8"),
    ],
)
def test_a_fault_many_blocks_down_has_its_line(row, told, saved, small_blocks):
    sound = 'ü,"y\r\nz",\r\n'.encode() * 2000
    assert f"line 4002: {told}" in refusal(saved(b"a,b,\n" + sound + row + sound))


def test_a_code_page_that_shows_late(saved, small_blocks):
    loaded = read(saved(b"a,b\n" + b"x,y\n" * 3000 + "é,€\n".encode("cp1252")))
    assert (loaded.rows[-1], loaded.detected["encoding"]) == (["é", "€"], "cp1252")


def test_invisible_marks_make_no_new_value(saved):
    cells = ["New York", "New\u00a0York", "New York\0", "\u200bNew York", " \ufeffNew York"]
    result = fuzzyrules.mine(saved("\n".join(["home\u00a0town", *cells])), include="home town")
    assert result.dimensions.select("dimension", "cardinality").rows() == [("home town", 1)]


def test_decimal_commas_are_numbers_to_labels(saved):
    path = saved("size;b\n1,5;x\n2,5;x\n1.000,5;x\n")
    result = fuzzyrules.mine(path, columns={"size": {"cuts": [2]}}, beta="0.1", max_level=1)
    assert sorted(result.itemsets["count"]) == [1, 2, 3]
