"""Telling Delta Lake and Iceberg tables from plain files."""

from collections.abc import Sequence

from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.parts import Part


def lake_parts(location: str, settings: Settings) -> list[Part] | None:
    """Return the parts of the table at a path or an object store's URL, or None if it is none."""
    return None


def refuse_lake_files(files: Sequence[str]) -> None:
    """Refuse to read as plain files, by their paths or URLs, those that belong to such a table."""
