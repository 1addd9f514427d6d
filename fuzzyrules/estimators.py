"""`discover` and its scorecard as scikit-learn estimators. They need the extra `sklearn`."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin
    from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "fuzzyrules.estimators needs scikit-learn; run pip install 'fuzzyrules[sklearn]'."
    ) from error

from fuzzyrules.api import in_a_store, run_directly
from fuzzyrules.discovery.discover import discovery_job, read_question
from fuzzyrules.expressions import rule_names
from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.result import Result, open_rules
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.job import make_job
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.schemas.tidying import tidied
from fuzzyrules.sources.headers import column_names
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.table.distinct import LIKELY_MARKERS
from fuzzyrules.use.new_rows import NewSource
from fuzzyrules.use.predicting import degree_matrix, predictions

__all__ = ["RuleClassifier", "RuleRegressor"]

# A row stays one row, and a column that gives the target away is used like any other.
_SETTINGS = {"group_by": (), "one_hot": False, "row_weight": "", "drop_trivial": False}
_PLAIN_LABEL = re.compile(r"[^({][^{]*")  # unlike (missing), or a set in braces
_PARAMETER_AND_FLAG = re.compile(r"^(?:For discover, )?(\w+) \(--\1\)")
_ADVICE_WITH_FLAG = re.compile(r"; [^;]* --[a-z][^;]*$")
_is_quiet = ContextVar("is_quiet", default=False)
log.addFilter(lambda _: not _is_quiet.get())


@contextmanager
def _as_estimator() -> Iterator[None]:
    """Drop this thread's log records, and take the command line's flags out of errors.

    A fit's notes are in its Result. An estimator has no settings for reading X, so only X can
    be fixed.
    """
    token = _is_quiet.set(True)
    try:
        yield
    except (InputError, SettingsError) as error:
        message = _PARAMETER_AND_FLAG.sub(r"\1", str(error))
        if isinstance(error, InputError):
            message = _ADVICE_WITH_FLAG.sub("; in X, make such cells numbers or None.", message)
        error.args = (message, *error.args[1:])
        raise
    finally:
        _is_quiet.reset(token)


class _RuleEstimator(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    result_: Result | None

    def __init__(self, top: int = 10, fuzzy: bool = True) -> None:
        self.top = top
        self.fuzzy = fuzzy

    def transform(self, X: Any) -> Floats:
        """Return each row's degree in each rule's antecedent, from 0 to 1, by [row, rule]."""
        table = self._table(X)
        if self.result_ is None:
            return np.empty((len(table), 0))
        with _as_estimator():
            return degree_matrix(self._rule_set, table)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return the rules' antecedents in words, which name the columns of `transform`."""
        check_is_fitted(self)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError(f"input_features should have length equal to {len(self._names)}.")
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
        return np.array([] if self.result_ is None else rule_names(self._rule_set), object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    @property
    def _rule_set(self) -> RuleSet:
        assert self.result_ is not None
        return open_rules(self.result_, DEFAULT_STORE)

    def _table(self, X: Any, y: Any = "no_validation", *, reset: bool = False) -> Any:
        """Return X as a pandas or Polars frame, with the names that the run has for its columns."""
        if reset:
            self.__dict__.pop("result_", None)  # so that a failed fit leaves no old rules in use
        else:
            check_is_fitted(self)
        pandas = sys.modules.get("pandas")
        is_pandas = pandas and isinstance(X, pandas.DataFrame)
        is_frame = is_pandas or (hasattr(X, "__arrow_c_stream__") and len(X.shape) == 2)
        if not is_frame or 0 in X.shape:
            dtype = object if isinstance(X, list | tuple) else None  # or numbers would become text
            X = check_array(X, dtype=dtype, ensure_all_finite=False, input_name="X", estimator=self)
        validate_data(self, X, y, reset=reset, skip_check_array=True)
        if reset:
            numbered = [f"x{number}" for number in range(X.shape[1])]
            self._names = column_names("X", list(getattr(self, "feature_names_in_", numbered)), [])
        # Booleans become 0 and 1, as scikit-learn expects both forms to give the same model.
        if is_pandas:
            X = X.set_axis(self._names, axis=1).reset_index(drop=True)
            return X.astype(dict.fromkeys(X.select_dtypes(["bool", "boolean"]), "Int8"))
        if pandas and not is_frame and X.dtype == object:  # only pandas knows its missing values
            return pandas.DataFrame(X, columns=self._names, dtype=object)
        columns = pl.DataFrame(X) if is_frame else map(_series, X.T)
        return pl.DataFrame(dict(zip(self._names, columns, strict=True))).cast(
            {pl.Boolean: pl.Int8}
        )

    def _target_name(self, y: Any) -> str:
        """Return y's name, changed if it could be taken for a column of X or for a condition."""
        given = getattr(y, "name", None)
        name = tidied(re.sub('[=<>≤≥"]', "_", given)) if isinstance(given, str) else ""
        name, taken = name or "y", {column.casefold() for column in self._names}
        while name.casefold() in taken:
            name += " (target)"
        return name

    @_as_estimator()
    def _discover(self, table: Any, name: str, y: NDArray[Any], **settings: Any) -> Result | None:
        check_consistent_length(table, y)
        question, given = read_question(name, _SETTINGS | settings | self.get_params())
        if isinstance(table, pl.DataFrame):
            table = table.with_columns(pl.Series(name, y))
        else:
            table[name] = y
        job = make_job(table, given)
        if (y == y[0]).all():
            return None
        with in_a_store(job, given) as (job, lasting):
            job = discovery_job(job, given, replace(question, for_estimator=True), None, lasting)
            return run_directly(job, Result, lasting)

    def _lines(self, table: Any) -> pl.DataFrame:
        with _as_estimator():
            lines = predictions(self._rule_set, NewSource(table), None).table
        assert lines is not None
        return lines


class RuleClassifier(ClassifierMixin, _RuleEstimator):  # type: ignore[misc]
    """Predict a class by a logistic scorecard of the few rules that `discover` finds.

    X may be a pandas or Polars frame, or an array, with text and missing cells.

    Args:
        top: The most rules, for all classes together.
        fuzzy: Whether a condition on a number may be a ramp, and not only a step.

    Attributes:
        result_: The run, which shows the rules and their weights. None if y had just one class.
        classes_: The labels, in the order of the columns of `predict_proba`.

    Example:
        >>> import polars as pl
        >>> people = pl.read_csv("data/titanic.csv")
        >>> model = RuleClassifier(top=2).fit(people.drop("Survived"), people["Survived"])
        >>> model.get_feature_names_out().tolist()
        ['Sex=Female', 'Class=1st']
    """

    def fit(self, X: Any, y: Any) -> Self:
        table, name = self._table(X, y, reset=True), self._target_name(y)
        y = column_or_1d(np.asarray(y), warn=True)
        if y.dtype == object and not all(isinstance(label, str) for label in y):
            raise ValueError("Unknown label type; give y as text or numbers, with none missing.")
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        self._labels = _labels(self.classes_)
        # Declared values are never taken for numbers, dates or lists, and may be many.
        columns = {name: {"sets": [[label] for label in self._labels]}}
        self.result_ = self._discover(table, name, np.array(self._labels)[codes], columns=columns)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Return the probabilities by [row, class]. Each row's add up to 1."""
        table = self._table(X)
        if self.result_ is None:
            return np.ones((len(table), 1))
        bases, lines = self.result_.manifest["scorecard"]["bases"], self._lines(table)
        positions = {label.lower(): position for position, label in enumerate(self._labels)}
        scored = [positions[base["consequent"][0]["value"].lower()] for base in bases]
        if len(scored) == 1:  # of two classes only the rarer has rules
            rarer = lines["prediction"].to_numpy()[:, None]
            return np.where(np.arange(2) == scored, rarer, 1 - rarer)
        by_outcome = lines.select(pl.selectors.starts_with("probability(")).to_numpy()
        return by_outcome[:, np.argsort(scored)]

    def predict(self, X: Any) -> NDArray[Any]:
        """Return each row's likeliest class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])


class RuleRegressor(RegressorMixin, _RuleEstimator):  # type: ignore[misc]
    """Predict a number by a linear scorecard of the few rules that `discover` finds.

    X may be a pandas or Polars frame, or an array, with text and missing cells.

    Args:
        top: The most rules.
        fuzzy: Whether a condition on a number may be a ramp, and not only a step.

    Attributes:
        result_: The run, which shows the rules and their weights. None if y was constant.
    """

    def fit(self, X: Any, y: Any) -> Self:
        table, name = self._table(X, y, reset=True), self._target_name(y)
        y = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y", estimator=self)
        y = column_or_1d(y, warn=True)
        self._constant = y[0]
        self.result_ = self._discover(table, name, y, mean=name)
        return self

    def predict(self, X: Any) -> Floats:
        """Return the base plus each rule's weight times the row's degree in it."""
        table = self._table(X)
        if self.result_ is None:
            return np.full(len(table), self._constant)
        return self._lines(table)["prediction"].to_numpy(writable=True)


def _series(cells: NDArray[Any]) -> pl.Series:
    return pl.Series(cells.tolist(), dtype=pl.Object) if cells.dtype == object else pl.Series(cells)


def _labels(classes: NDArray[Any]) -> list[str]:
    """Format the classes, with their positions if cleaning could change, merge or drop any of them.

    >>> _labels(np.array([1.0, 2.0])), _labels(np.array(["EU", "NA"]))
    (['1.0', '2.0'], ['class 0: EU', 'class 1: NA'])
    """
    texts = list(map(str, classes))
    plain = (text for text in texts if _PLAIN_LABEL.fullmatch(text) and text == tidied(text))
    if len(set(map(str.casefold, plain)).difference(LIKELY_MARKERS)) == len(texts):
        return texts
    return [tidied(f"class {position}: {text}") for position, text in enumerate(texts)]
