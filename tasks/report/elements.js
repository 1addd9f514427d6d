"use strict";
// Users' values reach the page only as text nodes, or through `plain` in charts.js.

const byId = (id) => document.getElementById(id);
const contents = JSON.parse(byId("contents").textContent);

function element(tag, attributes, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat(Infinity).filter((child) => child !== null));
  return made;
}

const numberFormat = (options) => new Intl.NumberFormat("en", options).format;
const whole = numberFormat({ maximumFractionDigits: 0 });
const fixed = (digits) =>
  numberFormat({ minimumFractionDigits: digits, maximumFractionDigits: digits });
const threeDigits = numberFormat({ maximumSignificantDigits: 3 });
const sixDigits = numberFormat({ maximumSignificantDigits: 6 });
const oneDecimal = numberFormat({ maximumFractionDigits: 1 });
const exactly = numberFormat({ maximumSignificantDigits: 15, useGrouping: false });
const figure = (number) => (number >= 100 ? whole(number) : threeDigits(number));
const anySize = (number) => (number && Math.abs(number) < 0.001 ? number.toExponential(1) : figure(number));
/** A count, which fuzzy labels make fractional. */
const tally = (count) => (count < 10 ? threeDigits(count) : oneDecimal(count));
/** "100%" is kept for a share without exception. */
const percent = (share) => (share > 0.999 && share < 1 ? "over 99.9%" : `${threeDigits(100 * share)}%`);
const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
/** `income=>50K` would look like an arrow, so a value that starts with a sign follows a colon. */
const readable = (text) => text.replace(/(?<![\s<>=!])=(?=[<>=])/g, ": ");
const extent = (numbers) =>
  numbers.reduce(([low, high], one) => [Math.min(low, one), Math.max(high, one)], [Infinity, -Infinity]);
const isPhone = () => matchMedia("screen and (max-width: 760px)").matches;
const bold = (text) => element("b", {}, text);
const code = (text) => element("code", {}, text);
const quiet = (...children) => element("p", { class: "quiet" }, ...children);

function card(title, ...children) {
  return element("div", { class: "card" }, element("h3", {}, title), ...children);
}

/** `columns` are [title, class] pairs. */
function table(columns, rows) {
  const kind = (at) => ({ class: columns[at][1] ?? "", "data-title": columns[at][0].toLowerCase() });
  const row = (cells, tag) => element("tr", {}, cells.map((c, at) => element(tag, kind(at), c)));
  return element(
    "table",
    {},
    element("thead", {}, row(columns.map(([title]) => title), "th")),
    element("tbody", {}, rows.map((cells) => row(cells, "td"))),
  );
}

/** Says how much of a bounded list is not on the page. */
function leftOut(list, noun, where = "") {
  const more = list.total - list.shown.length;
  return more ? quiet(`Left out of this page: ${plural(more, `more ${noun}`)}. ${where}`) : null;
}
