// What other thresholds would give, as tables. Choosing a row gives the command that tries it.

/** The first column is the threshold, and `flagOf` gives the flag that sets it. */
function ladderOf(name, columns, rungs, cellsOf, flagOf) {
  const { rerun } = contents.commands;
  const command = element("p", { class: "command", role: "status" });
  const choose = (rung) => command.replaceChildren(code(`${rerun} ${flagOf(rung)}`));
  const row = (rung) => {
    const [threshold, ...figures] = cellsOf(rung);
    const radio = element("input", { type: "radio", name, autocomplete: "off" });
    radio.checked = rung.current;
    radio.onchange = () => choose(rung);
    const remark = rung.current ? element("span", { class: "quiet" }, "this run") : null;
    return [element("label", {}, rerun ? radio : null, threshold, remark), ...figures];
  };
  const listed = table(columns.map((title, at) => [title, at ? "number" : ""]), rungs.map(row));
  Object.assign(listed, { id: name, className: "ladder" });
  rungs.forEach((rung, at) => listed.tBodies[0].rows[at].classList.toggle("current", rung.current));
  choose(rungs.find((rung) => rung.current));
  return element("div", {}, listed, rerun ? command : null);
}

function levelLadder(level, rungs) {
  const rules = (rung) => (rung.needs_counting ? "?" : rung.rules === null ? "–" : whole(rung.rules));
  return ladderOf(
    `ladder-${level}`,
    ["β", "Rows asked", "Frequent", "Rules"],
    rungs,
    (rung) => [rung.beta, rung.rows, whole(rung.frequent), rules(rung)],
    (rung) => `--beta-at ${level}=${rung.beta}`,
  );
}

function confidenceLadder({ confidences, weighted, max_rules: most }) {
  const ladder = ladderOf(
    "ladder-confidence",
    [weighted ? "Least weighted confidence" : "Least confidence", "Rules"],
    confidences,
    (rung) => [rung.min_confidence, rung.rules === null ? `over ${whole(most)}` : whole(rung.rules)],
    (rung) => `--min-confidence ${rung.min_confidence}`,
  );
  return card("Confidence", ladder);
}

function aboutLadders({ ladders, commands, run }) {
  const noRerun = commands.trend
    ? "This run used a schema object, so try one in Python, with fuzzyrules.rerun(schema=...)."
    : "This run's store was temporary, so it cannot be rerun; mine with store= to keep one.";
  return [
    `The tables tell what other thresholds would give${ladders.pruned ? ", before rules are tested or pruned" : ""}.`,
    ladders.weighted && "Support is a count divided by n(D), so β asks for more rows where a column has more values.",
    ladders.levels.flat().some((rung) => rung.needs_counting) && "A ? needs counting: that β gives the next level new candidates.",
    commands.rerun ? "Choose a row for the command that tries it." : noRerun,
    `Mining stopped because ${run.stopped_because}.`,
  ].filter(Boolean).join(" ");
}
