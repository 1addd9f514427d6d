"""The quick checks that spare a user from waiting on a server only to be refused."""

from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.secrets import is_database_url
from fuzzyrules.tasks.load.sources import find_parts
from fuzzyrules.tasks.pipeline import check_destinations
from fuzzyrules.tasks.qualify import unwanted_columns
from fuzzyrules.tasks.rules.stage import check_sides
from fuzzyrules.tasks.validate.stage import column_settings


def preflight(job: Job) -> None:
    check_destinations(job)
    if job.base_run is not None:
        return
    parts = find_parts(job.source, job.settings)
    if job.location is None or is_database_url(job.location) or job.settings.query:
        return  # opening a query would run it twice
    columns = parts[0].open().columns
    if len(parts) == 1:
        unwanted_columns(job.settings, columns)
        column_settings(job.settings, columns)
        check_sides(job.settings, columns)
