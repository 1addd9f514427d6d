// The filters, and what must be said of an answer that is partial or empty.

const SIDE_TITLES = { antecedent: "If", consequent: "Then" };
const NUMBER_FILTERS = {
  confidence: (rule, least) => rule.row_confidence >= least,
  lift: (rule, least) => rule.lift >= least,
  count: (rule, least) => rule.count >= least,
  length: (rule, most) => rule.items.length <= most,
};
/** The stars say nothing where the table starts with those rules anyway. */
const PICKED = new Set(
  RULES.size > 10 && HELD.picked.some((number) => number > HELD.picked.length) ? HELD.picked : [],
);

function buildFilters() {
  const columns = shortened(DIMENSIONS.map(({ name }) => name), 60);
  for (const side of SIDES) {
    const option = (item) =>
      new Option(`${shortItem(item, 60).join("")} (${plural(item.rules[side], "rule")})`, `item ${item.number}`);
    byId(side).append(new Option("anything", ""));
    DIMENSIONS.forEach(({ items }, position) => {
      if (DIMENSIONS.length > 1 && items.length > 1) {
        byId(side).append(new Option(`${columns[position]}: any value`, `column ${position}`));
      }
      items.forEach((item) => byId(side).append(option(item)));
    });
  }
  byId("confidence-title").textContent = `${CONFIDENCE} ≥`;
  byId("only-picked").hidden = !PICKED.size;
  byId("only-picked").lastChild.textContent = `★ Only the ${PICKED.size} to read first`;
  const unfold = () => (byId("more-filters").open ||= !isPhone());
  addEventListener("resize", unfold);
  unfold();
}

/** The items of which a side must have one, or null for any. */
function chosenItems(side) {
  const [kind, number] = byId(side).value.split(" ");
  if (!kind) return null;
  return kind === "item" ? [ITEMS.get(Number(number))] : DIMENSIONS[number].items;
}

function matchingRules() {
  const folded = (text) => text.normalize().toLowerCase();
  const having = (part, items) => {
    const wanted = new Set(items);
    return (rule) => rule[part].some((item) => wanted.has(item));
  };
  const tests = [
    ...(folded(byId("search").value).match(/\S+/g) ?? []).map((word) =>
      having("items", [...ITEMS.values()].filter((item) => folded(item.text).includes(word))),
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
    quiet(code("fuzzyrules discover"), " with this item as its ", code("--target"), " needs no thresholds."),
  ];
}
