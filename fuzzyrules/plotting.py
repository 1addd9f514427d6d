"""The figure of `Result.plot`: a few rules by name, or many as points."""

import html
import textwrap
from typing import Any

import numpy as np
import plotly.graph_objects as go
import polars as pl

from fuzzyrules.schemas.names import plural, printable
from fuzzyrules.selection import with_sides
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.text.findings import INTERVAL
from fuzzyrules.tasks.text.words import figure

MOST_BARS = 25
MOST_POINTS = 4000
_LABEL_WIDTH, _HOVER_WIDTH, _LABEL_LINES, _HOVER_LINES = 44, 70, 5, 12
_BLUE, _INK = "#6f97ee", "#1c2330"


def plot_rules(rules: RuleSet, selected: pl.DataFrame) -> go.Figure:
    shown = with_sides(rules, _sample(selected))
    title = plural(selected.height, "rule")
    if shown.height < selected.height:
        title = f"{shown.height:,} of {title}: the highest lifts and counts, and an even spread"
    drawn = _points(shown) if shown.height > MOST_BARS else _bars(shown, rules.manifest["rows"])
    if column := rules.settings.mean:
        axis = "yaxis" if shown.height > MOST_BARS else "xaxis"
        name = _label(f"mean of {column}", _HOVER_WIDTH, _LABEL_LINES)
        drawn.update_layout({axis: {"title": name, "tickformat": ",", "autorange": True}})
    margin = {"l": 10, "r": 10, "t": 70, "b": 10}
    drawn.update_layout(title=title, template="plotly_white", margin=margin)
    drawn.update_layout(hoverlabel={"align": "left", "bgcolor": "white"})
    return drawn.update_xaxes(automargin=True).update_yaxes(automargin=True)


def _sample(rules: pl.DataFrame) -> pl.DataFrame:
    """Keep as many rules as a browser draws quickly, the highest lifts and counts included."""
    if rules.height <= MOST_POINTS:
        return rules
    taken = np.zeros(rules.height, bool)
    for measure in ("lift", "count"):
        taken[rules[measure].to_numpy().argpartition(-MOST_POINTS // 8)[-MOST_POINTS // 8 :]] = True
    rest = np.flatnonzero(~taken)
    taken[rest[np.linspace(0, len(rest) - 1, MOST_POINTS - taken.sum()).astype(np.int64)]] = True
    return rules.filter(taken)


def _bars(rules: pl.DataFrame, rows: int) -> go.Figure:
    """Show each rule's row confidence beside its consequent's base rate, or its mean likewise."""
    is_mean = "mean" in rules
    values = rules["mean" if is_mean else "row_confidence"]
    bases = rules["base_mean"] if is_mean else rules["consequent_count"] / rows
    labels = [_label(text, _LABEL_WIDTH, _LABEL_LINES) for text in _sentences(rules)]
    shared = {"y": list(range(rules.height)), "hovertext": _hovers(rules), "hoverinfo": "text"}
    bars = go.Bar(
        x=(values - bases if is_mean else values).to_list(),
        base=bases.to_list() if is_mean else None,  # 0 may be far off, or on either side
        name=values.name.replace("_", " "),
        orientation="h",
        width=0.6,
        marker_color=_BLUE,
        **shared,
    )
    if (name := "mean" if is_mean else "rate") + "_low" in rules:
        below, above = values - rules[f"{name}_low"], rules[f"{name}_high"] - values
        bars.error_x = {"arrayminus": below.to_list(), "array": above.to_list(), "color": _INK}
        bars.name += f", with its {INTERVAL}"
    base_rates = go.Scatter(
        x=bases.to_list(),
        name=f"the {'mean' if is_mean else 'consequent'} in all rows",
        mode="markers",
        marker={"symbol": "diamond", "size": 9, "color": _INK},
        **shared,
    )
    lines = max((label.count("<br>") + 1 for label in labels), default=1)
    layout = {
        "height": 170 + max(rules.height, 2) * (12 + 16 * lines),
        "xaxis": {"range": [0, 1.02], "tickformat": ".0%"},
        "yaxis": {
            "tickvals": shared["y"],
            "ticktext": labels,
            "ticklabelstandoff": 6,
            "range": [rules.height - 0.5, -0.5],
            "showgrid": False,
            "zeroline": False,
            "visible": bool(labels),
        },
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
    }
    return go.Figure([bars, base_rates], layout)


def _points(rules: pl.DataFrame) -> go.Figure:
    rules = rules.sort("lift", maintain_order=True)  # the strongest are drawn on top
    x, y = ("antecedent_count", "mean") if "mean" in rules else ("count", "row_confidence")
    points = go.Scatter(
        x=rules[x].to_list(),
        y=rules[y].to_list(),
        mode="markers",
        hovertext=_hovers(rules),
        hoverinfo="text",
        marker={
            "color": rules["lift"].to_list(),
            "colorscale": "Viridis_r",
            "colorbar": {"title": "lift"},
            "opacity": 0.8,
        },
    )
    layout = {
        "xaxis": {"title": x.replace("_", " "), "type": "log", "minorloglabels": "complete"},
        "yaxis": {"title": "row confidence", "tickformat": ".0%"},
    }
    drawn = go.Figure([points], layout, skip_invalid=True)  # older Plotly lacks minorloglabels
    if y == "mean":
        drawn.add_hline(rules["base_mean"][0], line_dash="dot", annotation_text="all rows")
    return drawn


def _sentences(rules: pl.DataFrame) -> pl.Series:
    if "mean" in rules and rules["consequent"].n_unique() == 1:
        return rules["antecedent"]  # a mean does not depend on the consequent
    return rules["antecedent"] + " ⇒ " + rules["consequent"]


def _hovers(rules: pl.DataFrame) -> list[str]:
    def spelled(rule: dict[str, Any]) -> str:
        if "mean" in rule:
            mean, base, rows = rule["mean"], rule["base_mean"], rule["antecedent_count"]
            return f"mean {mean:,.5g}, base {base:,.5g}, rows {rows:,.0f}"
        confidence, lift, count = rule["row_confidence"], rule["lift"], figure(rule["count"])
        return f"row confidence {confidence:.1%}, lift {lift:.2f}, count {count}"

    return [
        f"{_label(text, _HOVER_WIDTH, _HOVER_LINES)}<br>rule {rule['rule']:,}: {spelled(rule)}"
        for text, rule in zip(_sentences(rules), rules.to_dicts(), strict=True)
    ]


def _label(text: str, width: int, most_lines: int) -> str:
    """Wrap a user's text, and keep Plotly from reading HTML or TeX in it.

    >>> _label("<b> costs $1", width=9, most_lines=2)
    '&lt;b&gt; costs<br>&#36;1'
    """
    lines = textwrap.wrap(printable(text), width, break_on_hyphens=False)
    if len(lines) > most_lines:  # the end holds the consequent
        lines = [*lines[: most_lines - 3], "…", *lines[-2:]]
    return "<br>".join(html.escape(line, quote=False).replace("$", "&#36;") for line in lines)
