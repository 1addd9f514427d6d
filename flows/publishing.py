"""Publishing a stored run: accepting a held one, or going back to an older one."""

from pathlib import Path

from fuzzyrules.flows.run import deliver, store_error
from fuzzyrules.result import Result, complete_run
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.store import layout, runs
from fuzzyrules.tasks.publish.destination import destination
from fuzzyrules.tasks.stored import StoredRun, output_named, output_of


def publish(
    run: str | Path | Result, *, store: str | Path = DEFAULT_STORE, out: str | Path | None = None
) -> Result:
    """Publish a stored run whatever its checks said. It becomes `latest`, and the baseline.

    Args:
        run: A held run to accept, or an older run to go back to: its Result, id or unique prefix.
        store: The store that holds the run. A Result knows its own.
        out: The folder or URL to publish to. By default it is the run's own, or else the one that
            its configuration last published to.

    Returns:
        The run's result.

    Example:
        >>> import fuzzyrules
        >>> first = fuzzyrules.mine("data/paper.toml", store="store", out="out")
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store", out="out", min_confidence=0.9)
        >>> fuzzyrules.publish(first).rules.height
        21
    """
    root = complete_run(store, run).root
    try:
        with runs.running(root, runs.new_run_id()) as writable, layout.locked(root):
            stored = complete_run(store, run)  # only now is it safe from gc
            named = None if out or isinstance(run, Result) else output_named(run)
            place = named or destination(out or _out_of(stored))
            stored.manifest |= {"status": runs.COMPLETE, "accepted": runs.now()}
            result = Result(stored)
            deliver(writable, stored, place)
            return result
    except OSError as error:
        raise store_error(error, root) from error


def _out_of(run: StoredRun) -> str:
    last = runs.baseline(runs.history(run.root), run.manifest["configuration"], None)
    for manifest in filter(None, (run.manifest, last)):
        folder = output_of(run.root, manifest) or manifest.get("held_from")
        folder = folder or manifest["settings"]["out"]
        if folder and (is_object_url(folder) or Path(folder).expanduser().is_absolute()):
            return folder
    raise SettingsError(f"Run {run.run_id} has no output folder; name one with --out.")
