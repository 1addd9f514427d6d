"""Answering a question about a table, with settings that are chosen for it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from fuzzyrules.api import in_a_store, run_directly
from fuzzyrules.discovery.lookups import with_lookups
from fuzzyrules.discovery.proposal import Proposal, given_as_json
from fuzzyrules.discovery.question import prepare_question
from fuzzyrules.discovery.target import Question
from fuzzyrules.discovery.toml_file import check_new_file, write_toml
from fuzzyrules.flows.run import store_error
from fuzzyrules.result import Result
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.job import Job, make_job, store_root
from fuzzyrules.schemas.keywords import Keywords, showing_settings
from fuzzyrules.schemas.names import flag_name
from fuzzyrules.schemas.settings import Settings, names_in
from fuzzyrules.store import runs
from fuzzyrules.tasks.publish.destination import check_destinations
from fuzzyrules.tasks.session import log

_TABLE_SETTINGS = (*names_in("reading"), *names_in("columns"), *names_in("shape"), "store")
_NOT_FOR_DISCOVER = {
    "consequent": "give --target",
    "sort_by": "its rules come in the order in which they were picked",
}


@showing_settings
def discover(
    source: Any,
    *,
    target: str | None = None,
    save: str | Path | None = None,
    schema: Any = None,
    **settings: Unpack[Keywords],
) -> Result:
    """Find the few rules that best explain a target, or a table's strongest associations.

    No threshold is needed. Nothing is kept unless `store`, `out` or `save` is given.

    Args:
        source: As for `mine`. Of a TOML file, only what describes the table is taken.
        target: A column, an item such as "y=yes" or "yogurt", or a comparison such as "delay>15".
            A numeric column is explained by its mean.
        save: A new TOML file for the chosen settings, which `mine` and `serve` take.
        schema: As for `mine`.
        settings: `top`, the most rules to pick, which is 10 by default; `fuzzy=True`, which lets
            conditions on numbers be ramps; `lower=True`, for what lowers the target; and any other
            of the settings below. They stay as they are, and the rest is chosen to fit them.

    Returns:
        The rules in the order in which they were picked. Each beats its simpler rules beyond
        chance, and adds something to those before it. With a target each has a `weight`, and
        `predict` adds those up.

    Example:
        >>> import fuzzyrules
        >>> result = fuzzyrules.discover("data/titanic.csv", target="Survived", top=2)
        >>> result.table().select("antecedent", "consequent", "count").rows()
        [('Sex=Female', 'Survived=Yes', 344.0), ('Class=1st', 'Survived=Yes', 203.0)]
    """
    question, given = read_question(target, settings)
    job = make_job(source, given, schema=schema)
    with in_a_store(job, settings) as (job, lasting):
        return run_directly(discovery_job(job, given, question, save, lasting), Result, lasting)


def read_question(target: Any, given: Mapping[str, Any]) -> tuple[Question, dict[str, Any]]:
    """Take `mean`, `lower` and `fuzzy` out of the settings, as they are `discover`'s to apply."""
    rest = dict(given)
    mean, lower, fuzzy = (rest.pop(name, None) for name in ("mean", "lower", "fuzzy"))
    for name, switch in {"lower": lower, "fuzzy": fuzzy}.items():
        if not isinstance(switch, bool | None):
            raise SettingsError(f"For discover, {name} (--{name}) is a switch; give True or False.")
    if mean and target not in (None, mean):
        raise SettingsError("--mean makes its column the target; leave out --target.")
    target = mean or target
    if target is not None and not (isinstance(target, str) and target.strip()):
        raise SettingsError('target (--target) must be one column or item, such as "y=yes".')
    if lower and not target:
        raise SettingsError("--lower asks what lowers a target; give --target.")
    return Question(target, bool(mean), bool(lower), bool(fuzzy)), rest


def discovery_job(
    job: Job,
    given: Mapping[str, Any],
    question: Question,
    save: str | Path | None,
    lasting: bool = True,
) -> Job:
    """Return the job that answers the question. Its rows and first levels are then in its store."""
    for name, instead in _NOT_FOR_DISCOVER.items():
        if given.get(name):
            raise SettingsError(f"discover takes no {flag_name(name)}; {instead}.")
    path = check_new_file(save, "--save") if save else None
    if path and (job.location is None or job.schema is not None):
        raise SettingsError("A TOML file can name only files and databases; leave out save.")
    kept = _given_settings(job, given)
    job = replace(job, settings=Settings().updated(kept))
    check_destinations(job)
    log.debug("choosing the settings")
    try:
        with runs.running(store_root(job), runs.new_run_id()) as store:
            prepare = partial(prepare_question, question=question)
            proposal, _ = with_lookups(Proposal(job, store, kept), prepare, question.target)
    except OSError as error:
        raise store_error(error, store_root(job)) from error
    final = proposal.session().job
    if path:
        if not lasting:
            del proposal.given["store"]
        write_toml(proposal, path, "--save")
    # Its own configuration keeps the run out of the history of a nightly job on the same source.
    configuration = (
        os.path.abspath(path) if path else f"{job.configuration} ({question.target or 'discover'})"
    )
    chosen, held_out = tuple(proposal.messages), proposal.held_out
    return replace(final, configuration=configuration, chosen=chosen, held_out=held_out)


def _given_settings(job: Job, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that the user has set."""
    defaults = Settings()
    named = [
        name for name in _TABLE_SETTINGS if getattr(job.settings, name) != getattr(defaults, name)
    ]
    # Empty text parses as no setting, but must still keep a count column from being guessed.
    unweighted = {"row_weight": ""} if given.get("row_weight") == "" else {}
    return given_as_json(job.settings, [*given, *named]) | unweighted
