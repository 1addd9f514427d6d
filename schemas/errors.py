"""The errors that users meet. Each message names the cause and the fix."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

    from fuzzyrules.schemas.manifest import Manifest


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


class HeldError(FuzzyRulesError):
    """A check kept the run from being published. Its `manifest` has the `run_id` and `checks`."""

    exit_code = 4

    def __init__(self, message: str, manifest: "Manifest | None" = None) -> None:
        super().__init__(message)
        self.manifest = manifest
        self.run_id = manifest and manifest["run_id"]


class StoreError(FuzzyRulesError):
    """The store or the output folder cannot be read or written."""


class OutUnavailableError(StoreError):
    """The object store of the output cannot be reached now, and a later try may succeed."""


class BrokenTableError(FuzzyRulesError):
    """A table that a stage made, or that the store holds, does not fit its schema."""


class ContractError(InputError):
    """Rows break a contract. `failures` is a Polars DataFrame of row, column, check and value."""

    def __init__(self, message: str, failures: "pl.DataFrame | None" = None) -> None:
        super().__init__(message)
        self.failures = failures


def is_panic(error: BaseException) -> bool:
    """Whether the error is a Rust panic. Each library has its own class, all of one name."""
    return type(error).__name__ == "PanicException"


@contextmanager
def unwrapping_interrupts() -> Iterator[None]:
    """Turn a panic that Ctrl-C caused back into KeyboardInterrupt.

    Polars panics when Ctrl-C arrives while its Rust code is calling Python.
    """
    try:
        yield
    except BaseException as error:
        if is_panic(error) and "KeyboardInterrupt" in str(error):
            raise KeyboardInterrupt from None
        raise
