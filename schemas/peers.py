"""The names that mlxtend, arules, efficient-apriori, PyFIM and Spark use for our settings.

Their names are refused, not taken as aliases, since most mean something else under our weighting.
"""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import typed_flags

_CLASSIC = {"weighting": "none"}
_METRICS = {"zhangs_metric": "zhang"} | {
    name: name for name in ("leverage", "conviction", "jaccard", "certainty", "kulczynski")
}


class _Advice(NamedTuple):
    """Our settings that have the same effect, with a remark on what they do not cover."""

    fix: dict[str, Any]
    remark: str = ""


def _support(value: Any) -> _Advice:
    """A share of the rows, or above 1 a number of them."""
    if str(value).endswith("%"):
        value = parsing.share(value)
    if not (number := parsing.non_negative(value)):
        return _Advice({"beta": 1, **_CLASSIC})
    beta = f"{parsing.plain(number * 100)}%" if number <= 1 else parsing.jsonable(number)
    return _Advice({"beta": beta, **_CLASSIC})


def _supp(value: Any) -> _Advice:
    """A share in arules. In PyFIM a percentage, or if negative a number of rows."""
    if (number := parsing.decimal(value)) < 0:
        return _Advice({"beta": parsing.jsonable(-number), **_CLASSIC})
    if number > 1:
        return _support(f"{number}%")
    remark = f"That reads supp as arules does; PyFIM's would be {parsing.plain(number)}%."
    return _Advice(_support(number).fix, remark)


def _confidence(value: Any) -> _Advice:
    """A share, or above 1 a percentage, as in PyFIM."""
    is_percentage = not str(value).endswith("%") and parsing.decimal(value) > 1
    share = parsing.share(f"{value}%" if is_percentage else value)
    return _Advice({"min_confidence": parsing.jsonable(share), **_CLASSIC})


def _threshold(metric: Any, value: Any) -> _Advice:
    """mlxtend bounds one metric, and then asks for no confidence."""
    if metric == "confidence":
        return _confidence(value)
    least, every = parsing.jsonable(parsing.decimal(value)), {"min_confidence": 0}
    if metric == "lift":
        return _Advice({"min_lift": least, **every})
    if metric == "support":
        return _Advice({**_support(value).fix, **every})
    if measure := _METRICS.get(str(metric)):
        return _Advice(every, f"Then select with result.table(min_{measure}={least}).")
    return _Advice({}, f"There is no measure {metric!r}.")


def _target(value: Any) -> _Advice:
    """A phrase in arules, and a letter in PyFIM. Their first letters agree."""
    kinds = {"f": "all", "s": "all", "a": "all", "c": "closed", "m": "maximal"}
    words = str(value).split()
    known = ("frequent", "closed", "maximal", "maximally", "rules", "sets", "all", *"sacmr")
    if not words or words[0] not in known:
        return _Advice({"consequent": str(value)}, "Or use discover, which takes a target.")
    kind = kinds.get(words[0][0])
    return _Advice({"itemsets": kind, "rules": False} if kind else {"rules": True})


def _same(setting: str, parse: parsing.Parser) -> Callable[[Any], _Advice]:
    return lambda value: _Advice({setting: parse(value)})


def _remark(remark: str) -> Callable[[Any], _Advice]:
    return lambda _: _Advice({}, remark)


