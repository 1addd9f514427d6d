"""Headers of several rows, and tables that only resemble them."""

import csv
import io

import pytest

import fuzzyrules
from tests.paths import shared
from tests.sources.reading import CASES, item_counts, read, refusal

CYCLE, DRIVE = "Do you cycle?", "Do you drive?"
GRID = ["id", CYCLE, "Rate these - Price", "Rate these - Speed", DRIVE, "Town", "Age"]
SURVEYS = {
    "survey-two-headers.csv": ("SurveyMonkey", 2, ["id", CYCLE, DRIVE]),
    "survey-grid.csv": ("SurveyMonkey", 2, GRID),
    "survey-three-headers.csv": ("Qualtrics", 3, ["Q1", "Q2"]),
}


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


@pytest.fixture(params=["csv", "sheet"])
def table(request, saved, workbook):
    """Saves CSV text as it is, or as a sheet with a margin."""
    if request.param == "csv":
        return saved
    return lambda text: workbook(Data=[[None, *row] for row in rows_of(text)])


@pytest.mark.parametrize("title", ["", "Our survey\n\n"])
@pytest.mark.parametrize("name", SURVEYS)
def test_a_survey_tools_header_needs_no_setting(name, title, table):
    (tool, size, names), text = SURVEYS[name], (CASES / name).read_text()
    found, given = read(path := table(title + text)), read(path, header_rows=size)
    assert found.table == given.table == [names, *rows_of(text)[size:]]
    assert f"{size} rows, as {tool} writes it; --header-rows 1" in found.notes
    assert "--header-rows" not in given.notes
    assert found.detected["header_rows"] == size


@pytest.mark.parametrize(
    ("name", "rows"), [("survey-two-headers.csv", 4), ("survey-three-headers.csv", 12)]
)
def test_a_surveys_counts_and_the_setting_that_undoes_them(name, rows, store):
    result = fuzzyrules.mine(CASES / name, store=store)
    assert result.manifest["rows"] == rows
    assert result.dimensions["cardinality"].to_list()[-2:] == [2, 2]
    undone = fuzzyrules.rerun(store=store, header_rows=1)
    assert undone.manifest["rows"] == rows + SURVEYS[name][1] - 1


def test_star_wars():
    path, seen = shared("as-saved/star-wars.csv"), "Have you seen any of the 6 films"
    loaded = read(path)
    assert (len(loaded.rows), len(loaded.columns)) == (1186, 38)
    assert loaded.columns[1].startswith(seen)
    assert loaded.columns[16].endswith("unfamiliar with him/her. - Luke Skywalker")
    counts = item_counts(path, include=[loaded.columns[1]])
    assert {value: count for (_, value), count in counts.items()} == {"Yes": 936, "No": 250}


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Respondent ID,Which?,\n,Tea,Jam\n", ["Respondent ID", "Which? - Tea", "Which? - Jam"]),
        ("Why?,Which?,\nOpen-Ended Response,Tea,Jam\n", ["Why?", "Which? - Tea", "Which? - Jam"]),
        ("A?,B?,Mine\nResponse,Response,x\n", ["A?", "B?", "Mine - x"]),
        ("StartDate,EndDate,Q1\nStart Date,End Date,Tea?\n", ["StartDate", "EndDate", "Q1"]),
    ],
)
def test_other_exports_of_the_survey_tools(header, names, table):
    body = "1,Tea,Jam\n2,Tea,\n3,,Jam\n"
    assert read(table(header + body)).table == [names, *rows_of(body)]


@pytest.mark.parametrize(
    "text",
    [
        "id,kind,text\n,Response,hello\n1,Request,bye\n2,Request,hi\n",
        "id,kind\n,Response\n1,Request\n2,Request\n",
        "id,before,after\n,Response,Response\n1,Stable,Response\n2,Stable,Stable\n",
        "before,after\nResponse,Response\nStable,Relapse\nStable,Stable\n",
        "Respondent ID,a,b\n,x,y\n2,x,z\n3,w,y\n",
        'id,payload\n1,"{""ImportId"":""7""}"\n2,"{""ImportId"":""8""}"\n',
        'a,b\n"{""ImportId"":1}","{""ImportId"":2}"\n"{""ImportId"":3}","{""ImportId"":4}"\n',
    ],
)
def test_an_ordinary_table_is_no_survey(text, table):
    assert read(table(text)).table == rows_of(text)


BODY = "1,a,b,c\n2,a,d,c\n3,e,b,c\n4,a,b,f\n"


@pytest.mark.parametrize("title", ["", "Report,,,\n", "Report\n\n"])
@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",North,,South\nid,2023,2024,2023\n", "id|North - 2023|North - 2024|South - 2023"),
        ("id,size,mass,kind\n,cm,kg,\n", "id|size - cm|mass - kg|kind"),
        ("Sales,,,\nid,p,q,r\n", "Sales - id|Sales - p|Sales - q|Sales - r"),
        ("id,A,,B\n,x,,\n,p,q,r\n", "id|A - x - p|A - x - q|B - r"),
        (",A,A,B\n,p,q,p\nid,,,\n", "id|A - p|A - q|B - p"),  # pandas' MultiIndex
    ],
)
def test_a_header_of_given_size(header, names, title, table):
    loaded = read(table(title + header + BODY), header_rows=header.count("\n"))
    assert loaded.table == [names.split("|"), *rows_of(BODY)]
    assert "looks like" not in loaded.notes


def test_a_wrong_size_is_noted_or_refused(table):
    path = table("id,p,q,r\n" + BODY)
    assert "looks like data; lower --header-rows" in read(path, header_rows=2).notes
    assert "has fewer than 6 rows; lower --header-rows" in refusal(path, header_rows=6)
    for other, told in [({"header": False}, "--no-header"), ({"baskets": True}, "--skip-rows")]:
        with pytest.raises(fuzzyrules.SettingsError, match=told):
            read(path, header_rows=2, **other)


def test_surveys_joined_end_to_end(saved, small_blocks):
    text = (CASES / "survey-grid.csv").read_text()
    loaded = read(saved(text * 300))
    assert loaded.table == [GRID, *rows_of(text)[2:] * 300]
    assert "299 repeats of the header" in loaded.notes


@pytest.mark.parametrize(
    "name",
    [
        "tables/adult.csv.gz",
        "tables/mushroom.csv.gz",
        "as-saved/bank.csv",
        "as-saved/credit.g.arff",
    ],
)
def test_a_clean_table_gets_no_note(name):
    assert read(shared(name)).notes == ""
