// Fills each section, in the order of the page.

const MOST_OPEN_NOTES = 6;
const painters = [];
const fill = (id, ...children) => byId(id).append(...children.filter((child) => child !== null));
const bullets = (list) => element("ul", {}, list.shown.map((line) => element("li", {}, readable(line))));

function chartCard(title, caption, paint) {
  const target = element("div", {});
  painters.push(() => paint(target));
  const heading = element("figcaption", {}, element("h3", {}, title), element("span", {}, caption));
  return element("figure", { class: "card" }, heading, target);
}

function showHeader({ run, job, inputs, kept, dimensions, rules }) {
  for (const link of document.querySelectorAll("nav a")) follow(link, {}, link.dataset.section);
  const started = `${new Date(run.started).toISOString().slice(0, 16).replace("T", " ")} UTC`;
  const newest = inputs.total > 1 ? `. Last file: ${inputs.shown[0].name.split(/[\\/]/).at(-1)}` : "";
  byId("byline").textContent = `Run ${run.run_id}${job && ` of ${job}`}, ${started}${newest}`;
  const totals = {
    rows: whole(run.rows),
    dimensions: `${whole(kept)} of ${whole(dimensions.total)}`,
    itemsets: whole(run.itemsets),
    rules: whole(rules.total),
  };
  for (const [name, total] of Object.entries(totals)) {
    fill("totals", element("div", {}, element("dt", {}, name), element("dd", {}, total)));
  }
  byId("versions").textContent = Object.entries(run.versions).map((one) => one.join(" ")).join(", ");
}

function notableItem({ sentence, text, rule }) {
  const links = [
    rule ? linkTo("Open the rule", { ...NO_FILTERS, rule: text, chart: "" }, "rules") : element("span", { class: "quiet" }, "Not a rule of this run."),
    TRENDS.has(text) ? linkTo("See its trend", { chart: text }, "trend") : null,
  ];
  return element("li", {}, readable(sentence), " ", element("span", { class: "links" }, links));
}

function showAlerts({ run, notes, failed_checks: failed, changes: { since } }) {
  const listed = (title, list) => (list?.total ? card(title, bullets(list), leftOut(list, "line")) : null);
  const summary = element("summary", {}, `${plural(notes.total, "note")} on this run`);
  const noted = element("details", { id: "notes", class: "card" }, summary, bullets(notes), leftOut(notes, "note"));
  noted.open = !isPhone() && !ANSWER && notes.total <= MOST_OPEN_NOTES; // they must not push the rules out of sight
  fill(
    "alerts",
    listed(run.status === "held" ? "This run is held. Failed checks" : "Failed checks", failed),
    NOTABLE.length ? card(`Notable changes in row confidence since run ${since}`, element("ul", {}, NOTABLE.map(notableItem))) : null,
    notes.total ? noted : null,
  );
}

function showAnswer({ answer }) {
  if (!answer) return;
  document.body.classList.add("answers");
  const [first, rules] = [RULES.get(1), [...RULES.values()]];
  const outcomes = new Map(HELD.targets?.length ? rules.map((rule) => [rule.consequent[0], rule]) : []);
  const isOne = TABLE_SIDES.length === 1; // then the headline gives the base
  const baseRate = (rule) => [bold(rule.spelled.base), " have ", chips(rule, "consequent")];
  const bases = [...(isOne ? [] : outcomes.values())].map((rule, at) => [at ? ", " : `Of all ${whole(ROWS)} rows, `, baseRate(rule)]);
  const rateInWords = (rule) => [
    [`Of the ${rule.spelled.rows} rows with `, chips(rule, "antecedent"), rule.restates ? ` ${answer.restating}, ` : ", "],
    [bold(rule.spelled.rate), isOne ? " do" : [" have ", chips(rule, "consequent")], intervalInWords(rule)],
    isOne ? "." : `, against ${rule.spelled.base} of all rows.`,
  ];
  const marked = (sentence) => sentence.split("`").map((text, at) => (at % 2 ? bold(text) : text));
  const scale = MEAN ? "A bar runs from the base to the mean" : `A full bar is ${percent(FULL_BAR)}, its line marks the base`;
  const chosen = element("details", {}, element("summary", {}, "How the rules were searched for"), bullets(answer.choices));
  fill(
    "answer",
    element("h2", {}, readable(answer.headline)),
    first ? element("p", { id: "base-rate" }, bases, bases.length ? ". " : null, (MEAN ? meanInWords : rateInWords)(first)) : null,
    answer.scorecard.length ? element("p", { id: "scorecard" }, marked(answer.scorecard.join(" "))) : null,
    chosen,
  );
  if (first) fill("legend", ...marked(answer.legend), ` ${scale}${first.interval.length ? ", and its whisker is the interval" : ""}.`);
}

function showRules({ rules }) {
  if (!RULES.size) {
    byId("explorer").hidden = document.querySelector("nav [data-section=measures]").hidden = true;
    byId("no-rules").hidden = Boolean(ANSWER); // its headline says so
    byId("no-rules").textContent = rules.wanted
      ? "This run found no rule. A lower β or min_confidence may give some; the levels below show which β."
      : "This run mined itemsets only.";
    return;
  }
  const explorer = new Explorer();
  painters.push(() => explorer.drawCharts(true));
  byId("graph-caption").textContent = `A circle is a rule: size is ${SIZE.title.toLowerCase()}, colour is ${SHADE}.`;
  explainMeasures(byId("measures").querySelector("dl"));
}

function showTrend({ trends }) {
  if (!TRENDS.size) return;
  byId("trend").hidden = document.querySelector("nav [data-section=trend]").hidden = false;
  if (MEAN) byId("trend").querySelector(".quiet").prepend(`This shows how often a rule's Then item holds, not the mean of ${MEAN.column}. `);
  painters.push(chooseTrend(trends));
}

