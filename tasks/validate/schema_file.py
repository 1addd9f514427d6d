"""A user's Pandera schema, from an object or from the text of a YAML or JSON file."""

import copy
import json
from importlib.util import find_spec
from typing import Any

import yaml
from pandera.errors import SchemaDefinitionError, SchemaInitError

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.job import Job

_HOW_TO_WRITE = "write it with the to_yaml() or to_json() of a Pandera schema"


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
    return copy.deepcopy(schema)


def _parsed(text: str, path: str | None) -> Any:
    try:
        content = json.loads(text) if text.lstrip().startswith('{"') else yaml.safe_load(text)
    except (ValueError, yaml.YAMLError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>", ', "in ").split())[:200]
        raise SettingsError(f"{path} is not valid YAML or JSON ({cause}); fix it.") from None
    if not isinstance(content, dict) or not any(map(content.get, ("columns", "checks", "dtype"))):
        raise SettingsError(f"{path} names no `columns`, so it checks nothing; {_HOW_TO_WRITE}.")
    if content.get("schema_type", "polars_dataframe") == "polars_dataframe":
        from pandera.io.polars_io import deserialize_schema
    elif find_spec("pandas"):
        from pandera.io.pandas_io import deserialize_schema
    else:
        raise SettingsError(f"{path} is a schema for pandas; run pip install pandas.")
    try:
        return deserialize_schema(content)  # type: ignore[no-untyped-call]
    except (
        AttributeError, KeyError, TypeError, ValueError, SchemaDefinitionError, SchemaInitError,
    ) as error:  # fmt: skip
        cause = " ".join(str(error).split())[:200]
        raise SettingsError(f"Pandera cannot load {path} ({cause}); {_HOW_TO_WRITE}.") from None
