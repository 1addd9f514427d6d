// A few rules as a graph: If items on the left, a node for each rule, Then items on the right.

const mean = (numbers) => numbers.reduce((sum, number) => sum + number) / numbers.length;

/** Spreads nodes evenly from 0 to 1, in the order of `wish`. */
function spread(nodes, wish) {
  const ordered = [...nodes].sort((one, other) => wish(one) - wish(other));
  return new Map(ordered.map((node, position) => [node, (position + 0.5) / ordered.length]));
}

/** Moves each node near its neighbours a few times over, so that few edges cross. */
function layOut(rules) {
  const heights = { rules: spread(rules, () => 0) };
  for (let sweep = 0; sweep < 4; sweep++) {
    for (const side of SIDES) {
      const near = (item) => mean(rules.filter((rule) => rule[side].includes(item)).map((rule) => heights.rules.get(rule)));
      heights[side] = spread(new Set(rules.flatMap((rule) => rule[side])), near);
    }
    const nearItems = (rule) => mean(SIDES.flatMap((side) => rule[side].map((item) => heights[side].get(item))));
    heights.rules = spread(rules, nearItems);
  }
  return heights;
}

/** An item's label in lines of about `width` characters, with its value in bold. */
function linesOf(item, side, width) {
  const most = Math.min(2 * width, 56);
  const isMean = MEAN && side === "consequent";
  const [lead, value] = isMean ? [MEAN.is_lower ? "lower " : "higher ", shortened([MEAN.column], most)[0]] : shortItem(item, most);
  const pattern = new RegExp(`[^\\s…]{0,${width}}[\\s…]?`, "gu");
  const words = (text, markup) => text.match(pattern).map((word) => [word, markup]);
  const lines = [""];
  let used = 0;
  for (const [word, markup] of [...words(lead, plain), ...words(value, (word) => `<b>${plain(word)}</b>`)]) {
    if (!word) continue;
    if (used && used + word.trimEnd().length > width) {
      lines.push("");
      used = 0;
    }
    lines[lines.length - 1] += markup(word);
    used += word.length;
  }
  return lines;
}

function drawGraph(target, rules, opened) {
  const heights = layOut(rules);
  const width = Math.floor(target.clientWidth / 18);
  const x = { antecedent: 0, consequent: 1 };
  const edges = (drawnRules, color, width) => {
    const ends = drawnRules.flatMap((rule) =>
      SIDES.flatMap((side) =>
        rule[side].flatMap((item) => [[x[side], heights[side].get(item)], [0.5, heights.rules.get(rule)], [null, null]]),
      ),
    );
    return { mode: "lines", x: ends.map(([x]) => x), y: ends.map(([, y]) => y), line: { color, width }, hoverinfo: "skip" };
  };
  const items = (side) => ({
    mode: "markers",
    x: [...heights[side]].map(() => x[side]),
    y: [...heights[side].values()],
    marker: { size: 9, color: colour("quiet"), symbol: side === "consequent" ? "triangle-right" : "square" },
    hoverinfo: "skip",
    ...(side === "consequent" ? { yaxis: "y2" } : {}),
  });
  const largest = Math.max(...rules.map((rule) => rule[SIZE.name]));
  const nodes = {
    mode: "markers+text",
    x: rules.map(() => 0.5),
    y: rules.map((rule) => heights.rules.get(rule)),
    text: rules.map((rule) => `#${rule.number}`),
    textposition: "top center",
    textfont: { size: 10 },
    customdata: rules.map((rule) => rule.number),
    hovertext: rules.map(hoverOf),
    hoverinfo: "text",
    marker: { ...shaded(rules), opacity: 1, size: rules.map((rule) => 8 + 14 * Math.sqrt(rule[SIZE.name] / largest)) },
  };
  const labels = Object.fromEntries(
    SIDES.map((side) => [side, [...heights[side].keys()].map((item) => linesOf(item, side, width))]),
  );
  const axis = (side) => ({
    tickvals: [...heights[side].values()],
    ticktext: labels[side].map((lines) => lines.join("<br>")),
    tickfont: { size: 11, color: colour("ink") },
    ...{ range: [1, -0.02], showgrid: false, zeroline: false, automargin: true, fixedrange: true },
  });
  const traces = [
    edges(rules, colour("faint"), 1.2),
    edges(rules.filter((rule) => rule === opened), colour("accent"), 2.5),
    ...SIDES.map(items),
    nodes,
  ];
  const room = (ofSide) => ofSide.length * (6 + 14 * Math.max(...ofSide.map((lines) => lines.length)));
  draw(target, traces, {
    height: 40 + Math.max(240, 40 * rules.length, ...Object.values(labels).map(room)),
    xaxis: { range: [-0.1, 1.1], side: "top", tickvals: [0, 1], ticktext: ["If", "Then"], showgrid: false },
    yaxis: axis("antecedent"),
    yaxis2: { ...axis("consequent"), overlaying: "y", side: "right" },
  });
}
