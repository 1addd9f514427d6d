// A chosen rule's row confidence and lift, file by file or night by night.

/** The notable changes, each with its `rule` if this run has it. */
const NOTABLE = (contents.changes.notable ?? []).map((change, at) => {
  const rule = RULES.get(contents.notable[at]);
  return { ...change, rule, text: rule?.text ?? change.text, counts: contents.trends.notable[at] };
});

/** By the rule's text, the notable ones first. */
const TRENDS = new Map();
for (const trend of [...NOTABLE, ...contents.trends.rules.map(([number, counts]) => ({ rule: RULES.get(number), counts }))]) {
  const text = trend.text ?? trend.rule.text;
  if (trend.counts?.[1].some(Boolean) && !TRENDS.has(text)) TRENDS.set(text, trend);
}

/** A history of nights has no `then`, and so no lift. */
function drawTrend(target, { files, rows }, { counts: [both, given, then], usual }) {
  const x = files.map((_, at) => at);
  const [names, ticks] = [60, 20].map((most) => shortened(files, most).map(plain));
  const confidence = x.map((at) => (given[at] ? both[at] / given[at] : null));
  const lift = x.map((at) => (given[at] && then?.[at] ? (confidence[at] * rows[at]) / then[at] : null));
  const title = ANSWER ? "rate" : "row confidence";
  const hovertext = x.map(
    (at) =>
      `<b>${names[at]}</b><br>count ${figure(both[at])} of ${figure(given[at])}` +
      (confidence[at] === null ? "" : `<br>${title} ${figure(confidence[at])}`) +
      (lift[at] === null ? "" : `, lift ${figure(lift[at])}`),
  );
  const line = (name, y, color, yaxis) => ({
    ...{ mode: "lines+markers", name, x, y, yaxis, hovertext, hoverinfo: "text" },
    ...{ line: { color, width: 2 }, marker: { size: files.length > 60 ? 3 : 6 } },
  });
  const step = Math.ceil(files.length / Math.max(2, Math.floor(target.clientWidth / 150)));
  const tickvals = x.filter((at) => (files.length - 1 - at) % step === 0);
  const band = usual && {
    ...{ type: "rect", xref: "paper", x0: 0, x1: 1, y0: usual[0], y1: usual[1], layer: "below" },
    ...{ fillcolor: colour("accent"), opacity: 0.16, line: { width: 0 } },
    ...{ showlegend: true, name: `usual range, ${usual.map((end) => end.toFixed(2)).join(" to ")}` },
  };
  const lines = [line("lift", lift, colour("faint"), "y2"), line(title, confidence, colour("accent"), "y")];
  draw(target, then ? lines : lines.slice(1), {
    shapes: band ? [band] : [],
    height: 260,
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "reversed" },
    xaxis: { tickvals, ticktext: tickvals.map((at) => ticks[at]), tickangle: 0, showgrid: false },
    yaxis: { ...titled(title), range: [0, 1.05] },
    yaxis2: {
      ...{ ...titled("lift"), overlaying: "y", side: "right", rangemode: "tozero", tickmode: "auto" },
      ...{ showgrid: false, zeroline: false, automargin: true, fixedrange: true },
    },
  });
}

/** Fills the section, and returns the function that draws it. */
function chooseTrend(trends) {
  const [choice, chart, absent] = ["trend-rule", "trend-chart", "no-trend"].map(byId);
  const side = (items) => items.map((item) => shortItem(item, 40).join("")).join(" and ");
  const textOf = ({ rule, text, sentence }) =>
    (sentence ? "Notable: " : "") + (rule ? `#${rule.number} ${side(rule.antecedent)} ⇒ ${side(rule.consequent)}` : readable(text));
  choice.append(...[...TRENDS].map(([text, trend]) => new Option(textOf(trend), text)));
  choice.onchange = () => navigate({ chart: choice.value });
  let shown;
  const paint = () => TRENDS.has(shown) && drawTrend(chart, trends, TRENDS.get(shown));
  viewers.push(() => {
    const text = view.get("chart") || view.get("rule") || choice.options[0].value;
    if (text === shown) return;
    choice.value = shown = text;
    absent.hidden = TRENDS.has(text);
    chart.hidden = !absent.hidden;
    const command = contents.commands.trend?.replace(" --store", () => ` '${text.replaceAll("'", `'"'"'`)}' --store`);
    const advice = command && trends.rows.length && RULE_NAMED.has(text) ? [" This counts it: ", code(command)] : [];
    absent.replaceChildren(`This page has no trend for ${readable(text)}.`, ...advice);
    paint();
  });
  return paint;
}
