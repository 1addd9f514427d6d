// The measures of the table: their titles, formats and meanings.

const CONFIDENCE = ANSWER ? "Rate" : HELD.weighted ? "Row confidence" : "Confidence";
/** The measure of how many rows a rule has. */
const SIZE = ANSWER ? { name: "antecedent_count", title: "Rows" } : { name: "count", title: "Count" };
const IS_FUZZY = [...ITEMS.values()].some(({ count }) => !Number.isInteger(count));

const OF_ANY_RUN = [
  {
    name: "row_confidence",
    title: CONFIDENCE,
    format: fixed(3),
    meaning: "Of the rows that have the If items, the share that also have the Then items.",
  },
  {
    name: "lift",
    title: "Lift",
    format: fixed(2),
    meaning:
      "How many times as common the Then items are in those rows as in all rows. At 1 the sides are " +
      "independent. A high lift shows that they go together, not that one causes the other.",
  },
  {
    name: "count",
    title: "Count",
    format: tally,
    meaning:
      "The rows that have both sides. A rule of few rows may be chance." +
      (IS_FUZZY ? " A row has a fuzzy label to a degree from 0 to 1, so counts can be fractional." : ""),
  },
  HELD.weighted && {
    name: "confidence",
    title: "Weighted confidence",
    format: fixed(3),
    meaning:
      "The rule's support divided by that of its If items; min_confidence applies to this. It falls below " +
      "row confidence when Then has a column with more values than any in If.",
  },
  HELD.weighted && {
    name: "support",
    title: "Support",
    format: figure,
    meaning: "The count divided by the largest number of values, n(D), among the rule's columns. β applies to this.",
  },
  HELD.extras?.p_adjusted && {
    name: "p_adjusted",
    title: "Adjusted p",
    format: (p) => (p === null ? "–" : anySize(p)),
    meaning: "Fisher's test, corrected for the rules tried. The smaller, the less the rule looks like chance.",
  },
].filter(Boolean);

/** Their text is the terminal's, in a rule's `spelled`. */
const OF_AN_ANSWER = [
  OF_ANY_RUN[0],
  { name: "consequent_count", title: "Base", meaning: "The share of all rows that have the Then item. The line on each bar marks it." },
  OF_ANY_RUN[1],
  { ...SIZE, meaning: "The rows that have the If items." },
  {
    name: "covered",
    title: "Covered",
    meaning: "Of the rows that have the Then item, the share in which this rule or an earlier one for it applies.",
  },
];
const MEASURES = ANSWER ? OF_AN_ANSWER : OF_ANY_RUN;

/** The rate of a full bar, so that those of a rare outcome can be told apart. */
const FULL_BAR = [0.01, 0.05, 0.1, 0.25, 1].find((end) => [...RULES.values()].every((rule) => rule.row_confidence <= end));

function rateBar(rate, base) {
  const full = Math.max(FULL_BAR, rate, base);
  const style = `--rate: ${(100 * rate) / full}%; --base: ${(100 * base) / full}%`;
  return element("span", { class: "rate-bar", style, "aria-hidden": true });
}

function measureOf(rule, { name, title, format }) {
  if (!ANSWER) return format(rule[name]);
  const text = rule.spelled[title.toLowerCase()];
  return name === "row_confidence" ? [element("b", {}, text), rateBar(rule[name], rule.consequent_count / ROWS)] : text;
}

function explainMeasures(list) {
  const entry = ({ title, meaning }) => element("div", {}, element("dt", {}, title), element("dd", {}, meaning));
  list.append(...MEASURES.map(entry));
}
