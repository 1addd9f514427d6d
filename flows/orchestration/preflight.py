"""What spares a user from waiting: checks before the server starts, and compiling meanwhile."""

import os
from contextlib import AbstractContextManager, nullcontext

from fuzzyrules.kernels.warm_up import compiling_ahead, is_first_run
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.schemas.secrets import is_database_url
from fuzzyrules.sources.finding import find_parts
from fuzzyrules.tasks.publish.destination import check_destinations
from fuzzyrules.tasks.rules.sides import check_sides
from fuzzyrules.tasks.shape.naming import column_settings, table_columns, unwanted_columns
from fuzzyrules.tasks.validate.schema_file import schema_of

TINY_FILE_BYTES = 2000


def compiling_if_first(job: Job) -> AbstractContextManager[None]:
    """Compile the kernels in the background, unless they are cached or the table is tiny."""
    path = job.location or ""
    is_tiny = os.path.isfile(path) and os.path.getsize(path) < TINY_FILE_BYTES
    return compiling_ahead(job.settings) if not is_tiny and is_first_run() else nullcontext()


def preflight(job: Job) -> None:
    check_destinations(job)
    schema_of(job)
    if job.base_run is not None or job.loaded:
        return
    parts = find_parts(job.source, job.settings)
    if job.location is None or is_database_url(job.location) or job.settings.query:
        return  # opening a query would run it twice
    if is_object_url(job.location):
        return  # opening an object would download it, though the store may have its rows
    columns = parts[0].open().columns
    if len(parts) == 1:
        columns = table_columns(job.settings, columns)
        unwanted_columns(job.settings, columns)
        column_settings(job.settings, columns)
        check_sides(job.settings, columns)
