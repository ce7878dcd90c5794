// The header's verdict. It is green only while a fresh status says that the server is ready and every card in sync.

/** @import { Status } from "./api" */
/** @import { Tone } from "./dom.js" */
import { cardState } from "./cards.js";
import { banner, pill, show } from "./dom.js";
import { age, clock, count, now } from "./format.js";

/** The status is asked for every second. */
const LATE_MS = 2500;

/**
 * @typedef {object} Knowledge
 * @property {Status} [status] The last that has come.
 * @property {number} at When that was, by the server's clock.
 * @property {string} failure Why none has come since, if asking has failed.
 */

/** @type {(status: Status) => [Tone, string]} */
function judge({ alarms, cards, feeds, ready, server_ready, role }) {
  const down = cards.filter((card) => card.error).length;
  const frozen = cards.filter((card) => card.frozen_since).length;
  const others = cards.filter((card) => card.left_to).length;
  if (down && down === alarms.length) return ["bad", `${count(down, "card")} down`];
  if (frozen && frozen === alarms.length) return ["bad", `${count(frozen, "card")} frozen`];
  if (alarms.length) return ["bad", count(alarms.length, "alarm")];
  if (feeds.some((feed) => feed.state === "stale")) return ["warn", "A feed is stale"];
  if (!ready) return ["warn", "Waiting for routes"];
  if (!server_ready) return ["warn", "Other tables are not ready"];
  if (role === "standby" || (others && others === cards.length)) return ["idle", "Standing by"];
  if (cards.length === 0) return ["warn", "No card"];
  if (cards.some((card) => !card.left_to && cardState(card)[0] !== "good")) return ["warn", "Catching up"];
  if (others) return ["idle", `${count(others, "card")} left to others`];
  return ["good", "All is well"];
}

/** @type {(knowledge: Knowledge, isPaused: boolean) => [Tone, string] | null} Why the page is not current, if so. */
function doubt({ status, at, failure }, isPaused) {
  if (isPaused) return ["idle", "Paused"];
  if (failure) return ["bad", failure];
  return status && now() - at > LATE_MS ? ["warn", "The server is slow to answer"] : null;
}

/** @type {(knowledge: Knowledge, isPaused: boolean) => string} Returns the verdict's words. */
export function showHealth(knowledge, isPaused) {
  const { status, at } = knowledge;
  const outdated = doubt(knowledge, isPaused);
  const [tone, words] = outdated ?? (status ? judge(status) : ["idle", "Loading"]);
  const asOf = status ? ` This is how it stood at ${clock(at)}, ${age(at)} ago.` : "";
  document.body.classList.toggle("outdated", outdated !== null);
  show("health", pill(tone, words));
  show("freshness", outdated !== null && banner(tone, `${words}.${asOf}`));
  return words;
}
