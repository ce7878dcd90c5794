// A panel for each card, with what it really holds.

/** @import { Card, Table, Usage } from "./api" */
/** @import { Child, Tone } from "./dom.js" */
import { code, figure, html, note, pill, quiet, svg } from "./dom.js";
import { age, clock, count, duration, number, size, time } from "./format.js";

/** Under churn a card is nearly always a patch behind. That is not news until it lasts. */
const NOTABLE_LAG_SECONDS = 1;

/** @type {(card: Card) => boolean} Whether the server has compiled anything for it. */
const hasImage = (card) => card.memory_bytes > 0 || card.tables.length > 0;

/** @type {(card: Card) => boolean} Whether it is being given the server's images. */
const follows = (card) => hasImage(card) && !(card.error || card.held || card.left_to || card.frozen_since);

/** @type {(card: Card) => [Tone, string]} */
export function cardState(card) {
  if (card.error) return ["bad", "down"];
  if (card.frozen_since) return ["bad", "frozen"];
  if (card.left_to) return ["idle", "another server's"];
  if (card.held) return ["bad", "held"];
  if (!hasImage(card)) return card.contents?.memory_bytes ? ["warn", "keeps an old table"] : ["idle", "no image yet"];
  if (card.last_proof_failure) return ["bad", "wrong"];
  if (card.waiting) return ["bad", "full"];
  const isBarelyBehind = card.lag_seconds > 0 && card.lag_seconds < NOTABLE_LAG_SECONDS;
  return card.in_sync || (isBarelyBehind && card.patches > 0) ? ["good", "in sync"] : ["warn", "behind"];
}

/** @type {(card: Card) => string} */
function lag(card) {
  if (card.error || card.left_to || !hasImage(card)) return "unknown";
  if (card.lag === 0) return card.held ? "held" : "none";
  return card.lag_seconds < 1 ? `${number(card.lag_seconds * 1000)} ms` : duration(card.lag_seconds);
}

/** @type {(card: Card) => Element} */
export function cardPanel(card) {
  const [tone, word] = cardState(card);
  return html(
    "article",
    { class: tone === "bad" ? "panel card bad" : "panel card" },
    html("div", { class: "between" }, html("h3", {}, code(card.address)), pill(tone, word)),
    note("bad", card.error || card.held),
    note("bad", card.frozen_since && `It has had no changes since ${clock(card.frozen_since)}.`),
    note("idle", card.left_to && `Programmed by ${card.left_to}`),
    note("bad", card.waiting ? `Waiting for room: ${count(card.waiting, "change")}` : ""),
    note("warn", card.punted ? `Left to the slow path: ${count(card.punted, "route")}` : ""),
    contents(card),
    html(
      "dl",
      { class: "figures" },
      card.table_count > 1 ? figure("Tables", number(card.table_count)) : figure("Generation", number(card.generation)),
      figure("Lag", lag(card)),
      figure("Memory", card.contents ? size(card.contents.memory_bytes) : "unknown"),
      figure("Profile", card.profile || "none"),
    ),
    proof(card),
    follows(card) && card.usage.length > 0 && html("div", { class: "meters" }, ...card.usage.map(meter)),
  );
}

/** @type {(card: Card) => Child} */
function contents({ contents, compressed, error }) {
  if (!contents?.memory_bytes) return false;
  const noun = compressed ? "compressed route" : "route";
  const unlisted = contents.routes - contents.tables.reduce((sum, { routes }) => sum + routes, 0);
  return html(
    "div",
    {},
    error !== "" && quiet("When it last answered, it held:"),
    ...contents.tables.map((table) => schemeLine(table, noun)),
    unlisted > 0 && html("p", { class: "between" }, quiet("named tables"), count(unlisted, noun)),
  );
}

/** @type {(table: Table, noun: string) => Element} */
function schemeLine({ name, scheme, routes }, noun) {
  const [family, settings = ""] = scheme.split(":");
  const described = html("code", { title: scheme }, html("b", {}, family), ` ${settings}`);
  return html("p", { class: "scheme" }, quiet(name), described, html("span", {}, count(routes, noun)));
}

/** @type {(card: Card) => Element} */
function proof({ last_proof_at: at, last_proof_failure: failure }) {
  if (!at) return html("p", { class: "proof quiet" }, "Not proved yet");
  return html(
    "div",
    { class: "proof" },
    quiet(failure ? "Failed its proof at " : "Passed its proof at "),
    time(at),
    quiet(`, ${age(at)} ago`),
    note("bad", failure),
  );
}

/** @type {(usage: Usage) => Element} */
function meter({ resource, used, capacity, unit }) {
  const percent = used && Math.min(100, (100 * used) / capacity);
  const text = `${number(used)} / ${number(capacity)}`;
  const attributes = {
    role: "meter",
    "aria-label": resource,
    "aria-valuenow": percent,
    "aria-valuetext": `${text} ${unit}`,
  };
  return html(
    "div",
    { class: percent >= 95 ? "bad" : percent >= 80 ? "warn" : "", title: `${text} ${unit}` },
    html("p", { class: "between" }, quiet(resource), text),
    svg("svg", attributes, svg("rect", { width: `${percent}%`, height: "100%" })),
  );
}
