// The table of rules. It follows the address, the graph its page, and the plot and download its filters.

const PAGE_SIZE = 10;

class Explorer {
  constructor() {
    buildFilters();
    this.buildHead();
    const form = byId("filters");
    form.onsubmit = (event) => event.preventDefault();
    form.oninput = byId("picked").oninput = ({ target }) => {
      // Back undoes all that was typed into a field, not one letter.
      const replaces = target.matches("#more-filters input") && view.has(FILTERS[target.id]);
      navigate({ [FILTERS[target.id]]: typedIn(target), page: "", rule: "" }, { replaces });
    };
    byId("clear").onclick = () => {
      form.reset();
      navigate({ ...NO_FILTERS, sort: "" });
    };
    for (const [id, step] of [["earlier", -1], ["later", 1]]) {
      byId(id).onclick = () => byId(id).ariaDisabled === "true" || navigate({ page: this.page + step + 1, rule: "" });
    }
    byId("download").onclick = () => downloadRules(this.matching, !byId("left-out").hidden);
    viewers.push(() => this.show());
  }

  /** Redoes only what the address has changed, so that the focus stays where it is. */
  show() {
    const refused = readFilters();
    const query = JSON.stringify([view.get("sort"), ...Object.keys(FILTERS).map((id) => typedIn(byId(id)))]);
    const isNew = query !== this.query;
    this.query = query;
    if (isNew) this.filter();
    const rule = RULE_NAMED.get(view.get("rule"));
    const place = this.matching.indexOf(rule);
    const last = Math.max(0, Math.ceil(this.matching.length / PAGE_SIZE) - 1);
    const page = place < 0 ? Math.min(last, Math.max(0, (parseInt(view.get("page")) || 1) - 1)) : Math.floor(place / PAGE_SIZE);
    if (isNew || page !== this.page) this.turnTo(page, last);
    if (this.opened !== this.matching[place]) this.open(this.matching[place]);
    if (view.get("rule") && place < 0) refused.push(`rule “${view.get("rule")}”`);
    byId("refused").textContent = `The address asks for what this page does not have: ${refused.join(", ")}.`;
    byId("refused").hidden = !refused.length;
  }

  buildHead() {
    const sorter = ({ name, title, meaning }) => {
      if (!name) return element("th", { class: "number unsorted", title: meaning }, title);
      const button = element("button", { type: "button", title: meaning }, title);
      button.onclick = () => this.sortBy(name);
      return element("th", { class: "number", "data-name": name }, button);
    };
    const number = sorter({ name: "number", title: "#", meaning: "The rule's place in rules.parquet." });
    const sides = TABLE_SIDES.map((side) => element("th", {}, SIDE_TITLES[side]));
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
    byId("alone").replaceChildren(...ratesAlone());
    byId("table").hidden = byId("charts").hidden = byId("download").disabled = isEmpty;
    const all = warning.length ? `${whole(RULES.size)} sampled` : plural(HELD.total, "rule");
    const count = this.matching.length < RULES.size ? `${whole(this.matching.length)} of ${all}` : all;
    const hint = element("span", { class: "quiet" }, isEmpty ? "" : " Click one to open it.");
    byId("matches").replaceChildren(element("b", {}, `${count}.`), hint);
    this.sort();
  }

  /** In the address, a minus before the measure's name means falling. */
  sortBy(name) {
    const [first, second] = name === "number" || name === "p_adjusted" ? [name, `-${name}`] : [`-${name}`, name];
    navigate({ sort: view.get("sort") === first ? second : first, page: "", rule: "" });
  }

  sort() {
    const order = view.get("sort") ?? "";
    const [name, sign] = order.startsWith("-") ? [order.slice(1), -1] : [order, 1];
    const isKnown = name === "number" || MEASURES.some((measure) => measure.name === name);
    if (isKnown) this.matching.sort((a, b) => sign * (a[name] - b[name]) || a.number - b.number);
    for (const head of byId("table").querySelectorAll("th[data-name]")) {
      if (head.dataset.name !== name) head.removeAttribute("aria-sort");
      else head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    }
  }

  turnTo(page, last) {
    this.page = page;
    this.opened = undefined;
    this.visible = this.matching.slice(page * PAGE_SIZE, (page + 1) * PAGE_SIZE);
    byId("table").tBodies[0].replaceChildren(...this.visible.map((rule) => this.rowOf(rule)));
    byId("page").textContent = `${whole(page + 1)} of ${whole(last + 1)}`;
    // A button that is really disabled would lose the focus.
    byId("earlier").ariaDisabled = page === 0;
    byId("later").ariaDisabled = page === last;
    this.drawSoon();
  }

  rowOf(rule) {
    const remark = (name) => (name === "antecedent" && ANSWER && rule.restates ? ` ${ANSWER.restating}` : null);
    const side = (name) =>
      element("td", { class: `side ${name}`, "data-title": SIDE_TITLES[name].toLowerCase() }, chips(rule, name), remark(name));
    const figures = MEASURES.map((measure) => {
      const about = { class: `number ${ANSWER && measure === OUTCOME ? "outcome" : (measure.name ?? "")}`, "data-title": measure.title.toLowerCase() };
      return element("td", ANSWER ? about : { ...about, title: rule[measure.name] }, measureOf(rule, measure));
    });
    // The button serves the keyboard; its click reaches the row.
    const about = { type: "button", id: `rule-${rule.number}`, "aria-expanded": false, "aria-label": `Rule ${rule.number}` };
    const rank = element("td", { class: "number rank" }, element("button", about, String(rule.number)));
    const row = element("tr", { class: PICKED.has(rule.number) ? "rule picked" : "rule" }, rank, TABLE_SIDES.map(side), figures);
    row.onclick = () => this.choose(this.opened === rule ? undefined : rule);
    return row;
  }

  /** Opens a rule of this page in place of the one that is open. */
  open(rule) {
    this.opened = rule;
    byId("detail")?.remove();
    for (const { number } of this.visible) byId(`rule-${number}`).setAttribute("aria-expanded", number === rule?.number);
    this.drawSoon();
    if (!rule) return;
    byId(`rule-${rule.number}`).closest("tr").after(detailOf(rule));
  }

  /** Opens a rule that was clicked in the table or a chart, on whichever page it is, or closes it. */
  choose(rule) {
    if (!rule) return navigate({ rule: "", page: this.page && this.page + 1 });
    if (!this.matching.includes(rule)) return;
    navigate({ rule: rule.text, page: "", chart: "" });
    byId("detail").scrollIntoView({ block: "nearest" });
    byId("detail").previousSibling.scrollIntoView({ block: "nearest" });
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
    drawGraph(graph, this.visible, this.opened);
    if (this.plotted === this.matching && !anew) return;
    const drawn = drawScatter(scatter, this.matching, isPhone() ? 320 : 440);
    const size = this.matching.length;
    byId("scatter-caption").textContent =
      drawn < size ? `${whole(drawn)} of ${whole(size)} rules, spread over all ${SHADE}s.` : `${plural(size, "rule")}.`;
    for (const chart of this.plotted ? [] : [graph, scatter]) {
      chart.on("plotly_click", ({ points }) => this.choose(RULES.get(points[0].customdata)));
    }
    this.plotted = this.matching;
  }
}
