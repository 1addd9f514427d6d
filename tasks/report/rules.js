// The rules and items that the page holds, unpacked from what rules.py wrote.

const SIDES = ["antecedent", "consequent"];
const HELD = contents.rules;
/** Set on a page from `discover`, which speaks as its terminal does. */
const ANSWER = contents.answer;
/** Set where the answer is about a column's mean, and not about how often the Then item holds. */
const MEAN = ANSWER?.mean;
const ROWS = contents.run.rows;
const DIMENSIONS = (HELD.dimensions ?? []).map((name) => ({ name, items: [] }));

const ITEMS = new Map(
  (HELD.items ?? []).map((packed) => {
    const dimension = DIMENSIONS[packed.dimension];
    const item = { ...packed, dimension, text: packed.before + dimension.name + packed.joint + packed.value };
    dimension.items.push(item);
    return [item.number, item];
  }),
);

function measured(count, antecedent_count, consequent_count) {
  const lift = (count * ROWS) / (antecedent_count * consequent_count);
  return { count, antecedent_count, consequent_count, row_confidence: count / antecedent_count, lift };
}

/** By number, in the order of rules.parquet. */
const RULES = new Map(
  HELD.number.map((number, position) => {
    const cells = (columns) => Object.entries(columns).map(([name, column]) => [name, column[position]]);
    const figures = Object.fromEntries(cells(HELD.figures));
    const [antecedent, consequent] = SIDES.map((side) => HELD[side][position].map((item) => ITEMS.get(item)));
    const rule = {
      ...Object.fromEntries(cells(HELD.extras)),
      ...figures,
      ...measured(figures.count, figures.antecedent_count, figures.consequent_count),
      ...{ number, antecedent, consequent, items: [...antecedent, ...consequent], simpler: HELD.simpler[position] },
      spelled: HELD.spelled?.[position],
      interval: HELD.intervals?.[position],
      text: [antecedent, consequent].map((items) => items.map(({ text }) => text).join(" and ")).join(" ⇒ "),
    };
    return [number, rule];
  }),
);

const RULE_NAMED = new Map([...RULES.values()].map((rule) => [rule.text, rule]));

const CHIP_WIDTH = 80;
const shortNames = new Map();

/** An item's column and value, each in about `most` characters. Baskets need no column. */
function shortItem(item, most) {
  if (!shortNames.has(most)) {
    const columns = shortened(DIMENSIONS.map(({ name }) => name), most);
    const entries = DIMENSIONS.flatMap(({ name, items }, column) => {
      const values = [...new Set(items.map(({ value }) => value))]; // a set and its negation share one
      const shortValues = new Map(shortened(values, most).map((value, at) => [values[at], value]));
      return items.map((item) => {
        const isWholeSet = most >= CHIP_WIDTH && item.joint.endsWith(" in ");
        const [value, short] = [isWholeSet ? item.value : shortValues.get(item.value), columns[column]];
        // Two intervals may end in one number, which `shortened` would take for a clash.
        if (/[<>≤≥]| = /.test(item.joint)) return [item, [item.before + short + item.joint, item.value]];
        if (DIMENSIONS.length === 1 && !item.joint.includes("not")) return [item, ["", value]];
        // A survey's tick box is named after its one answer, which is not worth saying twice.
        const isEcho = items.length === 1 && name.endsWith(` - ${value}`) && short.endsWith(value);
        const joint = item.joint === "=" && /^[<>=]/.test(value) ? ": " : item.joint; // as in `readable`
        return [item, [isEcho ? short.slice(0, -value.length) : short + joint, value]];
      });
    });
    shortNames.set(most, new Map(entries));
  }
  return shortNames.get(most).get(item);
}

function chip(item, side, most = CHIP_WIDTH) {
  const [lead, value] = shortItem(item, most);
  const [name, ...meaning] = item.joint === " is " ? value.split(/(?= \(fully )/) : [value];
  return element("span", { class: `item ${side}`, title: item.text }, lead, element("b", {}, name), meaning);
}

const chips = (rule, side, most) =>
  rule[side].map((item, position) => [position ? " and " : null, chip(item, side, most)]);
