// Everything that comes from api/status.

/** @import { Card, Feed, NamedTable, Status, Table, Usage } from "./api" */
/** @import { Child, Tone } from "./dom.js" */
import { byId, code, count, html, note, number, pill, quiet, show, size, svg, table } from "./dom.js";

/** Under churn a card is nearly always a patch behind. That is not news until it lasts. */
const NOTABLE_LAG_SECONDS = 1;

/** @type {Record<Feed["state"], Tone>} */
const FEED_TONES = { live: "good", syncing: "warn", stale: "bad" };

/** @type {(status: Status) => void} */
export function showStatus(status) {
  const { source, role, alarms, notes, tables, feeds, peers, cards, kernel } = status;
  show("health", pill(...health(status)));
  const named = status.named_tables;
  const isOverview = named.length > 1 && !named.some(({ name }) => name === "default");
  const unfed = isOverview ? count(named.length, "table") : "No feed has synced";
  show("source", source ? `Fed by ${source}` : unfed, role !== "alone" && ` · ${role}`);
  show("alarms", ...alarms.map((alarm) => html("p", {}, alarm)));
  show("notes", ...notes.map((text) => note("warn", text)));
  show(
    "totals",
    ...tables.map(({ name, routes }) => figure(`${name.replace(/^ipv/, "IPv")} routes`, number(routes))),
    isOverview
      ? figure(`Routes in ${unfed}`, number(named.reduce((sum, { routes }) => sum + routes, 0)))
      : figure(`Paths from ${count(peers.length, "peer")}`, number(peers.reduce((sum, peer) => sum + peer.paths, 0))),
    figure("Cards in sync", `${cards.filter((card) => state(card)[0] === "good").length} of ${cards.length}`),
    kernel !== null && figure(`Routes in kernel table ${kernel.table}`, number(kernel.routes)),
  );
  showNamedTables(status);
  show("cards", ...cards.map(cardPanel), cards.length === 0 && quiet("No card has registered."));
  const headings = ["Name", "State", "From", "Tables", ">Messages", ">Errors"];
  show("feeds", feeds.length ? table("Feeds", headings, feeds.map(feedRow)) : quiet("No router has connected."));
  const rows = peers.map(({ address, asn, paths }) => ({ cells: [code(address), `AS${asn}`, number(paths)] }));
  const noPeers = isOverview ? "Choose a table to see its peers." : "The table has no BGP peers.";
  show("peers", rows.length ? table("Peers", ["Address", "AS", ">Paths"], rows) : quiet(noPeers));
}

/** @type {(status: Status) => void} */
function showNamedTables({ named_tables, table: chosen }) {
  byId("named").hidden = named_tables.length === 0;
  show(
    "named-tables",
    table("Tables", ["Name", "State", "Source", ">Routes", ">Cards in sync"], named_tables.map(namedRow)),
    chosen !== "" && html("a", { href: "./" }, "All tables"),
  );
}

/** @type {(table: NamedTable) => {cells: Child[]}} */
function namedRow({ name, source, ready, routes, held_withdrawals, cards, cards_in_sync }) {
  const readiness = ready ? pill("good", "ready") : pill("warn", "not ready");
  return {
    cells: [
      html("a", { href: `?${new URLSearchParams({ table: name })}` }, name),
      held_withdrawals ? pill("bad", "held") : readiness,
      source || quiet("none"),
      number(routes),
      `${cards_in_sync} of ${cards}`,
    ],
  };
}

/** @type {(status: Status) => [Tone, string]} */
function health({ alarms, cards, feeds, ready }) {
  const down = cards.filter((card) => card.error).length;
  const ours = cards.filter((card) => !card.left_to);
  if (down && down === alarms.length) return ["bad", `${count(down, "card")} down`];
  if (alarms.length) return ["bad", count(alarms.length, "alarm")];
  if (feeds.some((feed) => feed.state === "stale")) return ["warn", "A feed is stale"];
  if (!ready) return ["warn", "Waiting for routes"];
  if (cards.length && !ours.length) return ["idle", "Standing by"];
  if (ours.some((card) => state(card)[0] !== "good")) return ["warn", "Catching up"];
  return ["good", "All is well"];
}

/** @type {(card: Card) => [Tone, string]} */
function state(card) {
  if (card.left_to) return ["idle", "another server's"];
  if (card.error) return ["bad", "down"];
  if (card.held) return ["bad", "held"];
  if (!card.memory_bytes && !card.tables.length) return ["idle", "no image yet"];
  if (card.waiting) return ["bad", "full"];
  const keepsUp = card.in_sync || ((card.generation > 0 || card.patches > 0) && card.lag_seconds < NOTABLE_LAG_SECONDS);
  return keepsUp ? ["good", "in sync"] : ["warn", "behind"];
}

/** @type {(label: string, value: string) => Element} */
const figure = (label, value) => html("div", {}, html("dt", {}, label), html("dd", {}, value));

/** @type {(seconds: number) => string} */
const duration = (seconds) => (seconds < 1 ? `${number(seconds * 1000)} ms` : `${number(seconds)} s`);

/** @type {(card: Card) => Element} */
function cardPanel(card) {
  const [tone, word] = state(card);
  return html(
    "article",
    { class: tone === "bad" ? "panel card bad" : "panel card" },
    html("div", { class: "between" }, html("h3", {}, code(card.address)), pill(tone, word)),
    note("bad", card.error || card.held),
    note("idle", card.left_to && `Programmed by ${card.left_to}`),
    note("bad", card.waiting ? `Waiting for room: ${count(card.waiting, "change")}` : ""),
    note("warn", card.punted ? `Left to the slow path: ${count(card.punted, "route")}` : ""),
    html("div", {}, ...card.tables.map(schemeLine)),
    html(
      "dl",
      { class: "figures" },
      card.table_count > 1 ? figure("Tables", number(card.table_count)) : figure("Generation", number(card.generation)),
      figure("Lag", card.lag ? `${number(card.lag)} · ${duration(card.lag_seconds)}` : "none"),
      figure("Memory", size(card.memory_bytes)),
      figure("Profile", card.profile || "none"),
    ),
    card.usage.length > 0 && html("div", { class: "meters" }, ...card.usage.map(meter)),
  );
}

/** @type {(table: Table) => Element} */
function schemeLine({ name, scheme, routes }) {
  const [family, settings = ""] = scheme.split(":");
  const described = html("code", { title: scheme }, html("b", {}, family), ` ${settings}`);
  return html("p", { class: "scheme" }, quiet(name), described, html("span", {}, count(routes, "route")));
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

/** @type {(feed: Feed) => {cells: Child[]}} */
function feedRow({ name, kind, address, state, messages, errors, last_error, tables }) {
  const views = tables.map(({ view, vrf, paths }) => html("p", {}, `${view}, ${vrf} `, quiet(count(paths, "path"))));
  return {
    cells: [
      html("div", {}, html("bdi", { class: "name" }, name || "unnamed"), note("bad", last_error)),
      pill(FEED_TONES[state], state),
      code(`${kind} ${address}`),
      html("div", {}, ...views),
      number(messages),
      number(errors),
    ],
  };
}
