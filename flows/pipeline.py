"""The chain of stages, written once for the Prefect flow, a direct run and a dry run."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from fuzzyrules.tasks.apriori.level import mine_level
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.encode.stage import encode
from fuzzyrules.tasks.load.stage import load
from fuzzyrules.tasks.publish.stage import publish
from fuzzyrules.tasks.qualify.stage import qualify
from fuzzyrules.tasks.rules.sides import check_sides
from fuzzyrules.tasks.rules.stage import make_rules
from fuzzyrules.tasks.session import Session, StageResult
from fuzzyrules.tasks.validate.stage import validate

T = TypeVar("T")


class Runner(Protocol):
    """Runs one stage: as a Prefect task, or by simply calling it."""

    def __call__(self, name: str, stage: Callable[[], StageResult[T]]) -> StageResult[T]: ...


def run_stages(session: Session, run: Runner) -> None:
    """load → validate → qualify → encode → level-1 … level-k → rules → publish."""
    loaded = run("load", lambda: load(session)).output
    validated = run("validate", lambda: validate(session, loaded)).output
    check_sides(session.settings, validated.table.columns)  # fail now, not after the last level
    qualified = run("qualify", lambda: qualify(session, validated)).output
    table = validated.table
    encoded = run("encode", lambda: encode(session, table, qualified.facts)).output

    search = Search(session.store, session.settings, table, qualified)
    while not search.stopped_because():
        run(f"level-{search.next_level}", lambda: mine_level(session, search, encoded))

    run("rules", lambda: make_rules(session, validated, search, encoded))
    run("publish", lambda: publish(session, search))
