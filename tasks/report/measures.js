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
  HELD.extras?.mean && {
    name: "mean",
    title: "Mean",
    format: sixDigits,
    meaning:
      "The mean of the column that the setting “mean” names, in the rows that have the If items. " +
      `In all rows it is ${sixDigits(HELD.extras.base_mean[0])}.`,
  },
  HELD.extras?.p_adjusted && {
    name: "p_adjusted",
    title: "Adjusted p",
    format: (p) => (p === null ? "–" : anySize(p)),
    meaning: "Fisher's test, corrected for the rules tried. The smaller, the less the rule looks like chance.",
  },
].filter(Boolean);

const INTERVAL = "95% interval";
/** What a bar and the plot show of a rule. */
const OUTCOME = MEAN
  ? { name: "mean", title: "Mean", meaning: `The mean of ${MEAN.column} in the rows that have the If items.` }
  : OF_ANY_RUN[0];
const outcomeInWords = (rule) => rule.spelled[OUTCOME.title.toLowerCase()];

/** The terminal's header chooses among these, and their text is the terminal's, in a rule's `spelled`. */
const OF_AN_ANSWER = [
  OUTCOME,
  {
    title: INTERVAL,
    meaning:
      `Where the ${OUTCOME.title.toLowerCase()} of more rows like these is likely to lie. The rules were picked ` +
      "on the same rows, so a weak one may do worse on new rows.",
  },
  MEAN
    ? { title: "Base", meaning: `The mean of ${MEAN.column} in all rows. The line on each bar marks it.` }
    : { name: "consequent_count", title: "Base", meaning: "The share of all rows that have the Then item. The line on each bar marks it." },
  OF_ANY_RUN[1],
  { ...SIZE, meaning: `The rows that have the If items.${IS_FUZZY ? " A row that has them in part counts by that part." : ""}` },
  {
    name: "covered",
    title: "Covered",
    meaning: "Of the rows that have the Then item, the share in which this rule or an earlier one for it applies.",
  },
  {
    name: "weight",
    title: "Weight",
    meaning: `What the rule adds to the scorecard's ${MEAN ? "estimate" : "log-odds"}, beside the other rules that a row meets.`,
  },
];
const MEASURES = ANSWER
  ? ANSWER.header.flatMap((name) => OF_AN_ANSWER.filter(({ title }) => title.toLowerCase() === name))
  : OF_ANY_RUN;
/** The table has no Then where the headline names the one outcome. */
const TABLE_SIDES = ANSWER?.header.includes("when") ? ["antecedent"] : SIDES;

/** The least and the greatest value that a bar must show. */
const EXTENT = extent(
  [...RULES.values()].flatMap((rule) => [rule[OUTCOME.name], ...(rule.interval ?? []), ...(MEAN ? [rule.base_mean] : [])]),
);
/** The rate of a full bar, so that those of a rare outcome can be told apart. */
const FULL_BAR = [0.01, 0.05, 0.1, 0.25].find((end) => EXTENT[1] <= end) ?? 1;

/** A rate's bar starts at 0. A mean's starts at the base, as 0 may be far off or on either side. */
function barOf(value, base, interval = []) {
  const [left, right] = MEAN ? EXTENT : [0, Math.max(FULL_BAR, value, base)];
  const [from, to] = extent([MEAN ? base : 0, value]);
  const [low, high] = interval;
  const places = Object.entries({ from, to, base, ...(interval.length ? { low, high } : {}) });
  const style = places.map(([name, at]) => `--${name}: ${(100 * (at - left)) / (right - left || 1)}%`).join("; ");
  const whisker = interval.length ? element("span", { class: "whisker" }) : null;
  return element("span", { class: "rate-bar", style, "aria-hidden": true }, whisker);
}

function measureOf(rule, { name, title, format }) {
  if (!ANSWER) return format(rule[name]);
  const text = rule.spelled[title.toLowerCase()];
  const base = MEAN ? rule.base_mean : rule.consequent_count / ROWS;
  return name === OUTCOME.name ? [element("b", {}, text), barOf(rule[name], base, rule.interval)] : text;
}

function explainMeasures(list) {
  const entry = ({ title, meaning }) => element("div", {}, element("dt", {}, title), element("dd", {}, meaning));
  list.append(...MEASURES.map(entry));
}
