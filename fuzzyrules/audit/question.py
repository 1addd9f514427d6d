"""The itemset or the rule that `why` and `trend` are asked about."""

from collections.abc import Collection
from dataclasses import dataclass

from fuzzyrules.audit.items import Item
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text.phrases import Phrases


@dataclass(frozen=True)
class Question:
    """A rule with each side sorted, or an itemset, which has no consequent."""

    antecedent: tuple[Item, ...]
    consequent: tuple[Item, ...] = ()

    @property
    def items(self) -> tuple[Item, ...]:
        return tuple(sorted({*self.antecedent, *self.consequent}))


def read_question(typed: str, run: StoredRun, items: Collection[Item]) -> Question:
    """Parse an itemset or a rule. A value that the run lacks is kept as typed."""
    sides = Phrases(run.table.columns, items, run.settings).read(typed, "The question")
    named = [{Item(name, str(value)) for name, value in side} for side in sides]
    if both := named[1:] and named[0] & named[1]:
        raise SettingsError(f"{'='.join(min(both))} is on both sides of the rule; keep it on one.")
    return Question(*(tuple(sorted(side)) for side in named))
