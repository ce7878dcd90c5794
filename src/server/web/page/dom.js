// Building and refreshing the page. Strings only ever become text nodes or attribute values.

/** @typedef {Node | string | false} Child `false` is left out. */
/** @typedef {"good" | "warn" | "bad" | "idle"} Tone */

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
  const [old, fresh] = [[...shown.childNodes], [...wanted.childNodes]];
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

/**
 * A heading that starts with `>` is aligned to the right. The keyboard can scroll the table.
 * @type {(label: string, headings: string[], rows: {cells: Child[], class?: string}[]) => Element}
 */
export function table(label, headings, rows) {
  const aligns = headings.map((heading) => (heading.startsWith(">") ? "right" : ""));
  const head = headings.map((text, at) => html("th", { scope: "col", class: aligns[at] }, text.replace(">", "")));
  const body = rows.map((row) =>
    html("tr", { class: row.class ?? "" }, ...row.cells.map((cell, at) => html("td", { class: aligns[at] }, cell))),
  );
  const whole = html("table", {}, html("thead", {}, html("tr", {}, ...head)), html("tbody", {}, ...body));
  return html("div", { class: "scroll", role: "group", "aria-label": label, tabindex: 0 }, whole);
}

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

/** @type {(value: number) => string} */
export const number = (value) => WHOLE.format(value);

/** @type {(value: number, noun: string) => string} */
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @type {(bytes: number) => string} */
export function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB"][power]}`;
}
