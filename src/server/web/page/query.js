// Reads what was typed into the search box. Whether an address or a time is well formed is for the server to say.

import { now } from "./format.js";

/**
 * @typedef {{within?: string, via?: string, peer?: string, origin_as?: string, at?: string}} Filter
 * @typedef {object} Query At most one of these is set, but a prefix is both a destination and a filter.
 * @property {string} [destination]
 * @property {Filter} [filter]
 * @property {string} [mistake]
 */

export const HINT =
  "Type an address, a prefix, an AS such as AS65198, “via” and a hop, or “peer” and its address. " +
  "All but an address can be combined. “at 02:10” or “at 15m” looks back.";

/** @type {Map<string, keyof Filter>} */
const KEYWORDS = new Map([
  ["via", "via"],
  ["hop", "via"],
  ["peer", "peer"],
  ["within", "within"],
  ["as", "origin_as"],
  ["at", "at"],
]);

const MAX_ASN = 2 ** 32 - 1;

/** @type {(word: string) => string} An address without the URL, the brackets and the port that it was copied with. */
function unwrap(word) {
  const host = word.match(/^[a-z]+:\/\/([^/]+)/i)?.[1] ?? word;
  return host.match(/^\[(.+)\](?::\d+)?$/)?.[1] ?? host.match(/^([\d.]+\.\d+):\d+$/)?.[1] ?? host;
}

/** @type {(word: string) => boolean} */
const looksLikeIp = (word) => /^(\d+\.[\d.]*|[\da-f]*:[\da-f:.]*)(\/\d*)?$/i.test(word);

/** @type {(word: string) => keyof Filter} What a word means that no keyword comes before. */
function guess(word) {
  if (/^(as)?\d+$/i.test(word)) return "origin_as";
  return looksLikeIp(word) ? "within" : "via";
}

/** @type {(word: string) => string} A time of day is the last such one, in the browser's zone. */
function moment(word) {
  const [, hours, minutes, seconds = 0] = word.match(/^([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?$/) ?? [];
  if (hours === undefined) return word;
  const time = new Date(now());
  time.setHours(Number(hours), Number(minutes), Number(seconds), 0);
  if (time.getTime() > now()) time.setDate(time.getDate() - 1);
  return time.toISOString();
}

/** @type {(text: string) => Query} */
export function parse(text) {
  const words = text.split(/\s+/).filter(Boolean).map(unwrap);
  if (words.length === 0) return {};
  if (words.length === 1 && looksLikeIp(words[0])) {
    const [destination] = words;
    return destination.includes("/") ? { destination, filter: { within: destination } } : { destination };
  }
  /** @type {Filter} */
  const filter = {};
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const keyword = KEYWORDS.get(word.toLowerCase());
    const name = keyword ?? guess(word);
    const value = keyword ? words.shift() : word;
    if (value === undefined) return { mistake: `Something must follow “${word}”.` };
    if (name in filter) return { mistake: `“${text}” is not a search.` };
    if (name === "within" && !value.includes("/")) return { mistake: `“${value}” is not a prefix.` };
    filter[name] = value;
  }
  if (filter.origin_as) {
    const digits = filter.origin_as.match(/^(?:as)?(\d+)$/i)?.[1];
    if (!digits || Number(digits) > MAX_ASN) return { mistake: `“${filter.origin_as}” is not an AS number.` };
    filter.origin_as = digits;
  }
  if (filter.at) filter.at = moment(filter.at);
  return { filter };
}
