"""The screens of run, rerun and inspect."""

from collections.abc import Iterator
from pathlib import Path

from fuzzyrules.cli.terminal import short_path, table, wrapped
from fuzzyrules.flows.dry_run import PlannedStage
from fuzzyrules.flows.inspection import Inspection
from fuzzyrules.schemas.manifest import DimensionRecord, InputRecord, LevelRecord, Manifest
from fuzzyrules.store.runs import manifest_path
from fuzzyrules.tasks import words
from fuzzyrules.tasks.stored import RESULT_STAGES
from fuzzyrules.tasks.words import figure, plural

MOST_DIMENSIONS = 24
LONGEST_VALUE = 28


def summary(manifest: Manifest) -> Iterator[str]:
    yield from _source(manifest["inputs"], manifest["rows"])
    yield from _dimensions(manifest["dimensions"], manifest["settings"]["lambda"])
    if pins := words.labels_as_toml(manifest["labels"]):
        yield "Labels found from the data; to pin them, put this in the TOML file:"
        yield from (f"  {line}" for line in pins)
    yield ""
    yield from _levels(manifest["levels"])
    yield f"Mining stopped because {manifest['stopped_because']}."
    yield ""
    yield from _rules(manifest)
    yield ""
    yield from _files(manifest)


def _source(inputs: list[InputRecord], rows: int) -> list[str]:
    name = Path(inputs[0]["name"]).name if len(inputs) == 1 else plural(len(inputs), "file")
    ways = list(dict.fromkeys(filter(None, map(words.reading_in_words, inputs))))
    how = f" ({'; '.join(ways[:3])}{'; …' if len(ways) > 3 else ''})" if ways else ""
    return wrapped(f"{plural(rows, 'row')} from {name}{how}")


def _dimensions(dimensions: list[DimensionRecord], lambda_: int) -> Iterator[str]:
    groups: dict[str, list[str]] = {}
    for one in dimensions:
        if one["qualified"]:
            title = "Kept, with n(D)"
        elif "over λ" in one["reason"]:
            title = f"Left out, n(D) over λ = {lambda_}"
        else:
            title = f"Left out, {one['reason']}"
        groups.setdefault(title, []).append(
            f"{_cut(one['dimension'], 48)} ({one['cardinality']:,})"
        )
    for title, names in sorted(groups.items()):
        more = f" and {len(names) - MOST_DIMENSIONS:,} more" if len(names) > MOST_DIMENSIONS else ""
        yield from wrapped(f"{title}: {', '.join(names[:MOST_DIMENSIONS])}{more}")


def _levels(levels: list[LevelRecord]) -> list[str]:
    rows = [
        [str(one["level"]), one["beta_as_given"]]
        + [f"{one[key]:,}" for key in ("candidates", "counted", "frequent")]
        for one in levels
    ]
    return table(["level", "β", "candidates", "counted", "frequent"], rows, ">>>>>")


def _rules(manifest: Manifest) -> Iterator[str]:
    settings, best = manifest["settings"], manifest["highlights"]
    found = plural(manifest["itemsets"], "itemset")
    if not settings["rules"]:
        yield f"{found}; rules were not asked for."
        return
    found += (
        f" and {plural(manifest['rules'], 'rule')} of confidence ≥ {settings['min_confidence']}"
    )
    if not best:
        yield f"{found}."
        return
    yield f"{found}. The {'first' if settings['sort_by'] or settings['top'] else 'best'}:"
    rows = [
        [
            f"{rule['confidence']:.2f}",
            f"{rule['lift']:.2f}",
            figure(round(rule["count"], 0 if rule["count"] >= 100 else 2)),
            words.rule_in_words(rule, manifest["labels"]),
        ]
        for rule in best
    ]
    yield from table(["conf", "lift", "count", "rule"], rows, ">>><")


def _files(manifest: Manifest) -> Iterator[str]:
    settings, stages = manifest["settings"], {one["name"]: one for one in manifest["stages"]}
    root = Path(settings["store"]).expanduser()
    reused = sum(one["reused"] for one in stages.values())
    yield (
        f"Run {manifest['run_id']} reused {reused} of {len(stages)} stages from "
        f"{short_path(root)} and parsed {plural(manifest['rows_read'], 'row')}."
    )
    if settings["out"]:
        out = short_path(Path(settings["out"]).expanduser())
        yield from wrapped(f"Files in {out}: {', '.join(manifest['published'])}")
        return
    yield "Files (--out DIR gathers them):"
    for name, stage in RESULT_STAGES.items():
        yield f"  {short_path(root / stages[stage]['entries'][-1] / name)}"
    yield f"  {short_path(manifest_path(root, manifest['run_id']))}"


def plan(steps: list[PlannedStage]) -> Iterator[str]:
    for step in steps:
        yield f"{step['name']}: {'reused' if step['reused'] else step['reason']}"


def inspection(found: Inspection) -> Iterator[str]:
    yield from _source(found.inputs, found.rows)
    rows = [
        [
            _cut(one["dimension"], 40),
            f"{one['cardinality']:,}",
            _percent(one["missing_share"]),
            "yes" if one["qualified"] else "no",
            ", ".join(
                f"{_cut(common['value'], LONGEST_VALUE)} ({_percent(common['count'] / found.rows)})"
                for common in one["commonest"]
            ),
        ]
        for one in found.columns.iter_rows(named=True)
    ]
    yield from table(["column", "n(D)", "missing", "kept", "commonest values"], rows, "<>><<")
    verdict = f"{found.columns['qualified'].sum()} of {found.columns.height} columns would be kept."
    over = found.columns.filter(found.columns["reason"].str.contains("over λ"))["cardinality"]
    if len(over):
        following = over.sort()[0]
        verdict += f" --lambda {following} would keep {(over == following).sum()} more."
    yield verdict


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"
