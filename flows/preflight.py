"""The quick checks that spare a user from waiting on a server only to be refused."""

from fuzzyrules.flows.run import check_destinations
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.secrets import is_database_url
from fuzzyrules.sources.finding import find_parts
from fuzzyrules.tasks.qualify.stage import unwanted_columns
from fuzzyrules.tasks.rules.sides import check_sides
from fuzzyrules.tasks.validate.schema_file import schema_of
from fuzzyrules.tasks.validate.stage import column_settings


def preflight(job: Job) -> None:
    check_destinations(job)
    schema_of(job)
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
