// What all charts share, and those of the rules, the levels and the labels.

const MOST_POINTS = 4000;
const CURVE_COLOURS = ["#3b6fe0", "#e08a1e", "#1f9d7a", "#c2449c", "#7d62d9", "#d9503f", "#7f8b2a"];

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
/** Plotly reads a little HTML, and TeX between dollar signs, in every label and hover. */
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("$", "&#36;");

function draw(target, traces, { xaxis, yaxis, ...layout }) {
  const axis = { gridcolor: colour("line"), zeroline: false, automargin: true, fixedrange: true };
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12 };
  const common = {
    width: target.clientWidth,
    margin: { l: 8, r: 8, t: 10, b: 8 },
    font: { ...font, color: colour("quiet") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    hoverlabel: {
      align: "left",
      bgcolor: colour("card"),
      bordercolor: colour("faint"),
      font: { ...font, color: colour("ink") },
    },
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
  };
  Plotly.react(target, traces, { ...common, ...layout }, { displayModeBar: false });
}

const titled = (text) => ({ title: { text, standoff: 6 } });

/** Round ticks for an axis that holds logarithms. */
function logTicks(low, high, unit = "", most = 7) {
  const within = (steps) => {
    const ticks = [];
    for (let power = Math.floor(low); power <= high; power++) {
      ticks.push(...steps.map((step) => step * 10 ** power));
    }
    return ticks.filter((tick) => Math.log10(tick) >= low - 1e-9 && Math.log10(tick) <= high + 1e-9);
  };
  const choices = [[1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8], [1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3]];
  let ticks = choices.map(within).find((choice) => choice.length <= most) ?? within([1]);
  if (ticks.length < 2) ticks = [10 ** low, 10 ** high];
  return { tickvals: ticks.map(Math.log10), ticktext: ticks.map((tick) => figure(tick) + unit) };
}

const logRange = (numbers) => (numbers.length ? extent(numbers).map(Math.log10) : [0, 1]);

/** What the colour of a rule shows. */
const SHADE = MEAN ? "mean" : "lift";
const shadeOf = (rule) => (MEAN ? rule.mean : Math.log10(rule.lift));
const SHADES = MEAN ? EXTENT : logRange([...RULES.values()].map((rule) => rule.lift));

function shaded(rules) {
  const [low, high] = SHADES;
  const colours = colour("lift").split(",");
  return {
    color: rules.map(shadeOf),
    reversescale: Boolean(MEAN?.is_lower),
    cmin: low,
    cmax: MEAN ? high : Math.max(high, low + 0.01),
    colorscale: colours.map((one, at) => [at / (colours.length - 1), one.trim()]),
  };
}

function hoverOf(rule) {
  const side = (word, items) =>
    items.map((item, at) => `<b>${at ? "and" : word}</b> ${plain(shortItem(item, 40).join(""))}`);
  return [
    `Rule ${rule.number}`,
    ...side("if", rule.antecedent),
    ...(MEAN ? [] : side("then", rule.consequent)),
    `${OUTCOME.title.toLowerCase()} ${ANSWER ? outcomeInWords(rule) : figure(rule.row_confidence)}, ` +
      `${MEAN ? `base ${rule.spelled.base}` : `lift ${figure(rule.lift)}`}, ${SIZE.title.toLowerCase()} ${tally(rule[SIZE.name])}`,
  ].join("<br>");
}

/** Returns how many rules it drew: those of highest lift, and an even spread of the others. */
function drawScatter(target, rules, height) {
  const rising = [...rules].sort((one, other) => shadeOf(one) - shadeOf(other));
  const best = rising.splice(-MOST_POINTS / 8);
  const size = Math.min(rising.length, MOST_POINTS - best.length);
  const spread = Array.from({ length: size }, (_, at) => Math.floor((at * rising.length) / size));
  const drawn = [...spread.map((at) => rising[at]), ...best];
  const colorbar = { ...titled(SHADE), ...(MEAN ? {} : logTicks(...SHADES)), thickness: 10, outlinewidth: 0, xpad: 4 };
  const few = drawn.length < 300;
  const trace = {
    mode: "markers",
    x: drawn.map((rule) => Math.log10(rule[SIZE.name])),
    y: drawn.map((rule) => rule[OUTCOME.name]),
    customdata: drawn.map((rule) => rule.number),
    hovertext: drawn.map(hoverOf),
    hoverinfo: "text",
    marker: { ...shaded(drawn), size: few ? 9 : 5, opacity: few ? 0.9 : 0.75, colorbar },
  };
  const counts = logRange(drawn.map((rule) => rule[SIZE.name]));
  const base = MEAN && {
    ...{ type: "line", xref: "paper", x0: 0, x1: 1, y0: drawn[0].base_mean, y1: drawn[0].base_mean },
    line: { color: colour("ink"), width: 1.5, dash: "dot" },
    label: { text: `base ${drawn[0].spelled.base}`, textposition: "start", yanchor: MEAN.is_lower ? "top" : "bottom" },
  };
  draw(target, [trace], {
    height,
    shapes: base ? [base] : [],
    xaxis: { ...titled(SIZE.title.toLowerCase()), ...logTicks(...counts, "", 5) },
    yaxis: { ...titled(MEAN ? `mean of ${plain(shortened([MEAN.column], 40)[0])}` : CONFIDENCE.toLowerCase()), tickformat: ANSWER && !MEAN ? "~%" : "" },
  });
  return drawn.length;
}

