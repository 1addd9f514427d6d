"""A look at a source's columns, before any mining."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.manifest import DimensionRecord, InputRecord
from fuzzyrules.store import runs
from fuzzyrules.tasks.load.stage import load
from fuzzyrules.tasks.qualify.stage import DIMENSIONS, qualify
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.validate.stage import PROFILE, validate


@dataclass(frozen=True)
class Inspection:
    """`columns` has dimension, cardinality, qualified, reason, missing_share and commonest."""

    rows: int
    columns: pl.DataFrame
    inputs: list[InputRecord]
    notes: list[str]


def inspect_job(job: Job) -> tuple[Inspection, list[DimensionRecord]]:
    """Return the public answer, and each column's record with its reason as data."""
    with tempfile.TemporaryDirectory() as root, runs.running(Path(root), "inspect") as store:
        session = Session(job, store, lasting=False)
        loaded = load(session).output
        validated = validate(session, loaded, in_full=True).output
        qualified = qualify(session, validated).output
        dimensions = qualified.read(DIMENSIONS)
        commonest = validated.entry.read(PROFILE)["commonest"]
    rows = validated.table.rows
    columns = dimensions.with_columns(commonest, missing_share=pl.col("missing") / rows)
    inspection = Inspection(rows, columns, loaded.inputs, list(map(sentence, session.notes)))
    return inspection, qualified.facts["dimensions"]
