// The rules and items that the page holds, unpacked from what rules.py wrote.

const SIDES = ["antecedent", "consequent"];
const HELD = contents.rules;
/** Set on a page from `discover`, which speaks as its terminal does. */
const ANSWER = contents.answer;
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
      text: [antecedent, consequent].map((items) => items.map(({ text }) => text).join(" and ")).join(" ⇒ "),
    };
    return [number, rule];
  }),
);

const RULE_NAMED = new Map([...RULES.values()].map((rule) => [rule.text, rule]));

const shortNames = new Map();

/** An item's column and value, each in about `most` characters. Baskets need no column. */
function shortItem(item, most) {
  if (!shortNames.has(most)) {
    const columns = shortened(DIMENSIONS.map(({ name }) => name), most);
    const entries = DIMENSIONS.flatMap(({ name, items }, column) =>
      shortened(items.map(({ value }) => value), most).map((value, position) => {
        const [item, short] = [items[position], columns[column]];
        // Two intervals may end in one number, which `shortened` would take for a clash.
        if (/[<>≤≥]| = /.test(item.joint)) return [item, [item.before + short + item.joint, item.value]];
        if (DIMENSIONS.length === 1) return [item, ["", value]];
        // A survey's tick box is named after its one answer, which is not worth saying twice.
        const isEcho = items.length === 1 && name.endsWith(` - ${value}`) && short.endsWith(value);
        const joint = item.joint === "=" && /^[<>=]/.test(value) ? ": " : item.joint; // as in `readable`
        return [item, [isEcho ? short.slice(0, -value.length) : short + joint, value]];
      }),
    );
    shortNames.set(most, new Map(entries));
  }
  return shortNames.get(most).get(item);
}

function chip(item, side, most = 80) {
  const [lead, value] = shortItem(item, most);
  return element("span", { class: `item ${side}`, title: item.text }, lead, element("b", {}, value));
}

const chips = (rule, side, most) =>
  rule[side].map((item, position) => [position ? " and " : null, chip(item, side, most)]);
