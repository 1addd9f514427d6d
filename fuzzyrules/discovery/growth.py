"""Settings for a source that grows, which must keep fitting as new days and values come."""

import glob
import os
from pathlib import Path

from fuzzyrules.discovery.proposal import Preview, Proposal
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.schemas.manifest import columns_over_lambda
from fuzzyrules.schemas.secrets import is_database_url
from fuzzyrules.sources.files import SQLITE
from fuzzyrules.sources.objects.client import is_prefix
from fuzzyrules.sources.streams import first_bytes
from fuzzyrules.tasks.table.facts import ColumnFacts

LEAST_LAMBDA = 100


def is_growing(job: Job) -> bool:
    location = job.location or ""
    is_glob = glob.has_magic(location) and not os.path.exists(location)
    is_remote_folder = is_object_url(location) and is_prefix(location)
    is_sqlite = os.path.isfile(location) and first_bytes(Path(location)).startswith(SQLITE)
    is_query = is_sqlite or is_database_url(location) or job.settings.query
    return bool(os.path.isdir(location) or is_glob or is_remote_folder or is_query)


def leave_room_to_grow(proposal: Proposal, preview: Preview) -> Preview:
    """Raise λ far above the mined columns, and exclude by name those that it would then admit."""
    if "lambda" not in proposal.chosen or "lambda" in proposal.given:
        return preview
    unmined = columns_over_lambda(preview.qualified["dimensions"])
    lambda_ = max(LEAST_LAMBDA, 3 * proposal.chosen["lambda"])
    if "exclude" in proposal.given:  # the user's list stays as it is
        lambda_ = min([lambda_, *(values - 1 for values in unmined.values())])
    proposal.chosen["lambda"] = lambda_
    proposal.comments["lambda"] = "A column with more values is left out. New ones have room."
    sizes = sorted((part["rows"] for part in preview.validated.alignment.parts), reverse=True)
    excluded = [
        *proposal.chosen.get("exclude", []),
        *(name for name, values in unmined.items() if values <= lambda_),
        *(column.name for column in preview.wanted if _numbers_the_files(column, sizes)),
    ]
    if excluded:
        comment = "These are constant, only number the files, or have too few rows for each value."
        proposal.exclude(comment, excluded)
        for name in excluded:
            proposal.columns.get(name, {}).pop("fuzzy", None)
        proposal.columns = {name: chosen for name, chosen in proposal.columns.items() if chosen}
    return proposal.preview()


def _numbers_the_files(column: ColumnFacts, sizes: list[int]) -> bool:
    """Whether it holds one number or date for each file, so that each night adds a value."""
    commonest = column.counts["commonest"]
    return column.values == len(sizes) and all(
        common["count"] == size and any(map(str.isdigit, common["value"]))
        for common, size in zip(commonest, sizes, strict=False)
    )