function showLevels({ levels, ladders }) {
  byId("about-ladders").textContent = aboutLadders(contents);
  const cards = levels.map((level, at) => {
    const rows = level.floor > 1 ? `fewer than ${whole(level.floor)} rows` : "no row";
    const absent = level.absent ? `; ${whole(level.absent)} in ${rows}` : "";
    const caption = `${whole(level.frequent)} of ${whole(level.candidates)} frequent${absent}`;
    const made = chartCard(`Level ${level.level}`, caption, (target) => drawLevel(target, level, ladders.weighted));
    made.append(levelLadder(level.level, ladders.levels[at]));
    return made;
  });
  if (ladders.confidences.length) cards.push(confidenceLadder(ladders));
  byId("levels").querySelector(".grid").append(...cards);
}

function showDimensions({ dimensions, kept, run }) {
  const share = (one) => (one.missing ? percent(one.missing / run.rows) : "–");
  const cells = (one) => [one.name, whole(one.cardinality), share(one), one.reason];
  const columns = [["Column"], ["n(D)", "number"], ["Missing", "number"], ["Why"]];
  const group = (title, count, qualified) => {
    const rows = dimensions.shown.filter((one) => one.qualified === qualified).map(cells);
    const width = qualified ? 3 : 4; // every kept column has the same reason
    const listed = table(columns.slice(0, width), rows.map((row) => row.slice(0, width)));
    return card(`${title}: ${whole(count)}`, rows.length ? listed : null);
  };
  const groups = [group("Kept", kept, true), group("Left out", dimensions.total - kept, false)];
  fill("dimensions", element("div", { class: "pair" }, groups), leftOut(dimensions, "column"));
}

function showLabels({ labels }) {
  const cards = labels.shown.map(({ name, origin, curves }) => {
    const made = chartCard(name, origin, (target) => drawLabels(target, curves.shown));
    made.append(leftOut(curves, "label") ?? "");
    return made;
  });
  const about = cards.length
    ? "The degree to which each number belongs to each label."
    : "No column has fuzzy labels or cuts.";
  fill("labels", quiet(about), element("div", { class: "grid" }, cards), leftOut(labels, "column"));
}

function showChanges({ changes }) {
  if (!changes.since) return fill("changes", quiet("The store has no earlier run of this configuration."));
  fill("changes", card(`Since run ${changes.since}`, bullets(changes.lines), leftOut(changes.lines, "line")));
  const move = (pair, format) => pair.map((one) => (one === null ? "–" : format(one))).join(" → ");
  const cells = (rule) => [readable(rule.text), move(rule.confidence, fixed(3)), move(rule.support, figure), rule.cause];
  const columns = [["Rule", "side"], ["Confidence", "number"], ["Support", "number"], ["How"]];
  for (const [change, title] of [["gained", "Gained"], ["lost", "Lost"], ["moved", "Moved furthest"]]) {
    const shown = changes.rules.filter((rule) => rule.change === change);
    if (!shown.length) continue;
    const more = leftOut({ shown, total: shown[0].total }, "rule", "“fuzzyrules diff” has them all.");
    const listed = table(columns, shown.map(cells));
    listed.className = "rules";
    fill("changes", card(title, listed, more));
  }
}

function showLineage({ settings, inputs, stages }) {
  const listed = (given) =>
    table(
      [["Setting", "unbroken"], ["Value"]],
      settings.filter((one) => one.given === given).map((one) => [one.name, code(one.value)]),
    );
  const defaults = element("details", {}, element("summary", {}, "Left at their defaults"), listed(false));
  const sources = table(
    [["Source"], ["Rows", "number"], ["Read as"]],
    inputs.shown.map((one) => [one.name, whole(one.rows), one.reading]),
  );
  const steps = table(
    [["Stage", "unbroken"], ["Key", "unbroken"], ["Seconds", "number"], ["Why it ran"]],
    stages.map((one) => [one.name, code(one.key.slice(0, 8)), fixed(2)(one.seconds), one.reason ?? "reused"]),
  );
  const left = [card("Settings", listed(true), defaults), card(inputs.total > 1 ? "Input, the newest first" : "Input", sources, leftOut(inputs, "file"))];
  const right = [card("Stages", steps)];
  const stacks = [left, right].map((cards) => element("div", { class: "stack" }, cards));
  fill("lineage", element("div", { class: "pair" }, stacks));
}

const paint = () => painters.forEach((painter) => painter());
const shows = [
  showHeader, showAlerts, showAnswer, showRules, showTrend, showLevels, showDimensions, showLabels,
  showChanges, showLineage,
];
shows.forEach((show) => show(contents));
showView();
paint();
readAddress();
addEventListener("popstate", readAddress);

// Charts are drawn in pixels, so the page takes the paper's width and colours before they are.
const foldedForScreen = [];
for (const [event, isPrinting] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => {
    if (isPrinting) foldedForScreen.push(...document.querySelectorAll(":is(#alerts, #answer) details:not([open])"));
    for (const details of isPrinting ? foldedForScreen : foldedForScreen.splice(0)) details.open = isPrinting;
    document.documentElement.classList.toggle("printing", isPrinting);
    paint();
  });
}

let paintedWidth = document.body.clientWidth;
let resizing;
addEventListener("resize", () => {
  if (document.body.clientWidth === paintedWidth) return; // a phone's address bar moved
  paintedWidth = document.body.clientWidth;
  clearTimeout(resizing);
  resizing = setTimeout(paint, 150);
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", paint);