# Each translation has an example value, which replaces a value that cannot be converted.
_TRANSLATIONS: dict[str, tuple[Callable[[Any], _Advice], Any]] = {
    "min_support minSupport support": (_support, "0.05"),
    "supp": (_supp, "5"),
    "minConfidence confidence conf": (_confidence, "0.8"),
    "max_len max_length maxlen zmax": (_same("max_level", parsing.whole(1)), 3),
    "lhs": (_same("antecedent", parsing.cells), "COL=VALUE"),
    "rhs": (_same("consequent", parsing.cells), "COL=VALUE"),
    "itemsCol": (_same("items", parsing.name), "COL"),
    "target": (_target, None),
    "use_colnames": (lambda _: _Advice({"one_hot": True}, "Items always have names."), None),
    "minlen zmin": (_remark("A rule has two items or more, and an itemset has its level."), None),
    "appearance appear": (_remark("The settings antecedent and consequent limit the sides."), None),
    "parameter": (_remark("Each parameter is a setting of its own, such as beta."), None),
    "n_jobs numPartitions": (_remark("FUZZYRULES_THREADS sets the threads."), None),
    "low_memory": (_remark("The setting shard_rows bounds memory."), None),
    "verbose verbosity num_itemsets": (_remark(""), None),
}
_BY_NAME = {name: entry for names, entry in _TRANSLATIONS.items() for name in names.split()}
_THRESHOLD = ("metric", "min_threshold")


def _advice_on(name: str, given: Mapping[str, Any]) -> _Advice:
    value = given[name]
    if name in _THRESHOLD:  # the two mean something only together; these are mlxtend's defaults
        metric, value = given.get("metric") or "confidence", given.get("min_threshold", "0.8")
        translate: Callable[[Any], _Advice] = partial(_threshold, metric)
        example: Any = "0.8"
    else:
        translate, example = _BY_NAME[name]
    with suppress(ValueError):
        return translate(value)
    return _Advice(translate(example).fix, f"The value for {name} is only an example.")


def _translated(given: Mapping[str, Any]) -> tuple[list[str], dict[str, Any], str]:
    """Return the peers' names among those given, our settings for them, and the remarks."""
    names = [name for name in given if name in _BY_NAME or name in _THRESHOLD]
    each = [_advice_on(name, given) for name in names]
    settings = {key: value for advice in each for key, value in advice.fix.items()}
    remarks = dict.fromkeys(advice.remark for advice in each)
    return names, settings, "".join(f" {remark}" for remark in remarks if remark)


def _refusal(names: Sequence[str], ours: str, remarks: str) -> SettingsError:
    verb = "is another miner's name" if len(names) == 1 else "are other miners' names"
    pronoun = "it" if len(names) == 1 else "them"
    fix = f"in place of {pronoun} write {ours}" if ours else f"leave {pronoun} out"
    return SettingsError(f"{', '.join(names)} {verb}; {fix}.{remarks}")


def _keyword(setting: str, value: Any) -> str:
    spelled = value if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
    return f"{setting}={spelled}"


def refuse_peer_keywords(unknown: Mapping[str, Any]) -> None:
    """Refuse the keywords or TOML keys that are a peer's, with our spelling of their values.

    >>> try:
    ...     refuse_peer_keywords({"max_len": 3})
    ... except SettingsError as error:
    ...     print(error)
    max_len is another miner's name; in place of it write max_level=3.
    """
    names, settings, remarks = _translated(unknown)
    if names:
        ours = ", ".join(_keyword(*pair) for pair in settings.items())
        has_switch = any(isinstance(value, bool) for value in settings.values())
        in_toml = " TOML spells true and false in lower case." * has_switch
        raise _refusal(names, ours, remarks + in_toml)


def refuse_peer_flags(arguments: Sequence[str], known_flags: Collection[str]) -> None:
    """Refuse the flags that are a peer's, if the command has the flags that take their place."""
    given, typed = {}, {}
    for word, following in zip(arguments, [*arguments[1:], ""], strict=False):
        flag, has_value, value = word.partition("=")
        if flag.startswith("--") and flag not in known_flags:
            name = flag[2:].replace("-", "_")
            given[name], typed[name] = value if has_value else following, flag
    names, settings, remarks = _translated(given)
    flags = list(typed_flags(settings))
    if names == ["target"] and "consequent" in settings:
        raise SettingsError(
            "--target is a flag of `fuzzyrules discover`; in run and rerun, --consequent keeps "
            "the rules that lead to a mined column."
        )
    if names and all(flag.split()[0].partition("=")[0] in known_flags for flag in flags):
        raise _refusal([typed[name] for name in names], " ".join(flags), remarks)
