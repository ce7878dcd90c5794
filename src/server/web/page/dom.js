// Building and refreshing the page. Strings only ever become text nodes or attribute values.

/** @typedef {Node | string | false} Child `false` is left out. */
/** @typedef {"good" | "warn" | "bad" | "idle"} Tone */
/** @typedef {{cells: Child[], class?: string}} Row */

/** @type {<E extends Element>(element: E, attributes: Record<string, string | number>, children: Child[]) => E} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children.filter((child) => child !== false));
  return element;
}

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: Child[]) => Element} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {typeof html} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(id: string) => HTMLElement} */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * Gives an element new content, but touches only what differs, so focus, scrolling and selections stay.
 * @type {(id: string, ...children: Child[]) => void}
 */
export const show = (id, ...children) => mergeChildren(byId(id), html("div", {}, ...children));

/** @type {(shown: Node, wanted: Node) => void} */
function mergeChildren(shown, wanted) {
  const old = [...shown.childNodes];
  const fresh = [...wanted.childNodes];
  for (const surplus of old.slice(fresh.length)) surplus.remove();
  fresh.forEach((node, index) => {
    const current = old[index];
    if (!current) shown.appendChild(node);
    else if (current instanceof Element && node instanceof Element && current.tagName === node.tagName)
      merge(current, node);
    else if (!current.isEqualNode(node)) current.replaceWith(node);
  });
}

/** @type {(shown: Element, wanted: Element) => void} */
function merge(shown, wanted) {
  if (shown.isEqualNode(wanted)) return;
  for (const name of shown.getAttributeNames()) if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of wanted.attributes) shown.setAttribute(name, value);
  mergeChildren(shown, wanted);
}

/** @type {(text: string) => Element} */
export const code = (text) => html("code", {}, text);

/** @type {(text: string) => Element} */
export const quiet = (text) => html("span", { class: "quiet" }, text);

/** @type {(tone: Tone, text: string) => Element} */
export const pill = (tone, text) => html("span", { class: `pill ${tone}` }, text);

/** @type {(tone: Tone, text: string) => Child} */
export const note = (tone, text) => text !== "" && html("p", { class: `note ${tone}` }, text);

/** @type {(tone: Tone, text: string) => Element} */
export const banner = (tone, text) => html("p", { class: `banner ${tone}` }, text);

/** @type {(label: string, value: Child) => Element} */
export const figure = (label, value) => html("div", {}, html("dt", {}, label), html("dd", {}, value));

/**
 * A heading that starts with `>` is aligned to the right, and one with `*` has cells that may break anywhere.
 * A small screen shows each row of a wide table as a block. The keyboard can scroll the table.
 * @type {(label: string, headings: string[], rows: Row[], fit?: "wide" | "narrow") => Element}
 */
export function table(label, headings, rows, fit = "wide") {
  const columns = headings.map((heading) => ({
    class: { ">": "right", "*": "long" }[heading[0]] ?? "",
    "data-label": heading.replace(/^[>*]/, ""),
  }));
  const head = columns.map((column) => html("th", { scope: "col", class: column.class }, column["data-label"]));
  const body = rows.map((row) =>
    html("tr", { class: row.class ?? "" }, ...row.cells.map((cell, at) => html("td", columns[at], cell))),
  );
  const whole = html("table", {}, html("thead", {}, html("tr", {}, ...head)), html("tbody", {}, ...body));
  return html("div", { class: `rows ${fit}`, role: "group", "aria-label": label, tabindex: 0 }, whole);
}
