// A chosen rule's row confidence and lift, file by file.

function drawTrend(target, { files, rows }, [both, given, then]) {
  const x = files.map((_, at) => at);
  const [names, ticks] = [60, 20].map((most) => shortened(files, most).map(plain));
  const confidence = x.map((at) => (given[at] ? both[at] / given[at] : null));
  const lift = x.map((at) => (given[at] && then[at] ? (confidence[at] * rows[at]) / then[at] : null));
  const hovertext = x.map(
    (at) =>
      `<b>${names[at]}</b><br>count ${figure(both[at])} of ${figure(given[at])}` +
      `<br>row confidence ${figure(confidence[at] ?? NaN)}, lift ${figure(lift[at] ?? NaN)}`,
  );
  const line = (name, y, color, yaxis) => ({
    ...{ mode: "lines+markers", name, x, y, yaxis, hovertext, hoverinfo: "text" },
    ...{ line: { color, width: 2 }, marker: { size: files.length > 60 ? 3 : 6 } },
  });
  const step = Math.ceil(files.length / Math.max(2, Math.floor(target.clientWidth / 150)));
  const tickvals = x.filter((at) => (files.length - 1 - at) % step === 0);
  draw(target, [line("lift", lift, colour("faint"), "y2"), line("row confidence", confidence, colour("accent"), "y")], {
    height: 260,
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "reversed" },
    xaxis: { tickvals, ticktext: tickvals.map((at) => ticks[at]), tickangle: 0, showgrid: false },
    yaxis: { ...titled("row confidence"), range: [0, 1.05] },
    yaxis2: {
      ...{ ...titled("lift"), overlaying: "y", side: "right", rangemode: "tozero", tickmode: "auto" },
      ...{ showgrid: false, zeroline: false, automargin: true, fixedrange: true },
    },
  });
}

/** Fills the section, and returns the function that draws it. */
function chooseTrend(trends) {
  const choice = byId("trend-rule");
  const side = (items) => items.map((item) => shortItem(item, 40).join("")).join(" and ");
  const textOf = ({ number, text }) => {
    const rule = RULES.get(number);
    return rule ? `#${number} ${side(rule.antecedent)} ⇒ ${side(rule.consequent)}` : `Notable: ${text}`;
  };
  choice.append(...trends.rules.map((rule, at) => new Option(textOf(rule), at)));
  const paint = () => drawTrend(byId("trend-chart"), trends, trends.rules[choice.value].counts);
  choice.onchange = paint;
  byId("table").addEventListener("ruleopened", ({ detail: number }) => {
    const at = trends.rules.findIndex((rule) => rule.number === number);
    if (at < 0) return;
    choice.value = at;
    paint();
  });
  return paint;
}
