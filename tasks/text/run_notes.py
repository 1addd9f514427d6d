"""The sentences of the notes on runs, and of the reasons for dimensions and stages."""

from collections.abc import Callable

from fuzzyrules.schemas.names import plural
from fuzzyrules.tasks.text.words import SettingChange, change_in_words


def _size(cardinality: int, labelled: bool) -> str:
    return plural(cardinality, "label" if labelled else "value")


def _unlimited(cardinality: int, labelled: bool, baskets: bool, **_: object) -> str:
    return f"{_size(cardinality, labelled)}{' in baskets' * baskets}, which λ does not limit"


def _against_lambda(cardinality: int, labelled: bool, limit: int, **_: object) -> str:
    side = "over" if cardinality > limit else "within"
    return f"{_size(cardinality, labelled)}, {side} λ = {limit}"


def _settings_changed(changes: list[SettingChange], **_: object) -> str:
    return "; ".join(map(change_in_words, changes))


SENTENCES: dict[str, str | Callable[..., str]] = {
    "sentence": "{text}",
    # Notes on a run.
    "first_look": (  # "1 levels" stays, as programs may match the released text
        "No β was given, so this is a first look: β = 1% and at most {levels} levels. Set --beta."
    ),
    "beta_like_a_share": (
        "β = {beta} is a support, and a low one; for a share of the rows write {percent:g}%."
    ),
    "cache_damaged": "A cached file was damaged and was not used: {fault}.",
    "labels_moved": (
        "The labels of {columns:list} have moved since the run before, so they mean something "
        "else now; `fuzzyrules diff` shows how, and `labels` pins them."
    ),
    "nothing_to_compare": (
        "Most checks compare a run with the last published one, so they need --out and a store."
    ),
    "first_load": (
        "This is a first load, so only its duplicate files and invalid rows were checked."
    ),
    # Why a column is mined, or is not.
    "excluded": "excluded",
    "not_included": "not included",
    "group_key": "the key of the groups",
    "row_weight": "the weight of the rows",
    "all_missing": "every cell is missing",
    "never_true": "no cell is true",
    "unlimited": _unlimited,
    "within_lambda": _against_lambda,
    "over_lambda": _against_lambda,
    # Why a stage was not reused.
    "forced_recount": "from_level {from_level} forces a recount",
    "stage_damaged": "its cached files were damaged",
    "first_run": "first run",
    "stage_not_reached": "the run before did not reach it",
    "new_version": "this release computes it differently",
    "settings_changed": _settings_changed,
    "input_changed": "the {input} changed",
    "source_unhashed": "the source is known only by reading it",
    "stage_not_stored": "it was no longer in the store",
    "after_unsettled_stage": "they depend on what {stage} finds",
    # Why a run has few rules.
    "only_level_1": "A rule has two items or more, but level 1 is the last.",
    "weighting_too_strict": (
        "The weighting divides counts by n(D). So β = {beta} asks for {asked} rows of the "
        "{rows:,}, and a confidence shrinks where the consequent's column has more values."
    ),
    "beta_too_high": "Too few itemsets are frequent, as β = {beta} asks for {asked} rows.",
    "confidence_too_high": "Few rules reach a confidence of {least}.",
    "lift_too_high": "Few rules reach a lift of {least}.",
    "few_productive": "Few rules beat their simpler rules beyond chance.",
    "few_significant": "Few rules are significant once the number of tests is allowed for.",
    "markers_count_as_values": (
        "{markers:list} is not named as missing, so it is a value of {columns:list 4}."
    ),
    "lambda_too_low": "λ = {limit} leaves out {columns:list 4}.",
    "numbers_left_out": "λ = {limit} leaves out the numeric {columns:list 4}.",
    "too_few_columns": (
        "A rule needs two mined columns that vary; `fuzzyrules inspect` shows what is mined."
    ),
    "nothing_helps": (
        "No looser setting that was tried gives a rule; `fuzzyrules why` explains any one rule."
    ),
}
