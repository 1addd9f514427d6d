"""Each stage as a Prefect task. The store decides what is reused, and Prefect shows it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, TypeVar

from prefect import State, Task
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.states import Completed

from fuzzyrules.flows.orchestration.server import task_runs
from fuzzyrules.schemas.errors import OutUnavailableError, SettingsError, SourceUnavailableError
from fuzzyrules.tasks.session import StageResult

T = TypeVar("T")

MOST_RETRIES = 50  # Prefect takes no more


@dataclass(frozen=True)
class Reference:
    """The only value that passes between tasks, so that Prefect never holds a table."""

    stage: str
    key: str


class StageTasks:
    """A `Runner` that makes each stage a task. Those that may need the network are retried."""

    def __init__(self, retry_seconds: Sequence[float]) -> None:
        self._retry_seconds = _checked_waits(retry_seconds)
        self._previous: list[Reference] = []

    def __call__(self, name: str, stage: Callable[[], StageResult[T]]) -> StageResult[T]:
        results: list[StageResult[T]] = []

        def run(after: list[Reference]) -> State[Reference]:
            if context := TaskRunContext.get():
                task_runs.get(set()).add(context.task_run.id)
            results.append(result := stage())
            self._previous = [Reference(name, result.key)]
            state = "Cached" if result.reused else "Completed"
            return Completed(name=state, message=f"key {result.key}", data=self._previous[0])

        delays = self._retry_seconds if name in ("load", "publish") else []
        task = Task(
            run,
            name=name,
            task_run_name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(delays),
            retry_delay_seconds=delays or 0,
            retry_condition_fn=_is_temporary,
        )
        task(self._previous)  # passing the reference draws the edge in Prefect's graph
        return results[-1]


def _checked_waits(waits: Any) -> list[float]:
    is_list = isinstance(waits, list | tuple) and len(waits) <= MOST_RETRIES
    if not is_list or not all(isinstance(wait, int | float) and 0 <= wait < inf for wait in waits):
        raise SettingsError(
            f"retry_seconds must be a list of at most {MOST_RETRIES} waits, such as [30, 120], "
            f"not {waits!r}."
        )
    return list(waits)


def _is_temporary(task: Any, task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, SourceUnavailableError | OutUnavailableError)
