"""The errors that users meet. Each message names the cause and the fix."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl


class FuzzyRulesError(Exception):
    """A run or a command failed."""

    exit_code = 1


class SettingsError(FuzzyRulesError):
    """A flag, TOML key or keyword is wrong."""

    exit_code = 2


class InputError(FuzzyRulesError):
    """The source cannot be read as a table, or breaks its contract."""

    exit_code = 2


class SourceUnavailableError(InputError):
    """The source cannot be reached now, and a later try may succeed."""


class LimitError(FuzzyRulesError):
    """The search would pass a limit. Finished stages stay cached."""

    exit_code = 3


class StoreError(FuzzyRulesError):
    """The store or the output folder cannot be read or written."""


class BrokenTableError(FuzzyRulesError):
    """A table that a stage made, or that the store holds, does not fit its schema."""


class ContractError(InputError):
    """Rows break a contract. `failures` is a Polars DataFrame of row, column, check and value."""

    def __init__(self, message: str, failures: "pl.DataFrame | None" = None) -> None:
        super().__init__(message)
        self.failures = failures
