// Numbers, sizes and times, as the page writes them.

import { html } from "./dom.js";

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
// Swedish writes dates as ISO 8601 does.
const LOCAL_TIME = new Intl.DateTimeFormat("sv", { dateStyle: "short", timeStyle: "medium" });

/** @type {[string, number][]} */
const UNITS = [
  ["d", 86_400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];

/** How many milliseconds the server's clock is ahead of the browser's. */
let skew = 0;

/** @type {(serverTime: string) => void} */
export function setClock(serverTime) {
  skew = Date.parse(serverTime) - Date.now();
}

/** @type {() => number} By the server's clock. */
export const now = () => Date.now() + skew;

/** @type {(value: number) => string} */
export const number = (value) => WHOLE.format(value);

/** @type {(value: number, noun: string) => string} */
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @type {(bytes: number) => string} */
export function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB"][power]}`;
}

/** @type {(seconds: number) => string} In the largest unit of which there are two, or else in seconds. */
export function duration(seconds) {
  const [unit, length] = UNITS.find(([, length]) => seconds >= 2 * length) ?? ["s", 1];
  return `${number(Math.floor(Math.max(seconds, 0) / length))} ${unit}`;
}

/** @type {(moment: string | number) => string} */
export const age = (moment) => duration((now() - new Date(moment).getTime()) / 1000);

/** @type {(moment: string | number) => string} In the browser's zone. */
export const clock = (moment) => LOCAL_TIME.format(new Date(moment));

/** @type {(moment: string | number, text?: string) => Element} */
export function time(moment, text = clock(moment)) {
  const exact = new Date(moment).toISOString();
  return html("time", { datetime: exact, title: exact }, text);
}
