"""The example notebook runs in a real kernel, and its outputs agree with pandas."""

import re
import shutil

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from tests.paths import CHECKOUT, DATA

NOTEBOOK = CHECKOUT / "examples" / "titanic.ipynb"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def table_rows(output):
    """The cells of an HTML table's body, without the index."""
    body = output["text/html"].partition("<tbody>")[2]
    return [re.findall(r"<td>(.*?)</td>", row) for row in body.split("<tr>")[1:]]


def series(output):
    lines = output["text/plain"].splitlines()[:-1]
    return {name: float(value) for name, value in (line.rsplit(maxsplit=1) for line in lines)}


def test_the_notebook_holds_no_outputs_and_no_broken_link():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert [cell.id for cell in code_cells(notebook) if cell.outputs] == []
    links = re.findall(r"\]\((.*?)\)", "\n".join(cell.source for cell in notebook.cells))
    assert links
    assert [link for link in links if not (NOTEBOOK.parent / link).exists()] == []


@pytest.mark.slow
def test_the_notebook_gives_rules_a_plot_and_predictions(tmp_path, monkeypatch):
    clone = tmp_path / "clone"
    shutil.copytree(DATA, clone / "data")
    (clone / "examples").mkdir()
    files = set(clone.rglob("*"))
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # not the user's own profile and kernels
        monkeypatch.setenv(variable, str(tmp_path / variable))

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, timeout=300).execute(cwd=clone / "examples")

    assert set(clone.rglob("*")) == files
    cells = code_cells(notebook)
    assert [cell.outputs for cell in cells if len(cell.outputs) != 1] == []  # so no warning
    shown = {cell.id: cell.outputs[0].data for cell in cells}

    people = pd.read_csv(DATA / "titanic.csv")
    train = people.sample(frac=0.7, random_state=0)
    survived = train["Survived"] == "Yes"
    rules = {}
    for antecedent, consequent, *figures in table_rows(shown["mine"]):
        meeting = survived[train.eval(re.sub(r"=(\w+)", r" == '\1'", antecedent))]
        expected = [len(meeting), meeting.sum(), meeting.mean(), meeting.mean() / survived.mean()]
        rules[antecedent] = list(map(float, figures))
        assert (consequent, rules[antecedent]) == ("Survived=Yes", pytest.approx(expected, 1e-5))
    assert list(series(shown["check"]).values()) == pytest.approx(rules["Sex=Female"])

    figure = shown["plot"]["application/vnd.plotly.v1+json"]
    bars, diamonds = figure["data"]
    assert figure["layout"]["yaxis"]["ticktext"][0] == "Sex=Female ⇒ Survived=Yes"
    assert bars["x"][0] == pytest.approx(survived[train["Sex"] == "Female"].mean())
    assert diamonds["x"][0] == pytest.approx(survived.mean())
    assert 1 < len(bars["x"]) < len(rules)

    accuracy = series(shown["score"])
    majority = people.drop(train.index)["Survived"].value_counts(normalize=True).max()
    assert accuracy["always No"] == pytest.approx(majority, 1e-5)
    assert accuracy["the rules"] > majority + 0.05
