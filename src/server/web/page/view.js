// What is shown is all in the URL: `table`, `q`, `view`, and the page of each list.

/** @import { Child } from "./dom.js" */
import { code, html, quiet } from "./dom.js";
import { number } from "./format.js";

/** @typedef {Record<string, string | number>} Fields */

const ROWS_PER_PAGE = 25;

/** @type {(name: string) => string} */
export const field = (name) => new URLSearchParams(location.search).get(name)?.trim() ?? "";

/** @type {() => string} */
export const searched = () => field("q") || field("address");

/** @type {(path: string, fields: Fields) => string} Empty fields are left out. */
export function url(path, fields) {
  const given = Object.entries(fields).filter(([, value]) => value !== "");
  return `${path}?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`;
}

/** @type {(fields: Fields) => string} Another view of the same table. */
export const viewOf = (fields) => url("", { table: field("table"), ...fields });

/** @type {(fields: Fields) => string} */
export const sameViewWith = (fields) =>
  url("", { ...Object.fromEntries(new URLSearchParams(location.search)), ...fields });

/** @type {(href: string, text: Child, isCurrent?: boolean) => Element} */
export const link = (href, text, isCurrent = false) =>
  html("a", isCurrent ? { href, "aria-current": "page" } : { href }, text);

/** @type {(q: string, text?: Child) => Element} */
export const searchLink = (q, text = code(q)) => link(viewOf({ q }), text);

/** @type {(hop: string) => Element} */
export const hopLink = (hop) => (hop === "-" ? quiet("no route") : searchLink(`via ${hop}`, code(hop)));

/** @type {(...children: Child[]) => Child} */
export const pager = (...children) =>
  children.some(Boolean) && html("nav", { class: "pager", "aria-label": "Pages" }, ...children);

/** @type {<T>(items: T[], name: string) => [T[], Child]} The page that the field `name` asks for, and its pager. */
export function pageOf(items, name) {
  const pages = Math.ceil(items.length / ROWS_PER_PAGE);
  const page = Math.max(1, Math.min(pages, Number.parseInt(field(name), 10) || 1));
  const first = (page - 1) * ROWS_PER_PAGE;
  const shown = items.slice(first, first + ROWS_PER_PAGE);
  const links = pager(
    pages > 1 && quiet(`${number(first + 1)} to ${number(first + shown.length)} of ${number(items.length)}`),
    page > 1 && link(sameViewWith({ [name]: page - 1 }), "Previous"),
    page < pages && link(sameViewWith({ [name]: page + 1 }), "Next"),
  );
  return [shown, links];
}
