"""Turning a note into its sentence, for the manifest, the terminal and the report."""

from collections.abc import Callable, Mapping
from string import Formatter
from typing import Any

from fuzzyrules.schemas.names import listing, plural, typed_flags
from fuzzyrules.schemas.notes import Note
from fuzzyrules.sources.headers import spelled_excerpt
from fuzzyrules.tasks.text import mining_notes, reading_notes, remote_notes, run_notes, table_notes

SENTENCES: dict[str, str | Callable[..., str]] = {
    **reading_notes.SENTENCES,
    **remote_notes.SENTENCES,
    **table_notes.SENTENCES,
    **mining_notes.SENTENCES,
    **run_notes.SENTENCES,
}
"""For each code a template, or a function. Both get the note's fields, and its `fix` as flags."""


class _Template(Formatter):
    """Adds `{names:list}`, `{names:list 4}`, `{row:excerpt}` and `{count:plural row}`."""

    def format_field(self, value: Any, format_spec: str) -> str:
        name, _, argument = format_spec.partition(" ")
        if name == "excerpt":
            return spelled_excerpt(value)
        if name == "list":
            return listing(value, *map(int, argument.split()))
        return plural(value, argument) if name == "plural" else format(value, format_spec)


def sentence(note: Note) -> str:
    """Format a note. One with the fields `first_file` and `other_files` begins with its files."""
    wording, fields = SENTENCES[note["code"]], note["fields"] | {"fix": as_flags(note["fix"])}
    first, others = fields.pop("first_file", None), fields.pop("other_files", 0)
    text = _Template().format(wording, **fields) if isinstance(wording, str) else wording(**fields)
    more = f" and {others:,} more" if others else ""
    return text if first is None else f"{first}{more}: {text}"


def as_flags(settings: Mapping[str, Any]) -> str:
    """Format settings as flags that can be pasted into a shell."""
    return " ".join(typed_flags(settings))
