// The overview: everything that comes from api/status.

/** @import { Feed, NamedTable, Status } from "./api" */
/** @import { Row, Tone } from "./dom.js" */
import { cardPanel, cardState } from "./cards.js";
import { banner, byId, code, figure, html, note, pill, quiet, show, table } from "./dom.js";
import { age, clock, count, now, number } from "./format.js";
import { link, searchLink, url } from "./view.js";

/** @type {Record<Feed["state"], Tone>} */
const FEED_TONES = { live: "good", syncing: "warn", stale: "bad", lost: "bad" };

/** @type {(status: Status) => boolean} Whether it is of several tables, none of which is meant by default. */
export const isOfMany = ({ named_tables: named }) => named.length > 1 && !named.some(({ name }) => name === "default");

/** @type {(status: Status) => void} */
export function showStatus(status) {
  const { source, role, alarms, notes, cards, named_tables: named } = status;
  const unfed = isOfMany(status) ? count(named.length, "table") : "No feed is in sync";
  show("source", source ? `Fed by ${source}` : unfed, role !== "alone" && ` · ${role}`);
  show("alarms", ...alarms.map((alarm) => banner("bad", alarm)));
  show("notes", ...notes.map((text) => note("warn", text)));
  showTotals(status);
  byId("named").hidden = named.length === 0;
  show("named-tables", table("Tables", ["Name", "State", "*Source", ">Routes", ">Cards in sync"], named.map(namedRow)));
  show("cards", ...cards.map(cardPanel), cards.length === 0 && quiet("No card has registered."));
  showSources(status);
}

/** @type {(status: Status) => void} */
function showTotals(status) {
  const { routes, peers, cards, kernel, named_tables: named } = status;
  const inSync = cards.filter((card) => cardState(card)[0] === "good");
  show(
    "totals",
    ...Object.entries(routes).map(([name, total]) => figure(`${name.replace(/^ipv/, "IPv")} routes`, number(total))),
    isOfMany(status)
      ? figure(`Routes on cards, of ${count(named.length, "table")}`, number(sum(named.map(({ routes }) => routes))))
      : figure(`Paths from ${count(peers.length, "peer")}`, number(sum(peers.map(({ paths }) => paths)))),
    figure("Cards in sync", `${inSync.length} of ${cards.length}`),
    kernel !== null && figure(`Routes in kernel table ${kernel.table}`, number(kernel.routes)),
  );
}

/** @type {(values: number[]) => number} */
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** @type {(status: Status) => void} */
function showSources(status) {
  const feeds = [...status.feeds, ...status.lost_feeds].map(feedRow);
  const headings = ["*Name", "State", "From", "Tables", ">Messages", ">Errors"];
  show("feeds", feeds.length ? table("Feeds", headings, feeds) : quiet("No router has connected."));
  const peers = status.peers.map(({ address, asn, paths }) => ({
    cells: [searchLink(`peer ${address}`, code(address)), `AS${asn}`, number(paths)],
  }));
  const noPeers = isOfMany(status) ? "Choose a table to see its peers." : "The table has no BGP peers.";
  show("peers", peers.length ? table("Peers", ["*Address", "AS", ">Paths"], peers, "narrow") : quiet(noPeers));
}

/** @type {(table: NamedTable) => Row} */
function namedRow({ name, source, ready, routes, held_withdrawals, cards, cards_in_sync }) {
  const readiness = ready ? pill("good", "ready") : pill("warn", "not ready");
  return {
    cells: [
      link(url("", { table: name }), name),
      held_withdrawals ? pill("bad", "held") : readiness,
      source || quiet("none"),
      number(routes),
      `${cards_in_sync} of ${cards}`,
    ],
  };
}

/** @type {(feed: Feed) => Row} */
function feedRow({ name, kind, address, state, messages, errors, last_error, tables, age_seconds }) {
  const views = tables.map(({ view, vrf, paths }) => html("p", {}, `${view}, ${vrf} `, quiet(count(paths, "path"))));
  const heard = now() - 1000 * age_seconds;
  const isGone = FEED_TONES[state] === "bad" && address !== "";
  const silence = note("bad", isGone ? `Last heard at ${clock(heard)}, ${age(heard)} ago` : "");
  return {
    cells: [
      html("div", {}, html("bdi", { class: "name" }, name || "unnamed"), silence, note("bad", last_error)),
      pill(FEED_TONES[state], state),
      code(`${kind} ${address}`),
      html("div", {}, ...views),
      number(messages),
      number(errors),
    ],
  };
}
