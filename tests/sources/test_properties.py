"""Random tables read back from every dialect, and random bytes never give a traceback."""

import csv
import gzip
import io
import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzzyrules import InputError
from tests.sources.reading import read, tidy
from tests.sources.test_same_items import FILES

AWKWARD = "ab1 ,;|\t\"'\\\r\n#%{}?=.-é€"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]


@st.composite
def tables(draw, alphabet=AWKWARD):
    """The first column always holds a value, so that no row is blank or could be a remark."""
    cell, width = st.text(alphabet, max_size=5), draw(st.integers(1, 4))
    names = [f"n{index}{draw(cell)}" for index in range(width + 1)]
    rows = draw(st.lists(st.lists(cell, min_size=width, max_size=width), min_size=1, max_size=6))
    repeats = draw(st.sampled_from([1, 1, 1, 150]))
    return [names, *(["k", *row] for row in rows * repeats), ["k"] * len(names)]


def tidied(table):
    return [list(map(tidy, row)) for row in table]


@settings(max_examples=100)
@given(
    table=tables(),
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(ENCODINGS),
    has_header=st.booleans(),
    packed=st.booleans(),
    blank=st.integers(0, 2),
)
def test_delimited_text_reads_back(
    saved, small_blocks, table, separator, line_end, quoting, encoding, has_header, packed, blank
):
    lines = []
    for row in table[not has_header :]:
        csv.writer(line := io.StringIO(), delimiter=separator, quoting=quoting).writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n") + line_end * (1 + blank))
    content = "".join(lines).encode(encoding)
    path = saved(gzip.compress(content) if packed else content)
    given = {"header": has_header} | ({"encoding": encoding} if encoding == "cp1252" else {})
    loaded = read(path, **given)
    if loaded.detected["separator"] != separator:
        assert "--separator" in loaded.notes
        loaded = read(path, separator=separator, **given)
    assert loaded.table[not has_header :] == tidied(table[not has_header :])
    assert loaded.skipped == ({"blank": blank * len(lines)} if blank else {})


@settings(max_examples=30)
@given(table=tables(AWKWARD + "🙂"), escaped=st.booleans(), as_array=st.booleans())
def test_json_reads_back(saved, small_blocks, table, escaped, as_array):
    rows = [
        json.dumps(dict(zip(table[0], row, strict=True)), ensure_ascii=escaped) for row in table[1:]
    ]
    content = f"[{', '.join(rows)}]" if as_array else "\n".join(rows)
    assert read(saved(content, "t.json")).table == tidied(table)


@settings(max_examples=60)
@given(table=tables(), separator=st.sampled_from([",", ", "]))
def test_arff_reads_back(saved, small_blocks, table, separator):
    header = [f"@attribute {name!r} string" for name in table[0]]
    rows = [separator.join(map(repr, row)) for row in table[1:]]
    content = "\n".join(["@relation r", *header, "@data", *rows])
    assert read(saved(content, "t.arff")).table == tidied(table)


@settings(max_examples=80)
@given(
    baskets=st.lists(st.lists(st.text(AWKWARD, max_size=3), max_size=4), max_size=6),
    separator=st.sampled_from(",;\t| "),
)
def test_baskets_read_back(saved, baskets, separator):
    baskets = [["milk"], *baskets]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(baskets)
    loaded = read(saved(text.getvalue()), baskets=True, separator=separator)
    items = [list(filter(None, basket)) for basket in tidied(baskets)]
    read_back = tidied(json.loads(cell) for (cell,) in loaded.rows)
    assert [list(filter(None, basket)) for basket in read_back] == list(filter(None, items))
    assert loaded.skipped.get("blank", 0) == items.count([])


def assert_is_a_table_or_a_clear_error(path, **given):
    try:
        loaded = read(path, **given)
    except InputError as error:
        assert path.name in str(error)
        assert "; " in str(error)
    else:
        assert len(set(loaded.columns)) == len(loaded.columns) > 0


PIECES = [
    *(bytes([byte]) for byte in b"a1 ,;\t\"'\r\n\n\0\x1a\xe9\xff{}[]:%#"),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"sep=", b"Total", b"---", b'{"a":', b"null", b"\\ud800"),
    *(b"@relation r\n", b"@attribute a real\n", b"@data\n", b"PAR1", b"\x1f\x8b", b"PK\3\4"),
]


@settings(max_examples=250)
@given(
    content=st.binary() | st.lists(st.sampled_from(PIECES), max_size=40).map(b"".join),
    suffix=st.sampled_from(["csv", "tsv", "jsonl", "arff"]),
    given=st.sampled_from([{}, {"header": False}, {"baskets": True}, {"skip_rows": 1}]),
)
def test_random_bytes(saved, content, suffix, given):
    assert_is_a_table_or_a_clear_error(saved(content, f"t.{suffix}"), **given)


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file(name, tmp_path):
    content, path, chance = FILES[name], tmp_path / name, random.Random(name)
    content(path) if callable(content) else path.write_bytes(content)
    whole = path.read_bytes()
    for _ in range(10):
        damaged = bytearray(
            whole if chance.random() < 0.8 else whole[: chance.randrange(1, len(whole))]
        )
        for _ in range(chance.randint(1, 3)):
            damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        path.write_bytes(damaged)
        assert_is_a_table_or_a_clear_error(path)
