// The filters, and what must be said of an answer that is partial or empty.

const MOST_RATES = 6;
const SIDE_TITLES = { antecedent: "If", consequent: "Then" };
/** A confidence over 1 can only be meant as a percentage. */
const asShare = (confidence) => (confidence > 1 ? Number(`${confidence}e-2`) : confidence);
const NUMBER_FILTERS = {
  confidence: (rule, least) => rule.row_confidence >= asShare(least),
  lift: (rule, least) => rule.lift >= least,
  count: (rule, least) => rule[SIZE.name] >= least,
  length: (rule, most) => rule.items.length <= most,
};
/** Each filter's name in the address, by the id of its control. */
const FILTERS = {
  ...{ antecedent: "if", consequent: "then", search: "has", picked: "starred" },
  ...{ confidence: "confidence", lift: "lift", count: "count", length: "items" },
};
const NO_FILTERS = Object.fromEntries([...Object.values(FILTERS), "page", "rule"].map((name) => [name, ""]));
/** The entries of the menus by their names in the address: an item, or all those of a column. */
const CHOICES = new Map();
/** The stars say nothing where the table starts with those rules anyway. */
const PICKED = new Set(
  RULES.size > 10 && HELD.picked.some((number) => number > HELD.picked.length) ? HELD.picked : [],
);

function buildFilters() {
  const columns = shortened(DIMENSIONS.map(({ name }) => name), 60);
  const offer = (name, choice) => (CHOICES.has(name) ? offer(`${name}'`, choice) : CHOICES.set(name, choice));
  DIMENSIONS.forEach(({ name, items }, position) => {
    if (name === MEAN?.column) return;
    if (DIMENSIONS.length > 1 && items.length > 1) offer(name, { items, text: `${columns[position]}: any value` });
    items.forEach((item) => offer(item.text, { items: [item], text: shortItem(item, 60).join("") }));
  });
  for (const side of SIDES) {
    byId(side).append(new Option("anything", ""));
    for (const [name, { items, text }] of CHOICES) {
      byId(side).append(new Option(items.length > 1 ? text : `${text} (${plural(items[0].rules[side], "rule")})`, name));
    }
  }
  for (const id of MEAN ? ["consequent", "confidence", "lift"] : []) byId(id).closest("label").hidden = true;
  byId("count-title").textContent = `${SIZE.title} ≥`;
  byId("only-picked").hidden = !PICKED.size;
  byId("only-picked").lastChild.textContent = `★ Only the ${PICKED.size} to read first`;
  const unfold = () => (byId("more-filters").open ||= !isPhone() && !ANSWER);
  addEventListener("resize", unfold);
  unfold();
}

const typedIn = (control) => (control.type === "checkbox" ? (control.checked ? "yes" : "") : control.value);

/** Sets the controls from the address, and returns the values that this page cannot apply. */
function readFilters() {
  const refused = [];
  for (const [id, name] of Object.entries(FILTERS)) {
    const [control, wanted] = [byId(id), view.get(name) ?? ""];
    if (control.type === "checkbox") control.checked = wanted === "yes" && PICKED.size > 0;
    else if (control.closest("label").hidden || (control.type === "number" && isNaN(wanted))) control.value = "";
    else if (control.value !== wanted) control.value = wanted;
    if (control.selectedIndex < 0) control.value = "";
    if (wanted && !typedIn(control)) refused.push(`${name} “${wanted}”`);
    if (wanted && control.closest("details")) byId("more-filters").open = true;
  }
  const least = asShare(byId("confidence").valueAsNumber);
  byId("confidence-title").textContent = `${CONFIDENCE} ≥ ${least ? `${exactly(100 * least)}%` : ""}`;
  // A narrow menu cuts long names short, so that two may read alike.
  const inFull = (side) => {
    const { items, text } = CHOICES.get(byId(side).value);
    return element("p", {}, `${SIDE_TITLES[side]} has `, items.length > 1 ? text : chip(items[0], side));
  };
  byId("chosen").replaceChildren(...SIDES.filter(chosenItems).map(inFull));
  return refused;
}

/** The items of which a side must have one, or undefined for any. */
const chosenItems = (side) => CHOICES.get(byId(side).value)?.items;
const folded = (text) => text.normalize().toLowerCase();

/** Whether a word of the text starts so: "male" is not in Female, but "charges" is in TotalCharges. */
function hasWord(text, start) {
  if (!folded(text).includes(start)) return false;
  const words = text.normalize().matchAll(/\p{Lu}?\p{Ll}+|\p{Lu}+(?!\p{Ll})|\d+|./gu);
  return [...words].some(({ index, input }) => folded(input.slice(index)).startsWith(start));
}

