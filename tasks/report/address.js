// The view lives in the address, as in #levels&then=Churn%3DYes&sort=-lift. A bare word is a section.
// Items and rules stand there by name, since their numbers change from one night's page to the next.

const viewers = [];
let view = new URLSearchParams(location.hash.slice(1));

const isSection = (name) => byId(name)?.matches("section, #measures");
const sectionIn = (address) => [...address.keys()].find(isSection);

function addressWith(changes, section) {
  const entries = Object.entries({ ...Object.fromEntries(view), ...changes });
  const query = new URLSearchParams(entries.filter(([name, value]) => value && !isSection(name)));
  return `#${[section, query.toString()].filter(Boolean).join("&")}`;
}

function remember(address, method) {
  try {
    history[method]("seen", "", address);
  } catch (error) {
    if (error.name !== "SecurityError") throw error; // a sandboxed frame has no address to change
  }
}

function showView() {
  viewers.forEach((viewer) => viewer());
  for (const link of document.querySelectorAll("nav a")) link.href = addressWith({}, link.dataset.section);
}

/** Brings the section that the address names into sight, or else its opened rule. */
function reveal() {
  const section = sectionIn(view);
  const opened = byId("detail")?.previousSibling;
  const target = opened && (section ?? "rules") === "rules" ? opened : byId(section);
  target?.scrollIntoView();
  if (target && target !== opened) target.tabIndex = -1;
  (target === opened ? opened?.querySelector("button") : target)?.focus({ preventScroll: true });
}

/** Changes the view. An empty value takes its name out. Back undoes it, unless it `replaces`. */
function navigate(changes, { section, replaces } = {}) {
  const address = addressWith(changes, section);
  view = new URLSearchParams(address.slice(1));
  remember(address, replaces || address === location.hash ? "replaceState" : "pushState");
  showView();
  if (section) reveal();
}

function follow(link, changes, section) {
  link.onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    navigate(changes, { section });
  };
  return link;
}

const linkTo = (text, changes, section) =>
  follow(element("a", { href: addressWith(changes, section) }, text), changes, section);

/** The browser itself scrolls back to a place that it has seen. */
function readAddress() {
  view = new URLSearchParams(location.hash.slice(1));
  showView();
  if (history.state) return;
  reveal();
  remember(location.href, "replaceState");
}
