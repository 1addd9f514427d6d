"""What the stages of one run share, and what each hands to the next."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from fuzzyrules.kernels.threads import few_at_once
from fuzzyrules.schemas.job import Job
from fuzzyrules.schemas.manifest import SettingsJson
from fuzzyrules.schemas.notes import Note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Facts, Stage
from fuzzyrules.tasks.text.notes import sentence

SHARDS_AT_ONCE = 3

T = TypeVar("T")
R = TypeVar("R")

log = logging.getLogger("fuzzyrules")
"""INFO records go to a flow run's log and to --verbose. DEBUG records name the current work."""


def log_progress(activity: str, done: int, total: int, level: int = logging.DEBUG) -> None:
    """Log how far some work has come, in a form that can fill a progress bar."""
    log.log(level, "%s: %d of %d", activity, done, total, extra={"progress": (done, total)})


@dataclass(frozen=True)
class Recipe:
    """All that a stage's output depends on. `inputs` maps a few plain words to a fingerprint."""

    version: int
    settings: SettingsJson
    inputs: dict[str, str]

    def key(self, stage: str) -> str:
        return fingerprints.of_content([stage, self.version, self.settings, self.inputs])


@dataclass(frozen=True)
class StageResult(Generic[T]):
    """What a stage left in the store, and the `output` that later stages need. It has no table."""

    name: str
    recipe: Recipe
    reused: bool
    entries: list[Entry[Any]]
    """The entries of its shards, followed by the stage's summary entry if it has one."""
    output: T

    @property
    def key(self) -> str:
        return self.recipe.key(self.name)


class Mapper(Protocol):
    """Runs function(store, job) for each job, here or on a cluster, and yields results in order."""

    def __call__(
        self, function: Callable[[Store, T], R], store: Store, jobs: Sequence[T]
    ) -> Iterable[R]: ...


def map_here(function: Callable[[Store, T], R], store: Store, jobs: Sequence[T]) -> Iterable[R]:
    return (function(store, job) for job in jobs)


def _map_overlapping(
    function: Callable[[Store, T], R], store: Store, jobs: Sequence[T]
) -> Iterable[R]:
    """Work on a few shards at once, as some steps of each use only one core."""
    return few_at_once(partial(function, store), jobs, SHARDS_AT_ONCE)


class WouldWorkError(Exception):
    """A dry run has reached a stage that it cannot settle without real work."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe


@dataclass
class Session:
    """One run's job, store and notes, which every stage is given."""

    job: Job
    store: Store
    mapper: Mapper = map_here
    lasting: bool = True
    """Whether the store outlives the run."""
    notes: list[Note] = field(default_factory=list)

    @property
    def settings(self) -> Settings:
        return self.job.settings

    def note(self, *notes: Note) -> None:
        """Add notes to the run's, without repeating a sentence."""
        known = set(map(sentence, self.notes))
        for note in notes:
            if (text := sentence(note)) not in known:
                known.add(text)
                self.notes.append(note)

    def map(
        self,
        activity: str,
        function: Callable[[Store, T], R],
        jobs: Sequence[T],
        *,
        brief: bool = False,
    ) -> Iterator[R]:
        """Run a function on each job, and log the progress.

        `brief` jobs may run at the same time, since Ctrl-C has to wait for those under way.
        """
        overlap = brief and len(jobs) > 1 and self.mapper is map_here
        mapper = _map_overlapping if overlap else self.mapper
        for done, result in enumerate(mapper(function, self.store, jobs), 1):
            if len(jobs) > 1:
                log_progress(
                    activity, done, len(jobs), logging.DEBUG if done % 10 else logging.INFO
                )
            yield result

    def before_real_work(self, recipe: Recipe) -> None:
        """Stop a dry run here."""
        if self.store.dry:
            raise WouldWorkError(recipe)

    def settle(
        self, stage: Stage[Facts], recipe: Recipe, build: Callable[[Draft], Facts]
    ) -> StageResult[Entry[Facts]]:
        """Find the stage's entry in the store, or build it."""
        entry, reused = self.store.find_or_put(stage, recipe.key(stage), build)
        return StageResult(stage, recipe, reused, [entry], entry)