function matchingRules() {
  const having = (part, items) => {
    const wanted = new Set(items);
    return (rule) => rule[part].some((item) => wanted.has(item));
  };
  const tests = [
    ...(folded(byId("search").value).match(/\S+/g) ?? []).map((word) =>
      having("items", [...ITEMS.values()].filter((item) => [item.text, readable(item.text)].some((text) => hasWord(text, word)))),
    ),
    ...SIDES.filter(chosenItems).map((side) => having(side, chosenItems(side))),
  ];
  for (const [id, passes] of Object.entries(NUMBER_FILTERS)) {
    const bound = byId(id).valueAsNumber;
    if (!Number.isNaN(bound)) tests.push((rule) => passes(rule, bound));
  }
  const numbers = byId("picked").checked ? PICKED : new Set([...PICKED, ...RULES.keys()]);
  const rules = [...numbers].map((number) => RULES.get(number));
  return rules.filter((rule) => tests.every((test) => test(rule)));
}

/** Each single item that is chosen, with its rules in the run and on the page. */
function chosenTallies() {
  return SIDES.filter((side) => chosenItems(side)?.length === 1).map((side) => {
    const [item] = chosenItems(side);
    const held = [...RULES.values()].filter((rule) => rule[side].includes(item)).length;
    return { side, item, held, total: item.rules[side] };
  });
}

/** Says that the filters searched only a sample, unless no rule outside it can match. */
function sampleWarning() {
  const tallies = chosenTallies();
  if (RULES.size === HELD.total || byId("picked").checked || tallies.some(({ held, total }) => held === total)) return [];
  const ofItem = ({ side, item, held, total }) => [
    `This page holds ${whole(held)} of the ${whole(total)} rules with `,
    chip(item, side),
    ` in ${SIDE_TITLES[side]}. `,
  ];
  const ofRun = `This page holds ${whole(RULES.size)} of the ${whole(HELD.total)} rules, with the best of each item. `;
  const advice = ["Filters, sorting and the download use only these; ", code("fuzzyrules export"), " writes them all."];
  return [...(tallies.length ? tallies.flatMap(ofItem) : [ofRun]), ...advice];
}

/** The chosen If item's rate for the chosen outcome or the targets, whatever rules the run kept. */
function ratesAlone() {
  const [given, ...others] = chosenItems("antecedent") ?? [];
  if (!given || others.length || MEAN) return [];
  const outcomes = chosenItems("consequent") ?? HELD.targets.map((number) => ITEMS.get(number));
  const isCounted = ({ number, dimension }) =>
    number in HELD.pairs && (dimension !== given.dimension || given.number in HELD.pairs[number]);
  return outcomes.filter(isCounted).slice(0, MOST_RATES).map((outcome) => {
    const both = HELD.pairs[outcome.number][given.number];
    const [rate, base] = [(both ?? 0) / given.count, outcome.count / ROWS];
    const share = both === undefined && HELD.floor > 1 ? `fewer than ${whole(HELD.floor)}` : percent(rate);
    return element(
      "p",
      {},
      [`Of the ${tally(given.count)} rows with `, chip(given, "antecedent"), ", ", element("b", {}, share), " have "],
      [chip(outcome, "consequent"), `, against ${percent(base)} of all rows. `, barOf(rate, base)],
    );
  });
}

/** Says why nothing matches. For an outcome that no rule has, it names what comes nearest. */
function noMatchReason() {
  const { side, item } = chosenTallies().findLast(({ total }) => !total) ?? {};
  if (!item) return [quiet("No rule on this page passes all the filters.")];
  const lead = ([number, both]) => {
    const given = ITEMS.get(number);
    const { lift } = measured(both, given.count, item.count);
    const rows = `${tally(both)} of ${tally(given.count)} rows, lift ${figure(lift)}`;
    return element("li", {}, `${percent(both / given.count)} of the rows with `, chip(given, "antecedent"), ` (${rows})`);
  };
  const leads = side === "consequent" ? item.leads.map(lead) : [];
  const share = `It is in ${percent(item.count / ROWS)} of all rows${leads.length ? ", but in" : "."}`;
  return [
    element("p", {}, "This run kept no rule with ", chip(item, side), ` in ${SIDE_TITLES[side]}. ${share}`),
    ...(leads.length ? [element("ul", {}, leads)] : []),
    ...(side === "consequent" ? [quiet(code("fuzzyrules discover"), " with this item as its ", code("--target"), " needs no thresholds.")] : []),
  ];
}
