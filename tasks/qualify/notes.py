"""What a run should point out about its columns: one stray value changes n(D)."""

import shlex
from collections.abc import Collection

from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.shape.noticing import fitting_marks
from fuzzyrules.tasks.shape.sample import Sample
from fuzzyrules.tasks.table.profile import NEAR_LAMBDA, ColumnProfile


def would_gain_from_labels(profile: ColumnProfile, sample: Sample, settings: Settings) -> bool:
    name, table = profile["dimension"], sample.table
    return (
        profile["cardinality"] > settings.lambda_
        and profile["numbers"] == profile["values"]
        and (name in table.gathered or name not in table.multi_valued)
        and name not in table.unlimited
        and not sample.is_id(profile)
    )


def is_nearly_numeric(profile: ColumnProfile) -> bool:
    """Whether a column holds numbers but for a few texts."""
    return 0.9 * profile["values"] <= profile["numbers"] < profile["values"]


def notes(
    profiles: list[ColumnProfile],
    kept: Collection[str],
    labelled: Collection[str],
    sample: Sample,
    settings: Settings,
) -> list[str]:
    profiles = [profile for profile in profiles if profile["dimension"] not in labelled]
    nearly_numeric = [
        profile
        for profile in profiles
        if profile["dimension"] not in kept and is_nearly_numeric(profile)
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
    numeric = [own for own in profiles if would_gain_from_labels(own, sample, settings)]
    marks = [_marks(own, sample, settings) for own in numeric]
    if numeric and all(marks):
        flags = "--fuzzy 3" + " --decimal . (or , for decimal commas)" * (max(map(len, marks)) > 1)
        found.append(
            f"λ leaves out the numeric {_names(numeric)}; {flags} would label and mine them."
        )
    if settings.fuzzy:
        found += [
            f"{profile['dimension']!r} is numeric but for text such as {profile['text']!r}, so "
            "--fuzzy skipped it; fix that text or name it with --missing."
            for profile in nearly_numeric
        ]
    return found


def _marks(profile: ColumnProfile, sample: Sample, settings: Settings) -> list[str]:
    """Return the decimal marks that a numeric column's first cells allow."""
    name = profile["dimension"]
    is_whole = profile["whole_numbers"] == profile["values"]
    if is_whole or name in sample.table.gathered or "," not in "".join(sample.some_values(profile)):
        return ["."]
    return fitting_marks(sample.values(name), settings.decimal)


def _distinct(profiles: list[ColumnProfile]) -> list[ColumnProfile]:
    return list({profile["dimension"]: profile for profile in profiles}.values())


def _names(profiles: list[ColumnProfile]) -> str:
    return listing((profile["dimension"] for profile in profiles), most=4)
