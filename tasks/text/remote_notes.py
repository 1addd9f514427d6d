"""The sentences of the notes on databases, lake tables and object stores."""

from collections.abc import Callable

SENTENCES: dict[str, str | Callable[..., str]] = {
    "driver_does_not_stream": "This driver holds all rows; {dialect}+pymysql:// streams them.",
    "zero_dates": "The zero dates of column {column!r} are missing cells.",
    "rounded_floats": (
        "The server rounds the FLOAT column {column!r} to six digits; "
        "CAST(`{column}` AS DOUBLE) in --query gives all."
    ),
    "one_file_of_lake_table": (
        "This is one file of the {format} table {table}, and may hold rows that were changed or "
        "deleted; give that folder to mine the table."
    ),
    "iceberg_newest_metadata": (
        "Read {file}, the table's newest metadata file; if a commit may have failed, give the file "
        "that the catalog names."
    ),
    "iceberg_stale_hint": "Read {file}, as version-hint.text says, though {newest} is newer.",
}
