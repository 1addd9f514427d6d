"""What a run should point out about its columns: one stray value changes n(D)."""

import re
import shlex
from collections.abc import Collection

from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.validate.cells import Table
from fuzzyrules.tasks.validate.profile import NEAR_LAMBDA, ColumnProfile

_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|key|code|zip|no|nr|index))$|[a-z]I[dD]$")
ROWS_TO_TELL_AN_ID = 100


def is_id_like(profile: ColumnProfile, rows: int) -> bool:
    """Whether a column has whole numbers that are named like an id, or nearly all distinct."""
    present = rows - profile["missing"]
    nearly_distinct = present >= ROWS_TO_TELL_AN_ID and profile["values"] >= 0.99 * present
    named = bool(_ID_NAME.search(profile["dimension"]))
    return profile["whole_numbers"] == profile["values"] and (named or nearly_distinct)


def would_gain_from_labels(profile: ColumnProfile, table: Table, settings: Settings) -> bool:
    return (
        profile["cardinality"] > settings.lambda_
        and profile["numbers"] == profile["values"]
        and profile["dimension"] not in table.multi_valued
        and not is_id_like(profile, table.rows)
    )


def notes(
    profiles: list[ColumnProfile],
    kept: Collection[str],
    labelled: Collection[str],
    table: Table,
    settings: Settings,
) -> list[str]:
    profiles = [profile for profile in profiles if profile["dimension"] not in labelled]
    nearly_numeric = [
        profile
        for profile in profiles
        if profile["dimension"] not in kept
        and 0.9 * profile["values"] <= profile["numbers"] < profile["values"]
    ]
    relevant = [
        profile
        for profile in profiles
        if profile["dimension"] in kept or profile["cardinality"] <= NEAR_LAMBDA * settings.lambda_
    ]
    found = []
    if marked := _distinct([column for column in relevant + nearly_numeric if column["markers"]]):
        markers = sorted({marker for profile in marked for marker in profile["markers"]})
        flags = " ".join(f"--missing {shlex.quote(marker)}" for marker in markers)
        counts, means = "counts as a value", "it means"
        if len(markers) > 1:
            counts, means = "count as values", "they mean"
        found.append(
            f"{listing(markers)} {counts} in {_names(marked)}; if {means} missing, add {flags}."
        )
    if cased := [profile for profile in relevant if profile["case_variant"]]:
        found.append(
            f"Values such as {cased[0]['case_variant']!r} differ from others only in letter case "
            f"in {_names(cased)}; --fold-case merges them."
        )
    if numeric := [
        column for column in profiles if would_gain_from_labels(column, table, settings)
    ]:
        found.append(
            f"λ leaves out the numeric {_names(numeric)}; --fuzzy 3 would label and mine them."
        )
    if settings.fuzzy:
        found += [
            f"{profile['dimension']!r} is numeric but for text such as {profile['text']!r}, so "
            "--fuzzy skipped it; fix that text or name it with --missing."
            for profile in nearly_numeric
        ]
    return found


def _distinct(profiles: list[ColumnProfile]) -> list[ColumnProfile]:
    return list({profile["dimension"]: profile for profile in profiles}.values())


def _names(profiles: list[ColumnProfile]) -> str:
    return listing((profile["dimension"] for profile in profiles), most=4)
