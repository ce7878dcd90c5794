// Shows the view that the URL names, and keeps it current.

/** @import { RoutePage, Status } from "./api" */
/** @import { Knowledge } from "./health.js" */
/** @import { Query } from "./query.js" */
import { showChanges } from "./changes.js";
import { byId, html, note, quiet, show } from "./dom.js";
import { Part } from "./fetch.js";
import { showExplanation } from "./follow.js";
import { now, setClock } from "./format.js";
import { showHealth } from "./health.js";
import { showPlot } from "./plot.js";
import { HINT, parse } from "./query.js";
import { ROUTES_PER_PAGE, showRoutes } from "./routes.js";
import { isOfMany, showStatus } from "./status.js";
import { showTimeline, timelineUrl } from "./timeline.js";
import { field, link, sameViewWith, searched, url, viewOf } from "./view.js";

const POLL_MS = 1000;

const input = /** @type {HTMLInputElement} */ (byId("query"));
const pause = /** @type {HTMLInputElement} */ (byId("pause"));
const chooser = /** @type {HTMLSelectElement} */ (byId("table"));

/** @type {Knowledge} */
let knowledge = { at: 0, failure: "" };
/** @type {Query} */
let query = {};

function showHeader() {
  const health = showHealth(knowledge, pause.checked);
  const subject = searched() || (field("view") === "timeline" && "Timeline");
  document.title = [health, subject, field("table"), "fibforge"].filter(Boolean).join(" · ");
}

/** @type {(news: Partial<Knowledge>) => void} */
function learn(news) {
  knowledge = { ...knowledge, ...news };
  showHeader();
}

/** @type {(message: string, isMistake: boolean) => void} */
function refuse(message, isMistake) {
  const needsTable = knowledge.status !== undefined && isOfMany(knowledge.status);
  show("verdict", note("bad", needsTable ? "Choose a table first." : message), isMistake && quiet(HINT));
}

/**
 * A part of a search's answer. The one that `leads` says in the verdict how it is going.
 * @type {<T>(id: string, answer: (answer: T) => void, leads: () => boolean) => Part<T>}
 */
const answerPart = (id, answer, leads) =>
  new Part({
    answer,
    failure({ message, isMistake }) {
      show(id, !leads() && !isMistake && note("bad", message));
      if (leads()) refuse(message, isMistake);
    },
    nothing(isLoading) {
      show(id);
      if (isLoading && leads()) show("verdict", quiet("Loading…"));
    },
  });

/** @type {(status: Status) => void} */
function showChooser({ named_tables }) {
  const names = named_tables.map(({ name }) => html("option", { value: name }, name));
  byId("chooser").hidden = names.length === 0;
  show("table", html("option", { value: "" }, "All tables"), ...names);
  chooser.value = field("table");
}

const isListing = () => query.destination === undefined;
const ignore = () => {};

const parts = {
  status: new Part({
    /** @param {Status} status */
    answer(status) {
      setClock(status.time);
      showStatus(status);
      if (field("table") === "") showChooser(status);
      learn({ status, at: now(), failure: "" });
    },
    failure: ({ message }) => learn({ failure: message }),
    nothing: () => learn({ status: undefined, failure: "" }),
  }),
  // The status of one table lists no others.
  tables: new Part({ answer: showChooser, failure: ignore, nothing: ignore }),
  plot: new Part({ answer: showPlot, failure: ignore, nothing: ignore }),
  journey: answerPart("journey", showExplanation, () => true),
  changes: answerPart("changes", showChanges, () => false),
  routes: answerPart(
    "routes",
    (/** @type {RoutePage} */ page) => showRoutes(page, query.filter ?? {}, isListing()),
    isListing,
  ),
  timeline: new Part({
    answer: showTimeline,
    failure: ({ message }) => show("timeline", note("bad", message)),
    nothing: () => show("timeline", quiet("Loading…")),
  }),
};

/** @type {() => Promise<unknown>} */
function showSearch() {
  const table = field("table");
  query = parse(searched());
  input.value = searched();
  const { destination = "", filter, mistake } = query;
  if (mistake) refuse(mistake, true);
  else if (!destination && !filter) show("verdict", quiet(HINT));
  const page = { table, ...filter, after: field("after"), limit: ROUTES_PER_PAGE };
  return Promise.all([
    parts.journey.showFrom(destination && url("api/explain", { table, address: destination })),
    parts.changes.showFrom(destination && url("api/changes", { table, prefix: destination })),
    // A search by hop, peer or AS may go through the whole table, and so is not repeated.
    parts.routes.showFrom(filter ? url("api/routes", page) : "", !isListing()),
  ]);
}

/** @type {() => Promise<unknown>} */
function showView() {
  const table = field("table");
  const isTimeline = field("view") === "timeline";
  byId("overview").hidden = isTimeline;
  byId("timeline-view").hidden = !isTimeline;
  show("views", link(viewOf({}), "Overview", !isTimeline), link(viewOf({ view: "timeline" }), "Timeline", isTimeline));
  showHeader();
  return Promise.all([
    parts.status.showFrom(url("api/status", { table })),
    parts.tables.showFrom(table && "api/status", false),
    parts.plot.showFrom(isTimeline ? "" : "api/history"),
    parts.timeline.showFrom(isTimeline ? timelineUrl() : ""),
    showSearch(),
  ]);
}

/** Alarms may have pushed it off the screen. */
function revealAnswer() {
  if (searched()) byId("verdict").scrollIntoView({ block: "nearest" });
}

/** @type {(href: string) => Promise<void>} */
async function go(href) {
  const subject = searched();
  const isNew = new URL(href, location.href).search !== new URL(sameViewWith({}), location.href).search;
  if (isNew) history.pushState(null, "", href);
  await showView();
  if (searched() !== subject) revealAnswer();
}

function poll() {
  showHeader();
  if (pause.checked || document.hidden) return;
  for (const part of Object.values(parts)) part.refresh();
}

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  go(viewOf({ q: input.value.trim() }));
});

chooser.addEventListener("change", () => go(url("", { table: chooser.value, q: searched(), view: field("view") })));
pause.addEventListener("change", poll);
document.addEventListener("visibilitychange", poll);
addEventListener("popstate", showView);

addEventListener("click", (event) => {
  const href = event.target instanceof Element ? event.target.closest("a")?.getAttribute("href") : null;
  if (!href?.startsWith("?") || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(href);
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === input || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  input.focus();
  input.select();
});

pause.checked = false;
show("zone", Intl.DateTimeFormat().resolvedOptions().timeZone);
setInterval(poll, POLL_MS);
showView().then(revealAnswer);
