// What has happened to feeds, peers, alarms and images, the latest first.

/** @import { Entry, Timeline } from "./api" */
/** @import { Row } from "./dom.js" */
import { html, pill, quiet, show, table } from "./dom.js";
import { time } from "./format.js";
import { field, link, pager, sameViewWith, url } from "./view.js";

const ENTRIES_PER_PAGE = 50;
const TOPICS = { "": "All", feed: "Feeds", peer: "Peers", alarm: "Alarms", rebuild: "Rebuilds", operator: "Operators" };

/** @type {() => string} It asks for one more than a page, to learn whether there is another. */
export const timelineUrl = () =>
  url("api/timeline", { topic: field("topic"), before: field("before"), limit: ENTRIES_PER_PAGE + 1 });

/** @type {(timeline: Timeline) => void} */
export function showTimeline({ entries }) {
  const shown = entries.slice(0, ENTRIES_PER_PAGE);
  const topics = Object.entries(TOPICS).map(([topic, title]) =>
    link(sameViewWith({ topic, before: "" }), title, topic === field("topic")),
  );
  show(
    "timeline",
    html("nav", { "aria-label": "Topics" }, ...topics),
    shown.length ? table("Timeline", ["Time", "Topic", "*What"], shown.map(entryRow)) : quiet("Nothing so far."),
    pager(
      field("before") !== "" && link(sameViewWith({ before: "" }), "Latest"),
      entries.length > shown.length && link(sameViewWith({ before: shown[shown.length - 1].number }), "Older"),
    ),
  );
}

/** @type {(entry: Entry) => Row} */
const entryRow = ({ time: at, topic, text, trouble }) => ({
  cells: [time(at), pill(trouble ? "bad" : "idle", topic), html("bdi", {}, text)],
});
