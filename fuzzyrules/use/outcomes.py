"""A run's scorecard by its outcomes, for `predict` and for SQL."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.manifest import ScorecardKind
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.text.words import side_in_words


class Outcome(NamedTuple):
    words: str
    base: float
    rules: list[int]
    """The positions of its rules, in the order of `weights`."""
    weights: list[float]


@dataclass(frozen=True)
class Outcomes:
    kind: ScorecardKind
    each: list[Outcome]
    are_exclusive: bool
    """Whether they are all the values of one column, so that their probabilities add up to 1."""

    @staticmethod
    def of(rule_set: RuleSet) -> "Outcomes":
        """Group the rules by outcome. `rule_set` must have all rules of its run."""
        manifest, each = rule_set.manifest, []
        if not (card := manifest.get("scorecard")):
            raise SettingsError(
                f"Run {manifest['run_id']} has no scorecard; make one with `fuzzyrules discover "
                "SOURCE --target COL`, or mine with --distinct --scorecard --consequent COL."
            )
        is_linear, effects = card["kind"] == "linear", rule_set.rules["consequent"].to_list()
        for base in card["bases"]:
            rules = [n for n, then in enumerate(effects) if is_linear or then == base["consequent"]]
            words = side_in_words(base["consequent"], manifest["labels"])
            weights = rule_set.rules["weight"].gather(rules).to_list()
            each.append(Outcome(rule_set.settings.mean or words, base["base"], rules, weights))
        columns = [item["dimension"] for base in card["bases"] for item in base["consequent"]]
        items = rule_set.items.filter(pl.col("dimension").is_in(columns))
        is_whole = len(set(columns)) == 1 and items.height == len(each) > 1
        return Outcomes(card["kind"], each, is_whole and columns[0] not in rule_set.multi_valued)
