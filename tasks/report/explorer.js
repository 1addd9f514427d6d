// The table of rules. The graph follows its page, and the plot and the download its filters.

const PAGE_SIZE = 10;

class Explorer {
  constructor() {
    this.lifts = logRange([...RULES.values()].map((rule) => rule.lift));
    buildFilters();
    this.buildHead();
    const form = byId("filters");
    form.onsubmit = (event) => event.preventDefault();
    form.oninput = byId("picked").oninput = () => this.filter();
    byId("clear").onclick = () => {
      form.reset();
      this.order = undefined;
      this.filter();
    };
    byId("earlier").onclick = () => this.turnTo(this.page - 1);
    byId("later").onclick = () => this.turnTo(this.page + 1);
    byId("download").onclick = () => downloadRules(this.matching, !byId("left-out").hidden);
    this.filter();
  }

  buildHead() {
    const sorter = ({ name, title, meaning }) => {
      const button = element("button", { type: "button", title: meaning }, title);
      button.onclick = () => this.sortBy(name);
      return element("th", { class: "number", "data-name": name }, button);
    };
    const number = sorter({ name: "number", title: "#", meaning: "The rule's place in rules.parquet." });
    const sides = SIDES.map((side) => element("th", {}, SIDE_TITLES[side]));
    byId("table").tHead.append(element("tr", {}, number, sides, MEASURES.map(sorter)));
  }

  filter() {
    this.matching = matchingRules();
    const isEmpty = !this.matching.length;
    const warning = sampleWarning();
    byId("left-out").replaceChildren(...warning);
    byId("left-out").hidden = !warning.length;
    byId("no-match").replaceChildren(...(isEmpty ? noMatchReason() : []));
    byId("no-match").hidden = !isEmpty;
    byId("table").hidden = byId("charts").hidden = byId("download").disabled = isEmpty;
    const all = warning.length ? `${whole(RULES.size)} sampled` : plural(HELD.total, "rule");
    const count = this.matching.length < RULES.size ? `${whole(this.matching.length)} of ${all}` : all;
    const hint = element("span", { class: "quiet" }, isEmpty ? "" : " Click one to open it.");
    byId("matches").replaceChildren(element("b", {}, `${count}.`), hint);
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
    this.opened = undefined;
    this.visible = this.matching.slice(page * PAGE_SIZE, (page + 1) * PAGE_SIZE);
    byId("table").tBodies[0].replaceChildren(...this.visible.map((rule) => this.rowOf(rule)));
    byId("page").textContent = `${whole(page + 1)} of ${whole(pages)}`;
    byId("earlier").disabled = page === 0;
    byId("later").disabled = page + 1 === pages;
    this.drawSoon();
  }

  rowOf(rule) {
    const side = (name) =>
      element("td", { class: `side ${name}`, "data-title": SIDE_TITLES[name].toLowerCase() }, chips(rule, name));
    const figures = MEASURES.map(({ name, title, format }) =>
      element("td", { class: `number ${name}`, "data-title": title.toLowerCase(), title: rule[name] }, format(rule[name])),
    );
    // The button serves the keyboard; its click reaches the row.
    const about = { type: "button", id: `rule-${rule.number}`, "aria-expanded": false, "aria-label": `Rule ${rule.number}` };
    const rank = element("td", { class: "number rank" }, element("button", about, String(rule.number)));
    const row = element("tr", { class: PICKED.has(rule.number) ? "rule picked" : "rule" }, rank, SIDES.map(side), figures);
    row.onclick = () => this.open(this.opened === rule ? undefined : rule);
    return row;
  }

  /** Opens a rule of this page in place of the one that is open. */
  open(rule) {
    this.opened = rule;
    byId("detail")?.remove();
    for (const { number } of this.visible) byId(`rule-${number}`).setAttribute("aria-expanded", number === rule?.number);
    this.drawSoon();
    if (!rule) return;
    const row = byId(`rule-${rule.number}`).closest("tr");
    row.after(detailOf(rule));
    byId("detail").scrollIntoView({ block: "nearest" });
    row.scrollIntoView({ block: "nearest" });
    byId("table").dispatchEvent(new CustomEvent("ruleopened", { detail: rule.number }));
  }

  /** Opens a rule that was clicked in a chart, on whichever page it is. */
  goTo(rule) {
    if (!this.matching.includes(rule)) return;
    this.turnTo(Math.floor(this.matching.indexOf(rule) / PAGE_SIZE));
    this.open(rule);
    byId(`rule-${rule.number}`).focus({ preventScroll: true });
  }

  /** The charts wait for a pause in the typing. */
  drawSoon() {
    clearTimeout(this.waiting);
    this.waiting = setTimeout(() => this.drawCharts(), 200);
  }

  drawCharts(anew = false) {
    if (!this.matching.length) return;
    const [graph, scatter] = [byId("graph"), byId("scatter")];
    drawGraph(graph, this.visible, this.lifts, this.opened);
    if (this.plotted === this.matching && !anew) return;
    const drawn = drawScatter(scatter, this.matching, this.lifts, isPhone() ? 320 : 440);
    const size = this.matching.length;
    byId("scatter-caption").textContent =
      drawn < size ? `${whole(drawn)} of ${whole(size)} rules, spread over all lifts.` : `${plural(size, "rule")}.`;
    for (const chart of this.plotted ? [] : [graph, scatter]) {
      chart.on("plotly_click", ({ points }) => this.goTo(RULES.get(points[0].customdata)));
    }
    this.plotted = this.matching;
  }
}
