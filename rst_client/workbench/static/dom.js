// Building the page. Strings only ever become text nodes, so a station's text stays text.

export function el(name, properties = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  fill(element, ...children);
  return Object.assign(element, properties);
}

// Nested lists are flattened; false, null and undefined are left out.
export function fill(element, ...children) {
  const kept = children.flat(Infinity).filter((child) => child !== false && child != null);
  element.replaceChildren(...kept);
}

export const button = (text, onclick, more) => el("button", { onclick, ...more }, text);
export const labelled = (text, ...controls) => el("label", {}, text, controls);
export const note = (text) => el("p.note", {}, text);

// Each choice is a value, or a value and its text.
export function select(choices, properties) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  return el("select", properties, pairs.map(([value, text]) => el("option", { value }, text)));
}

// `columns` maps each heading to a function from an item to its cell.
export function table(columns, items, propertiesOf = () => ({})) {
  const cells = (item) => Object.values(columns).map((cell) => el("td", {}, cell(item)));
  const headings = Object.keys(columns).map((heading) => el("th", {}, heading));
  return el(
    "table",
    {},
    el("thead", {}, el("tr", {}, headings)),
    el("tbody", {}, items.map((item) => el("tr", propertiesOf(item), cells(item)))),
  );
}

export const fixed = (number, digits) => number?.toFixed(digits).replace(/^-(?=[0.]*$)/, "") ?? "";

export function tell(text) {
  const message = document.getElementById("message");
  Object.assign(message, { textContent: text, hidden: !text, onclick: () => tell("") });
}
