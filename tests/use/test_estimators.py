import logging
import pickle
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.sparse import csr_array
from sklearn.datasets import load_iris
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import fuzzyrules
from fuzzyrules.estimators import RuleClassifier, RuleRegressor
from tests.paths import DATA

slow = pytest.mark.slow
RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "size": RANDOM.permutation(np.repeat(np.arange(30.0), 10)),
        "plan": RANDOM.choice(["basic", "plus", "Plus", "NA", "?"], 300),
    }
)
IS_LARGE = ROWS["size"].to_numpy() >= 20


@slow
@parametrize_with_checks([RuleClassifier(), RuleRegressor()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_a_classifier_is_a_logistic_regression_on_its_degrees_and_leaves_no_trace(
    tmp_path, monkeypatch, caplog, capfd
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    caplog.set_level(logging.DEBUG, "fuzzyrules")
    people = pd.read_csv(DATA / "titanic.csv")
    X, y = people.drop(columns="Survived"), people["Survived"]
    model = pickle.loads(pickle.dumps(RuleClassifier(top=2).fit(X, y)))
    degrees = model.set_output(transform="pandas").transform(X)
    expected = {"Sex=Female": X["Sex"] == "Female", "Class=1st": X["Class"] == "1st"}
    assert degrees.equals(pd.DataFrame(expected, dtype=float))
    peer = LogisticRegression(tol=1e-10).fit(degrees, y)
    assert model.predict_proba(X) == pytest.approx(peer.predict_proba(degrees), abs=1e-5)
    assert set(model.result_.table()["consequent"]) == {"Survived=Yes"}
    new = pd.DataFrame({"Class": ["4th", None], "Sex": [None, "Female"], "Age": None})[X.columns]
    assert model.transform(new).to_numpy().tolist() == [[0, 0], [1, 0]]
    assert (caplog.records, capfd.readouterr(), list(tmp_path.iterdir())) == ([], ("", ""), [])
    fuzzyrules.predict(new, model.result_)
    assert "4th" in caplog.text


def test_a_regressor_follows_a_line_even_on_numbers_that_look_like_ids():
    X = RANDOM.permutation(300)[:, None]
    y = 2.0 * X[:, 0]
    model = RuleRegressor().fit(X, y)
    assert model.score(X, y) > 0.99
    degrees = model.transform(X)
    assert model.predict(X) == pytest.approx(LinearRegression().fit(degrees, y).predict(degrees))


@pytest.mark.parametrize(
    "labels",
    [
        ["NA", "a", "A"],
        *(
            pytest.param(labels, marks=slow)
            for labels in (
                ["Yes", "No", "Maybe"],
                ["?", "", "(missing)"],
                ["1", "1.0", "01"],
                ["a,b", "{a}", '"a"'],
                [True, False],
                [2.0, 10.0, -1.0],
                [9, 8, 7, 6, 5, 4, 3, 2, 1, 10],
            )
        ),
    ],
)
def test_no_label_is_lost_to_a_guess(labels):
    y = np.array(labels)[(ROWS["size"] * len(labels) // 30).astype(int)]
    model = RuleClassifier().fit(ROWS, pd.Series(y, name="Size"))
    assert model.classes_.tolist() == sorted(labels)
    assert model.predict(ROWS).tolist() == y.tolist()
    assert model.predict_proba(ROWS).sum(axis=1) == pytest.approx(1)


@slow
def test_more_classes_than_discover_takes():
    y = np.arange(600) % 60
    model = RuleClassifier(top=3).fit(y[:, None], y)
    fired = model.transform(y[:, None]).any(axis=1)
    assert model.predict_proba(y[:, None]).shape == (600, 60)
    assert fired.any()
    assert set(model.predict(y[fired, None])) <= set(y[fired])


@slow
@pytest.mark.parametrize(
    "X",
    [
        pl.from_pandas(ROWS),
        ROWS.to_numpy(),
        ROWS.to_numpy().tolist(),
        ROWS.astype({"size": "Int64", "plan": "category"}),
        ROWS.set_axis([7, 3], axis=1),
        ROWS.set_axis(["y", " y"], axis=1),
        ROWS.set_index(pd.Index(RANDOM.permutation(300), name="y")),
        ROWS.assign(empty=np.nan, constant=1),
        ROWS.convert_dtypes().mask(ROWS == 0).to_numpy(),
    ],
)
def test_each_kind_of_table(X):
    model = RuleClassifier().fit(X, pd.Series(IS_LARGE, dtype="boolean"))
    assert model.transform(X).tolist() == IS_LARGE[:, None].tolist()
    assert model.predict(X).tolist() == IS_LARGE.tolist()


@slow
def test_a_table_keeps_its_shape():
    counted = pl.read_csv(DATA / "titanic.csv").group_by(pl.all()).len("Freq")
    flags = pl.DataFrame(np.random.default_rng(1).random((300, 20)) < 0.1)
    orders = np.repeat(np.arange(200), np.arange(200) % 4 + 1)
    products = np.random.default_rng(2).choice([f"p{number}" for number in range(40)], len(orders))
    lines = pl.DataFrame({"order_id": orders, "product": products, "returned": orders % 2})
    for table, target, shape in [
        (counted, "Survived", "row_weight"),
        (flags, "column_0", "one_hot"),
        (lines, "returned", "group_by"),
    ]:
        assert fuzzyrules.discover(table, target=target).manifest["settings"][shape]
        model = RuleClassifier().fit(table.drop(target), table[target])
        assert not model.result_.manifest["settings"][shape]
        assert len(model.predict(table.drop(target))) == table.height


@slow
@pytest.mark.parametrize("cell", [1.0, np.nan])
def test_with_no_rule_they_predict_the_base(cell):
    X, y = np.full((100, 2), cell), np.repeat([0, 1, 2], [20, 50, 30])
    assert RuleRegressor().fit(X, y).predict(X[:1]) == pytest.approx([1.1])
    assert RuleClassifier().fit(X, y).predict_proba(X)[0] == pytest.approx([0.2, 0.5, 0.3])
    model = RuleClassifier().fit(X, y > 0)
    assert model.predict_proba(X)[0] == pytest.approx([0.2, 0.8])
    assert model.transform(X).shape == (100, 0)


def test_a_constant_target_is_predicted_as_it_is():
    assert RuleRegressor().fit(ROWS[:1], [2.5]).predict(ROWS[:2]).tolist() == [2.5, 2.5]
    model = RuleClassifier().fit(ROWS, ["NA"] * 300)
    assert (model.predict(ROWS[:1]).tolist(), model.result_) == (["NA"], None)
    assert model.get_feature_names_out().size == 0


def test_bad_input_is_refused():
    with pytest.raises(TypeError, match="dense data is required"):
        RuleClassifier().fit(csr_array(np.eye(2)), [0, 1])
    with pytest.raises(ValueError, match="none missing"):
        RuleClassifier().fit(ROWS[:2], ["a", None])
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        RuleRegressor().fit(ROWS, [1, 2])
    with pytest.raises(fuzzyrules.SettingsError, match="top"):
        RuleRegressor(top=0).fit(ROWS, IS_LARGE)
    with pytest.raises(ValueError, match="same order"):
        RuleRegressor().fit(ROWS, np.ones(300)).predict(ROWS[["plan", "size"]])


def test_errors_name_parameters_and_no_flags():
    with pytest.raises(fuzzyrules.SettingsError, match=r"^top must be a whole number"):
        RuleClassifier(top=0).fit(ROWS, IS_LARGE)
    with pytest.raises(fuzzyrules.SettingsError, match=r"^fuzzy is a switch"):
        RuleClassifier(fuzzy="yes").fit(ROWS, IS_LARGE)
    model = RuleClassifier().fit(ROWS[["size"]], IS_LARGE)
    with pytest.raises(fuzzyrules.ContractError, match="in X, make such cells numbers") as refusal:
        model.predict(pl.DataFrame({"size": ["29", "a; b --big"]}))
    assert "'a; b --big'" in str(refusal.value)
    assert str(refusal.value).count("--") == 1
    assert model.predict(pl.DataFrame({"size": ["29", None]}))[0]


@slow
def test_pipelines_and_searches():
    X, y = load_iris(return_X_y=True, as_frame=True)
    pipeline = make_pipeline(RuleClassifier(), LogisticRegression())
    assert cross_val_score(pipeline, X, y, cv=3).mean() > 0.85
    search = GridSearchCV(RuleClassifier(), {"top": np.array([1, 5])}, cv=2).fit(X, y)
    assert search.best_params_ == {"top": 5}  # one rule cannot part three classes


@slow
def test_only_the_estimators_need_scikit_learn():
    script = (
        "import sys, fuzzyrules, fuzzyrules.cli.main\n"
        "[getattr(fuzzyrules, name) for name in fuzzyrules.__all__]\n"
        "fuzzyrules.predict(sys.argv[1], fuzzyrules.discover(sys.argv[1], target='Survived'))\n"
        "assert 'sklearn' not in sys.modules\n"
        "sys.modules['sklearn'] = None\n"
        "import fuzzyrules.estimators"
    )
    command = [sys.executable, "-c", script, DATA / "titanic.csv"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "run pip install 'fuzzyrules[sklearn]'" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("frame", [pl.DataFrame, pd.DataFrame])
def test_booleans_are_zeros_and_ones(frame):
    flags = np.arange(200) % 2
    model = RuleRegressor().fit(frame({"flag": flags}), 5.0 * flags)
    assert model.predict(frame({"flag": [True, False]})) == pytest.approx([5, 0])
