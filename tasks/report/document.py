"""The page as one file: its markup, styles, scripts, plotly.js and the run's contents."""

import base64
import hashlib
import html
import json
from importlib import resources, util
from pathlib import Path
from string import Template
from typing import Any

from fuzzyrules.schemas.errors import FuzzyRulesError
from fuzzyrules.tasks.compare.difference import Difference
from fuzzyrules.tasks.report.levels import commands, distributions, ladders
from fuzzyrules.tasks.report.overview import difference_from_previous, overview
from fuzzyrules.tasks.report.rules import held_rules
from fuzzyrules.tasks.report.sample import Sample
from fuzzyrules.tasks.report.trends import trends
from fuzzyrules.tasks.stored import StoredRun

MOST_BYTES = 9_500_000
MOST_RULES = 20_000
_SCRIPTS = (
    "elements.js", "address.js", "names.js", "rules.js", "measures.js", "charts.js", "graph.js",
    "detail.js", "filters.js", "download.js", "explorer.js", "trend.js", "ladders.js",
    "sections.js",
)  # fmt: skip


def render(run: StoredRun) -> bytes:
    difference = difference_from_previous(run)
    contents = overview(run, difference) | {"levels": distributions(run)}
    notable = difference.notable if isinstance(difference, Difference) else []
    sample, most = Sample(run, notable), MOST_RULES
    contents |= {"ladders": ladders(run), "commands": commands(run), "notable": sample.notable}
    while True:
        rules = held_rules(run, sample, most)
        numbers = list(dict.fromkeys([*sample.picked, *rules["number"]]))
        page = _page(contents | {"rules": rules, "trends": trends(run, notable, numbers)})
        if len(page) <= MOST_BYTES or not most:
            return page
        most = min(most, len(rules["number"])) // 2  # long names, or very many items


def _page(contents: dict[str, Any]) -> bytes:
    plotly, script = _plotly(), "\n".join(map(_asset, _SCRIPTS))
    data = json.dumps(contents, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    page = Template(_asset("page.html")).substitute(
        title=html.escape(contents["title"]),
        allowed_scripts=f"{_hash(plotly)} {_hash(script)}",
        style=_asset("page.css"),
        contents=data.replace("<", "\\u003c"),  # so that no value can close its element
        plotly=plotly,
        script=script,
    )
    return page.encode()


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _plotly() -> str:
    """Read plotly.js without importing plotly, whose Python side the page does not need."""
    spec = util.find_spec("plotly")
    bundle = Path(spec.origin).with_name("package_data") if spec and spec.origin else None
    if bundle is None or not (bundle / "plotly.min.js").is_file():
        raise FuzzyRulesError("The report needs plotly's plotly.min.js; install plotly again.")
    return (bundle / "plotly.min.js").read_text(encoding="utf-8")


def _hash(script: str) -> str:
    """Name a script as a content security policy does."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
