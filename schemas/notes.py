"""Notes: what a run has noticed, as data. `tasks.text.notes` turns them into sentences."""

from typing import Any, TypedDict


class Note(TypedDict):
    code: str
    """The kind of note. Code tells notes apart by this, and never by their sentences."""
    fields: dict[str, Any]
    """The names and figures that its sentence needs, as JSON values."""
    fix: dict[str, Any]
    """The settings that act on it, under their TOML keys. Empty if no setting does."""


def note(code: str, fix: dict[str, Any] | None = None, /, **fields: Any) -> Note:
    """
    >>> note("case_variants", {"fold_case": True}, example="Tea")
    {'code': 'case_variants', 'fields': {'example': 'Tea'}, 'fix': {'fold_case': True}}
    """
    return {"code": code, "fields": fields, "fix": fix or {}}
