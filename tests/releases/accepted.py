"""Every way in which today's answers differ from a release's, each with its reason.

A change names its places as a failed replay prints them, with `*` for any text. It turns the
recorded value there into the one value that is accepted today.
"""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from tests.releases.comparing import ABSENT


@dataclass(frozen=True)
class Replaced:
    """A value, or an entry of a list, became another."""

    places: list[str]
    old: object
    new: object

    def applied_to(self, value):
        if value == self.old:
            return self.new
        if isinstance(value, list):
            return [self.new if entry == self.old else entry for entry in value]
        return value


@dataclass(frozen=True)
class Reworded:
    """Some words of a text became others."""

    places: list[str]
    old: str
    new: str

    def applied_to(self, value):
        return value.replace(self.old, self.new) if isinstance(value, str) else value


@dataclass(frozen=True)
class Inserted:
    """A list gained an entry."""

    places: list[str]
    position: int
    entry: object

    def applied_to(self, entries):
        return [*entries[: self.position], self.entry, *entries[self.position :]]


@dataclass(frozen=True)
class Unshown:
    """A summary lost the rules at some positions."""

    places: list[str]
    positions: list[int]

    def applied_to(self, rules):
        return [rule for position, rule in enumerate(rules) if position not in self.positions]


def expected_today(release, place, recorded):
    for change in ACCEPTED.get(release, []):
        if any(fnmatchcase(place, pattern) for pattern in change.places):
            recorded = change.applied_to(recorded)
    return recorded


# d3eb2a5 broke programs that match on the text of an interval. The upgrade notes tell users.
RULES_IN_WORDS = [
    "apply > * > antecedent*",
    "evaluate > figures.csv > columns > antecedent > *",
    "export > rules.csv > columns > antecedent > *",
    "export > rules.xlsx > rules > columns > antecedent > *",
    "why > why 'calls in (0, 5] => left=no' *",
]
INTERVALS = [
    Reworded(RULES_IN_WORDS, "calls in (-inf, 0]", "calls ≤ 0"),
    Reworded(RULES_IN_WORDS, "calls in (0, 5]", "0 < calls ≤ 5"),
    Reworded(RULES_IN_WORDS, "calls in (5, inf)", "calls > 5"),
]

# d3eb2a5 broke programs that feed a PMML model: it reads a field for each column, and its items
# are bare values. The upgrade notes tell users.
TABLE_MODEL = "export > rules.pmml > *"
BASKET_MODEL = "export_baskets_and_formulas > baskets.pmml > *"
PMML = [
    Replaced([f"{TABLE_MODEL} > numberOfFields", f"{BASKET_MODEL} > numberOfFields"], "2", ABSENT),
    Replaced(
        [f"{TABLE_MODEL} > DataField"],
        [
            {"name": "transaction", "optype": "categorical", "dataType": "string"},
            {"name": "item", "optype": "categorical", "dataType": "string"},
        ],
        [
            {"name": "age", "optype": "continuous", "dataType": "double"},
            {"name": "calls", "optype": "continuous", "dataType": "double"},
            {"name": "left", "optype": "categorical", "dataType": "string"},
        ],
    ),
    Replaced(
        [f"{TABLE_MODEL} > MiningField"],
        [{"name": "transaction", "usageType": "group"}, {"name": "item", "usageType": "active"}],
        [{"name": name, "usageType": "active"} for name in ("age", "calls", "left")],
    ),
    Reworded([f"{TABLE_MODEL} > Item > * > value"], "age=", ""),
    Reworded([f"{TABLE_MODEL} > Item > * > value"], "calls=", ""),
    Reworded([f"{BASKET_MODEL} > Item > * > value"], "item=", ""),
]

# d3eb2a5 put two notes in plainer words.
REWORDED_NOTES = [
    Reworded(["no_header > * > notes > 0"], "Passed over the first", "Skipped the first"),
    Reworded(["fuzzy_with_text > * > notes > 0"], "passed it over; mend", "skipped it; fix"),
]

# d3eb2a5 notices two more things.
SPLIT_NOTE = (
    "Cells of 'tools' seem to list several values, as '%s' does; "
    "--columns 'tools = { split = \";\" }' makes an item of each."
)
ADDED_NOTES = [
    Inserted(
        ["beta_like_a_share > * > notes"],
        0,
        "β = 0.9 is a support, and a low one; for a share of the rows write 90%.",
    ),
    Inserted(
        ["bh > * > notes", "notes_on_columns > * > notes", "inspect > * > json > notes"],
        0,
        SPLIT_NOTE % "r;excel",
    ),
    Inserted(["defaults > * > notes"], 1, SPLIT_NOTE % "r;excel"),
    Inserted(["inspect > faulty > notes"], 0, SPLIT_NOTE % "sql;excel"),
]


def added_checks(places, repeats, rows, earlier_rows):
    lost = f"{rows} rows count, where {earlier_rows} did in the last published run."
    return [
        Inserted(places, 6, {"name": "repeated_rows", "passed": True, "detail": repeats}),
        Inserted(places, 7, {"name": "lost_rows", "passed": True, "detail": lost}),
    ]


# There are more checks, whose verdicts follow the six of d3eb2a5. The upgrade notes tell users.
NO_REPEATS = "No new file largely repeats other rows."
EQUAL_ROWS = "Equal rows are common in this source, so none counts as a repeat."
SIXTH_NIGHT = ["nights > its *checks", "nights > published/manifest.json > checks"]
ADDED_CHECKS = [
    *added_checks(["nights > good night > json > checks"], NO_REPEATS, 200, 160),
    *added_checks(SIXTH_NIGHT, NO_REPEATS, 240, 200),
    *added_checks(["notable_change > result > manifest > checks"], EQUAL_ROWS, 320, 160),
]

# A matrix of quantities is noticed, as one of truth values is.
NOTICED_QUANTITIES = Inserted(
    ["notes_on_shapes > quantities.csv > notes"],
    1,
    "8 columns hold quantities that are mostly 0; --one-hot mines only what a row has.",
)

# The summary screen shows no mirror image, and no rule that restates a dependency, as `share` has
# with `price` and `kind`. The upgrade notes tell users.
SUMMARIES = [
    Unshown(["drift_letter_case > * > highlights", "drift_new_column > * > highlights"], [1, 3]),
    Unshown(["groups_with_labels > * > highlights"], [5]),
    Unshown(["units > * > highlights"], [1, 2, 3, 5]),
]

ACCEPTED = {
    "81aed32": [*INTERVALS, *PMML, *REWORDED_NOTES, *ADDED_NOTES],
    "d3eb2a5": [*ADDED_CHECKS, NOTICED_QUANTITIES, *SUMMARIES],
}
