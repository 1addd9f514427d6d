// Rules as a CSV file.

/** Quotes text, and keeps a spreadsheet from running it. Many split a line at ";" and not at ",". */
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/(^|;)(?=[\s"]*[=+\-@])/g, "$1'").replaceAll('"', '""')}"`;
}

function downloadRules(rules, isPartial) {
  const all = [...Object.keys(HELD.figures), "row_confidence", "lift", ...Object.keys(HELD.extras)];
  const figures = MEAN ? all.filter((name) => /^antecedent_count$|mean|^weight$|^p_/.test(name)) : all;
  const sides = MEAN ? ["antecedent"] : SIDES;
  const cells = (rule) => [
    rule.number,
    ...sides.map((side) => rule[side].map((item) => item.text).join(" and ")),
    ...figures.map((name) => rule[name]),
  ];
  const lines = [["rule", ...sides, ...figures], ...rules.map(cells)].map((row) => `${row.map(csvCell).join(",")}\r\n`);
  // Excel takes a file for UTF-8 only by its byte order mark.
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  element("a", { href, download: `rules-${contents.run.run_id}${isPartial ? "-sample" : ""}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
