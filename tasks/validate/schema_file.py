"""A user's Pandera schema, from an object or from the text of a YAML or JSON file."""

import copy
import json
import re
from importlib.util import find_spec
from inspect import signature
from typing import Any

import yaml
from pandera.errors import SchemaDefinitionError, SchemaInitError
from pandera.polars import Check, Column, DataFrameSchema

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.parsing import near

_HOW_TO_WRITE = "write it with the to_yaml() or to_json() of a Pandera schema"
_CHECKING_KEYS = ("columns", "checks", "dtype", "unique", "index")
_SCHEMA_KEYS = {*signature(DataFrameSchema).parameters, "schema_type", "version", "api"}
_COLUMN_KEYS = {*signature(Column).parameters, "report_duplicates", "on_missing"}


def schema_of(job: Job) -> Any:
    """Return the job's schema as a DataFrameSchema that may be changed, or None if it has none."""
    if job.schema_text is not None:
        return _parsed(job.schema_text, job.settings.schema)
    if job.schema is None:
        return None
    schema = job.schema.to_schema() if hasattr(job.schema, "to_schema") else job.schema
    if not hasattr(schema, "validate") or not hasattr(schema, "columns"):
        raise SettingsError(
            "schema must be a Pandera DataFrameSchema or DataFrameModel, or the path of a YAML or "
            "JSON file."
        )
    schema = copy.deepcopy(schema)
    if hasattr(job.schema, "Config"):  # to_schema() leaves a model's metadata out
        schema.metadata = job.schema.Config.metadata
    return schema


def _parsed(text: str, path: str | None) -> Any:
    try:
        content = json.loads(text) if re.match(r'\s*{\s*"', text) else yaml.safe_load(text)
    except (ValueError, yaml.YAMLError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>", ', "in ").split())[:200]
        raise SettingsError(f"{path} is not valid YAML or JSON ({cause}); fix it.") from None
    if not isinstance(content, dict) or not any(map(content.get, _CHECKING_KEYS)):
        raise SettingsError(f"{path} names no `columns`, so it checks nothing; {_HOW_TO_WRITE}.")
    if content.get("schema_type", "polars_dataframe") == "polars_dataframe":
        from pandera.io.polars_io import deserialize_schema
    elif find_spec("pandas"):
        from pandera.io.pandas_io import deserialize_schema
    else:
        raise SettingsError(f"{path} is a schema for pandas; run pip install pandas.")
    try:
        _refuse_ignored_keys(path, content, _SCHEMA_KEYS)
        for column in (content.get("columns") or {}).values():
            checks = dir(Check) if column.get("checks") is None else []
            _refuse_ignored_keys(path, column, {*_COLUMN_KEYS, *checks})
        return deserialize_schema(content)  # type: ignore[no-untyped-call]
    except (
        AttributeError, KeyError, TypeError, ValueError, SchemaDefinitionError, SchemaInitError,
    ) as error:  # fmt: skip
        cause = " ".join(str(error).split())[:200]
        raise SettingsError(f"Pandera cannot load {path} ({cause}); {_HOW_TO_WRITE}.") from None


def _refuse_ignored_keys(path: str | None, content: dict[str, Any], known: set[str]) -> None:
    """Refuse a key that Pandera would skip, as a misspelt check would then pass every row."""
    for key in content:
        if key not in known:
            fix = "move it under `checks`" if hasattr(Check, key) else "fix or remove it"
            hint = "" if hasattr(Check, key) else near(key, known)
            raise SettingsError(f"Pandera would ignore the key {key!r} in {path}{hint}; {fix}.")
