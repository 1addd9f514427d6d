"""Which columns `discover` mines, and what it says of the others."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from fuzzyrules.discovery.proposal import Preview, Proposal
from fuzzyrules.schemas.names import listing, printable, typed_flag
from fuzzyrules.tasks.qualify.notes import is_nearly_numeric
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.date_parts import date_part_name

_MOST_VALUES, _ROWS_PER_VALUE = 200, 30


@dataclass
class ColumnChoice:
    """The columns to mine. Cuts may raise λ, and the others must then be excluded by name."""

    proposal: Proposal
    least_lambda: int
    excluded: list[str]
    too_large: dict[str, int]
    """The other columns to leave out, with their n(D)."""
    named: set[str]
    """The columns that are mined whatever the search finds."""

    @staticmethod
    def of(
        proposal: Proposal, preview: Preview, included: list[str], target: str | None
    ) -> "ColumnChoice":
        """Choose the columns: those that `init` would mine, the target, and those `included`.

        A text column with more values than λ is mined too if it has enough rows for each.
        """
        settings, table, declared = preview.settings, preview.table, preview.declared
        exempt = {name for name, given in declared.items() if given.is_labelled}
        exempt |= {name for name, chosen in proposal.columns.items() if "cuts" in chosen}
        exempt |= set(table.unlimited)
        sizes = {column.name: column.cardinality for column in preview.wanted}
        with_included = replace(settings, include=tuple(included))
        named = set(naming.included_columns(with_included, table.columns))
        kept = {*named, target, naming.items_column(settings, table.columns)}
        kept |= {
            date_part_name(name, part)
            for name in named & declared.keys()
            for part in declared[name].parts or ()
        }
        unwanted = [name for name in sizes if named and name not in kept]
        unwanted += [name for name in proposal.chosen.get("exclude", []) if name not in named]
        most = min(_MOST_VALUES, table.rows // _ROWS_PER_VALUE) * ("lambda" not in proposal.given)
        texts = (c for c in preview.wanted if c.counts["numbers"] < c.values / 2)
        large = [column.name for column in texts if column.cardinality <= most]
        dated = {name for name, given in declared.items() if given.parts}
        wanted = {*named, target, *large} - dated - exempt
        lambda_ = max([settings.lambda_, *(size for name, size in sizes.items() if name in wanted)])
        settled = {*wanted, *exempt, *unwanted}
        unsettled = ((name, size) for name, size in sizes.items() if name not in settled)
        too_large = {name: size for name, size in unsettled if size > settings.lambda_}
        proposal.given.pop("lambda", None)
        given = naming.column_settings(proposal.job.settings, table.columns)
        named |= {name for name, column in given.items() if column.is_labelled}
        named |= {*table.multi_valued, *table.unlimited}
        named |= set(sizes) if "antecedent" in proposal.given else set()
        excluded = [*proposal.given.pop("exclude", []), *set(unwanted) - {target}]
        return ColumnChoice(proposal, lambda_, sorted(excluded), too_large, named)

    def set_columns(self, keys: dict[str, dict[str, Any]], unused: Collection[str] = ()) -> Preview:
        """Set how columns become items, and leave out the `unused` ones."""
        columns = self.proposal.columns | keys
        self.proposal.columns = {name: given for name, given in columns.items() if given}
        self.excluded += sorted(unused)
        sizes = map(_most_items, self.proposal.settings.get("columns", {}).values())
        lambda_ = max([self.least_lambda, *sizes])
        excluded = [name for name, size in self.too_large.items() if size <= lambda_]
        excluded = list(dict.fromkeys([*self.excluded, *excluded]))
        self.proposal.chosen |= {"lambda": lambda_, "exclude": excluded}
        if not excluded:
            del self.proposal.chosen["exclude"]
        self.proposal.comments["exclude"] = "These are not wanted, or no rule has a use for them."
        return self.proposal.preview()


def _most_items(keys: dict[str, Any]) -> int:
    """Return the most items that a column's settings give, with room for (missing)."""
    listed = sum(len(keys.get(way, ())) for way in ("cuts", "intervals", "labels", "sets"))
    return int(listed + keys.get("fuzzy", 0) + 2)


def report_left_out(proposal: Proposal, preview: Preview, too_large: dict[str, int]) -> None:
    """Name the unmined columns that may matter, with the setting that would mine them."""
    dated = [name for name, chosen in proposal.columns.items() if "parts" in chosen]
    left_out = [column for column in preview.wanted if column.name in too_large.keys() - dated]
    for column in filter(is_nearly_numeric, left_out):
        proposal.messages.append(
            f"{column.name!r} is not mined, as it holds text among its numbers; "
            f"{typed_flag('missing', column.counts['text'] or '')} would skip such cells."
        )
        log.warning("%s", printable(proposal.messages[-1]))  # a script may never print the choices
    texts = (column for column in left_out if not column.counts["numbers"])
    if large := [column for column in texts if column.values <= preview.table.rows / 10]:
        least = min(column.cardinality for column in large)
        names = listing((column.name for column in large), 4)
        proposal.messages.append(
            f"Left out for having too many values: {names}; --lambda {least} mines the one with "
            "the fewest."
        )
