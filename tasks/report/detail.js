// One rule, opened: in a sentence, as a 2×2 table, and beside its simpler rules.

const intervalInWords = (rule) => (rule.spelled[INTERVAL] ? ` (${INTERVAL} ${rule.spelled[INTERVAL]})` : "");

const meanInWords = (rule, most) => [
  [`In the ${rule.spelled.rows} rows with `, chips(rule, "antecedent", most), rule.restates ? ` ${ANSWER.restating}` : null],
  [`, the mean of ${MEAN.column} is `, bold(rule.spelled.mean), `${intervalInWords(rule)}, against ${rule.spelled.base} in all rows.`],
];

function sentenceOf(rule) {
  if (MEAN) return element("p", { id: "sentence" }, meanInWords(rule, Infinity));
  const lift = rule.spelled?.lift ?? figure(rule.lift);
  const { rate, base } = rule.spelled ?? { rate: percent(rule.row_confidence), base: percent(rule.consequent_count / ROWS) };
  const verdict = lift === "1" ? "the If items make no difference" : ["it is ", bold(`${lift} times`), " as common here"];
  return element(
    "p",
    { id: "sentence" },
    [`Of the ${tally(rule.antecedent_count)} rows with `, chips(rule, "antecedent", Infinity)],
    [`, ${tally(rule.count)} (`, bold(rate), ") also have ", chips(rule, "consequent", Infinity)],
    [`. Of all ${whole(ROWS)} rows ${base} do, so `, verdict, "."],
  );
}

function cellsOf({ count: both, antecedent_count: given, consequent_count: then }) {
  // Degrees have four decimals, so anything finer is the error of the subtraction.
  const cell = (count) => tally(Math.max(0, Math.round(count * 1e4) / 1e4));
  const row = (title, met, all) => [title, cell(met), cell(all - met), cell(all), all ? percent(met / all) : "–"];
  const cells = table(
    [[""], ...["Then", "Not Then", "All", "Share"].map((title) => [title, "number"])],
    [row("If", both, given), row("Not If", then - both, ROWS - given), row("All", then, ROWS)],
  );
  cells.id = "cells";
  const isFractional = ![both, given, then].every(Number.isInteger);
  const degrees = isFractional ? " Fuzzy labels count a row by its degree." : "";
  return card("Rows", cells, quiet(`“Not” includes rows where a value is missing.${degrees}`));
}

function meansOf({ antecedent_count: given, mean, base_mean: base, spelled }) {
  const spell = spelled.mean.includes("e") ? (number) => number.toPrecision(6) : fixed(spelled.mean.split(".")[1]?.length ?? 0);
  const rest = given < ROWS ? spell(base + ((base - mean) * given) / (ROWS - given)) : "–";
  const cells = table(
    [[""], ["Rows", "number"], ["Mean", "number"]],
    [["If", tally(given), spelled.mean], ["Not If", tally(ROWS - given), rest], ["All", tally(ROWS), spelled.base]],
  );
  cells.id = "cells";
  const degrees = Number.isInteger(given) ? "" : " Fuzzy labels count a row by its degree.";
  return card(`Mean of ${MEAN.column}`, cells, quiet(`“Not” includes rows where a value is missing.${degrees}`));
}

function simplerOf(rule) {
  const confidence = ANSWER ? percent : fixed(3);
  const row = (title, figures) => [title, confidence(figures.row_confidence), fixed(2)(figures.lift), tally(figures[SIZE.name])];
  const rows = rule.items.flatMap((item, position) => {
    const [both, rest] = rule.simpler.slice(2 * position, 2 * position + 2);
    const isIf = position < rule.antecedent.length;
    if (both === null || rest === null || (!isIf && rule.consequent.length === 1)) return [];
    const simpler = isIf ? measured(both, rest, rule.consequent_count) : measured(both, rule.antecedent_count, rest);
    const isBase = isIf && rule.antecedent.length === 1;
    return [row(["Without ", chip(item, isIf ? "antecedent" : "consequent"), isBase ? " (all rows)" : null], simpler)];
  });
  const columns = [[""], [CONFIDENCE, "number"], ["Lift", "number"], [SIZE.title, "number"]];
  const listed = table(columns, [row("This rule", rule), ...rows]);
  listed.id = "simpler";
  const hint = "An If item adds little when the rule holds as often without it. The run need not have kept these.";
  return card("Simpler rules", listed, quiet(hint));
}

function extrasOf(rule) {
  const spell = (value) => (typeof value === "number" ? anySize(value) : value);
  const names = Object.keys(HELD.extras).filter((name) => name !== "p_productive" && rule[name] !== null);
  const extras = names.map((name) => `${name} ${spell(rule[name])}`);
  const p = rule.p_productive < 0.001 ? "under 0.001" : spell(rule.p_productive);
  return [
    "p_productive" in rule ? quiet(`Each If item adds more than chance would${ANSWER ? "" : ` (adjusted p ${p})`}.`) : null,
    extras.length && !ANSWER ? quiet(`Also in rules.parquet: ${extras.join(", ")}.`) : null,
  ];
}

function detailOf(rule) {
  const labels = rule.items.filter(({ meaning }) => meaning);
  const explained = labels.map((item) => element("li", {}, chip(item, "", Infinity), `: ${item.meaning}.`));
  const change = NOTABLE.find((notable) => notable.rule === rule);
  const parts = [
    sentenceOf(rule),
    change ? element("p", { class: "notice" }, readable(change.sentence)) : null,
    labels.length ? element("ul", { id: "meanings" }, explained) : null,
    element("div", { class: "pair" }, MEAN ? meansOf(rule) : [cellsOf(rule), simplerOf(rule)]),
    extrasOf(rule),
    TRENDS.has(rule.text) ? element("p", { class: "links" }, linkTo("See its trend", { chart: rule.text }, "trend")) : null,
  ];
  const cell = element("td", { colspan: 1 + TABLE_SIDES.length + MEASURES.length }, element("div", { class: "stack" }, parts));
  return element("tr", { id: "detail" }, cell);
}
