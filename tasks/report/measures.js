// The measures of the table: their titles, formats and meanings.

const CONFIDENCE = HELD.weighted ? "Row confidence" : "Confidence";
const IS_FUZZY = [...ITEMS.values()].some(({ count }) => !Number.isInteger(count));

const MEASURES = [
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
  HELD.extras?.covered && {
    name: "covered",
    title: "Covered",
    format: fixed(2),
    meaning: "Of the rows that have the Then item, the share in which this rule or an earlier one for it applies.",
  },
].filter(Boolean);

function explainMeasures(list) {
  const entry = ({ title, meaning }) => element("div", {}, element("dt", {}, title), element("dd", {}, meaning));
  list.append(...MEASURES.map(entry));
}
