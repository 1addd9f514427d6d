// One rule, opened: in a sentence, as a 2×2 table, and beside its simpler rules.

function sentenceOf(rule) {
  const bold = (text) => element("b", {}, text);
  const lift = figure(rule.lift);
  const verdict = lift === "1" ? "the If items make no difference" : ["it is ", bold(`${lift} times`), " as common here"];
  return element(
    "p",
    { id: "sentence" },
    [`Of the ${tally(rule.antecedent_count)} rows with `, chips(rule, "antecedent", Infinity)],
    [`, ${tally(rule.count)} (`, bold(percent(rule.row_confidence)), ") also have ", chips(rule, "consequent", Infinity)],
    [`. Of all ${whole(ROWS)} rows ${percent(rule.consequent_count / ROWS)} do, so `, verdict, "."],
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

function simplerOf(rule) {
  const row = (title, own) => [title, fixed(3)(own.row_confidence), fixed(2)(own.lift), tally(own.count)];
  const rows = rule.items.flatMap((item, position) => {
    const [both, rest] = rule.simpler.slice(2 * position, 2 * position + 2);
    const isIf = position < rule.antecedent.length;
    if (both === null || rest === null || (!isIf && rule.consequent.length === 1)) return [];
    const simpler = isIf ? measured(both, rest, rule.consequent_count) : measured(both, rule.antecedent_count, rest);
    const isBase = isIf && rule.antecedent.length === 1;
    return [row(["Without ", chip(item, isIf ? "antecedent" : "consequent"), isBase ? " (all rows)" : null], simpler)];
  });
  const columns = [[""], [CONFIDENCE, "number"], ["Lift", "number"], ["Count", "number"]];
  const listed = table(columns, [row("This rule", rule), ...rows]);
  listed.id = "simpler";
  const hint = "An If item adds little when the rule is as confident without it. The run need not have kept these.";
  return card("Simpler rules", listed, quiet(hint));
}

function detailOf(rule) {
  const spell = (value) => (typeof value === "number" ? anySize(value) : value);
  const extras = Object.keys(HELD.extras).flatMap((name) => (rule[name] === null ? [] : `${name} ${spell(rule[name])}`));
  const parts = [
    sentenceOf(rule),
    element("div", { class: "pair" }, cellsOf(rule), simplerOf(rule)),
    extras.length ? quiet(`Also in rules.parquet: ${extras.join(", ")}.`) : null,
  ];
  const cell = element("td", { colspan: 3 + MEASURES.length }, element("div", { class: "stack" }, parts));
  return element("tr", { id: "detail" }, cell);
}
