// The rules: one set of filters drives the table, the plot and the matrix.

const PAGE_SIZE = 10; // so that the picked rules have the first page to themselves
const FIGURES = {
  confidence: ["Confidence", fixed(3)],
  row_confidence: ["Row confidence", fixed(3)],
  lift: ["Lift", fixed(2)],
  support: ["Support", figure],
  count: ["Count", figure],
  p_adjusted: ["Adjusted p", (p) => (p < 0.001 ? p.toExponential(1) : figure(p))],
};

/** The picked rules first, then the run's own order. */
function unpack(held) {
  const items = held.items.map(([dimension, joint, value], position) => {
    const lead = held.dimensions[dimension] + joint;
    return { position, dimension, lead, value, text: lead + value };
  });
  const rules = held.number.map((number, at) => {
    const rule = { number, pick: held.picked.indexOf(number) };
    for (const [name, column] of Object.entries(held.figures)) rule[name] = column[at];
    for (const side of ["antecedent", "consequent"]) rule[side] = held[side][at].map((i) => items[i]);
    rule.text = [...rule.antecedent, ...rule.consequent].map((i) => i.text).join("\n").toLowerCase();
    return rule;
  });
  const place = (rule) => (rule.pick < 0 ? held.picked.length : rule.pick);
  return rules.sort((one, other) => place(one) - place(other));
}

class Explorer {
  constructor(held) {
    this.held = held;
    this.rules = unpack(held);
    this.lifts = logRange(this.rules.map((rule) => rule.lift));
    const isWeighted = this.rules.some((rule) => rule.confidence !== rule.row_confidence);
    this.figures = Object.keys(FIGURES).filter(
      (name) => name in held.figures && (isWeighted || name !== "row_confidence"),
    );
    this.buildFilters();
    this.buildHead();
    byId("earlier").onclick = () => this.turnTo(this.page - 1);
    byId("later").onclick = () => this.turnTo(this.page + 1);
    this.filter();
  }

  buildFilters() {
    for (const side of ["antecedent", "consequent"]) {
      const used = new Set(this.rules.flatMap((rule) => rule[side].map((item) => item.dimension)));
      byId(side).append(new Option("any dimension", ""));
      this.held.dimensions.forEach((name, at) => used.has(at) && byId(side).append(new Option(name, at)));
    }
    const form = byId("filters");
    form.onsubmit = (event) => event.preventDefault();
    form.oninput = () => this.filter();
    byId("clear").onclick = () => {
      form.reset();
      this.order = undefined;
      this.filter();
    };
  }

  buildHead() {
    const sorter = (name, title) => {
      const button = element("button", { type: "button", title: `Sort by ${name}` }, title);
      button.onclick = () => this.sortBy(name);
      return element("th", { class: "number", "data-name": name }, button);
    };
    const sides = ["If", "Then"].map((title) => element("th", {}, title));
    const figures = this.figures.map((name) => sorter(name, FIGURES[name][0]));
    byId("table").tHead.append(element("tr", {}, sorter("number", "#"), sides, figures));
  }

  filter() {
    const words = byId("search").value.normalize().toLowerCase().split(/\s+/);
    const tests = words.map((word) => (rule) => rule.text.includes(word));
    for (const side of ["antecedent", "consequent"]) {
      const chosen = byId(side).value;
      if (chosen) tests.push((rule) => rule[side].some((item) => item.dimension === Number(chosen)));
    }
    for (const name of ["confidence", "lift"]) {
      const least = Number(byId(name).value);
      tests.push((rule) => rule[name] >= least);
    }
    this.matching = this.rules.filter((rule) => tests.every((test) => test(rule)));
    this.sort();
  }

  sortBy(name) {
    const first = name === "number" || name === "p_adjusted" ? 1 : -1;
    this.order = { name, sign: this.order?.name === name ? -this.order.sign : first };
    this.sort();
  }

  sort() {
    const { name, sign } = this.order ?? {};
    if (name) this.matching.sort((a, b) => sign * (a[name] - b[name]) || a.number - b.number);
    for (const head of byId("table").querySelectorAll("th[data-name]")) {
      if (head.dataset.name !== name) head.removeAttribute("aria-sort");
      else head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    }
    this.turnTo(0);
  }

  turnTo(page) {
    const pages = Math.max(1, Math.ceil(this.matching.length / PAGE_SIZE));
    this.page = page;
    this.visible = this.matching.slice(page * PAGE_SIZE, (page + 1) * PAGE_SIZE);
    byId("table").tBodies[0].replaceChildren(...this.visible.map((rule) => this.rowOf(rule)));
    const all = plural(this.rules.length, "rule");
    const count = this.matching.length < this.rules.length ? `${whole(this.matching.length)} of ${all}` : all;
    const starred = this.visible.some((rule) => rule.pick >= 0);
    const key = element("span", { class: "quiet" }, starred ? " ★ marks those to read first." : "");
    byId("matches").replaceChildren(element("b", {}, `${count}.`), key);
    byId("page").textContent = `${whole(page + 1)} of ${whole(pages)}`;
    byId("earlier").disabled = page === 0;
    byId("later").disabled = page + 1 === pages;
    // The charts wait for a pause in the typing.
    clearTimeout(this.waiting);
    this.waiting = setTimeout(() => this.drawCharts(), this.plotted ? 200 : 0);
  }

  rowOf(rule) {
    const chip = (item) => element("span", { class: "item" }, item.lead, element("b", {}, item.value));
    const side = (name, title) =>
      element("td", { class: `side ${name}`, "data-title": title }, rule[name].map(chip));
    const figures = this.figures.map((name) => {
      const [title, format] = FIGURES[name];
      const about = { class: `number ${name}`, "data-title": title.toLowerCase(), title: rule[name] };
      return element("td", about, format(rule[name]));
    });
    return element(
      "tr",
      { class: rule.pick < 0 ? "" : "picked" },
      element("td", { class: "number rank" }, String(rule.number)),
      side("antecedent", "if"),
      side("consequent", "then"),
      figures,
    );
  }

  drawCharts(anew = false) {
    const height = 380;
    drawMatrix(byId("matrix"), this.visible, this.lifts, height);
    if (this.plotted === this.matching && !anew) return;
    this.plotted = this.matching;
    const drawn = drawScatter(byId("scatter"), this.matching, this.lifts, height);
    const size = this.matching.length;
    byId("scatter-caption").textContent =
      drawn < size ? `${whole(drawn)} of ${whole(size)} rules, spread over all lifts.` : `${plural(size, "rule")}.`;
  }
}