function drawLevel(target, level, isWeighted) {
  const edges = level.edges.map(Math.log10);
  const beta = Math.log10(level.beta);
  const hovertext = level.above.map((_, bin) => {
    const kept = [...level.above.slice(bin), ...level.below.slice(bin)].reduce((a, b) => a + b);
    const edge = exactly(level.edges[bin]) + level.unit;
    return `<b>β = ${edge}</b> would keep ${whole(kept)} of ${whole(level.candidates)}`;
  });
  const bars = (counts, name) => ({
    type: "bar",
    x: counts.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2),
    width: counts.map((_, bin) => (edges[bin + 1] - edges[bin]) * 0.88),
    y: counts,
    marker: { color: colour(name) },
    hovertext,
    hoverinfo: "text",
  });
  const range = [Math.min(beta - 0.05, ...edges), Math.max(beta + 0.05, ...edges)];
  const line = { color: colour("ink"), width: 1.5, dash: "dot" };
  const text = `β = ${exactly(level.beta)}${level.unit}`;
  const tallest = Math.max(0, ...level.above.map((count, bin) => count + level.below[bin]));
  // Clear bars fill each column to the top, so that a low bar is easy to point at.
  const rest = level.above.map((count, bin) => tallest - count - level.below[bin]);
  const clear = { ...bars(rest, "card"), opacity: 0 };
  draw(target, [bars(level.below, "faint"), bars(level.above, "accent"), clear], {
    height: 200,
    margin: { l: 8, r: 16, t: 24, b: 8 },
    barmode: "stack",
    xaxis: {
      ...titled(`support: ${level.unit ? "share of the rows" : "count"}${isWeighted ? " ÷ n(D)" : ""}`),
      ...logTicks(...range, level.unit, 5),
      range,
    },
    yaxis: { rangemode: "tozero", ...(tallest < 6 ? { dtick: 1 } : { nticks: 5 }) },
    shapes: [{ type: "line", x0: beta, x1: beta, yref: "paper", y0: 0, y1: 1, line }],
    annotations: [
      { x: beta, yref: "paper", y: 1, yanchor: "bottom", text, showarrow: false, font: { color: line.color } },
    ],
  });
}

function drawLabels(target, curves) {
  const breaks = [...new Set(curves.flatMap(({ points }) => points))].filter((at) => at !== null);
  const [low, high] = breaks.length ? [Math.min(...breaks), Math.max(...breaks)] : [0, 1];
  const margin = (high - low || Math.abs(low) || 1) * 0.3;
  const range = [low - margin, high + margin];
  const names = shortened(curves.map(({ label }) => label), 44);
  const traces = curves.map(({ points }, at) => {
    const corners = points
      .map((x, corner) => [x ?? range[corner >> 1], corner % 3 ? 1 : 0])
      .filter(([, degree], corner) => degree || points[corner] !== null);
    const color = CURVE_COLOURS[at % CURVE_COLOURS.length];
    const name = plain(names[at]);
    return {
      mode: "lines",
      name,
      x: corners.map(([x]) => x),
      y: corners.map(([, degree]) => degree),
      hovertext: corners.map(([x, degree]) => `${name}: ${degree}${breaks.includes(x) ? ` at ${x}` : ""}`),
      hoverinfo: "text",
      line: { color, width: 2 },
      fill: "tozeroy",
      fillcolor: `${color}1f`,
    };
  });
  const ticks = { tickvals: breaks, ticktext: breaks.map(exactly) };
  const gaps = breaks.flatMap((one) => breaks.map((other) => Math.abs(one - other) || Infinity));
  draw(target, traces, {
    height: 190,
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { range, ...(Math.min(...gaps) >= (high - low) / 9 ? ticks : {}) },
    yaxis: { ...titled("degree"), range: [0, 1.06], tickvals: [0, 0.5, 1] },
  });
}
