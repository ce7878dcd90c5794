// The history of a prefix, or of those that hold an address.

/** @import { Change, RouteHistory } from "./api" */
/** @import { Row } from "./dom.js" */
import { html, quiet, show, table } from "./dom.js";
import { clock, count, time } from "./format.js";
import { hopLink, pageOf, searchLink } from "./view.js";

const HEADINGS = ["Time", "Prefix", "*From", "*To", "Cause"];

/** @type {(history: RouteHistory) => void} */
export function showChanges({ changes, omitted, since }) {
  const [shown, pages] = pageOf(changes.toReversed(), "changes");
  show(
    "changes",
    html("h3", {}, `${count(changes.length + omitted, "change")} since ${clock(since)}, when the history begins`),
    shown.length > 0 && table("Changes", HEADINGS, shown.map(changeRow)),
    pages,
    omitted > 0 && quiet(`The oldest ${count(omitted, "change")} cannot be listed.`),
  );
}

/** @type {(change: Change) => Row} */
const changeRow = ({ time: at, prefix, old_hop, new_hop, cause }) => ({
  cells: [searchLink(`${prefix} at ${at}`, time(at)), searchLink(prefix), hopLink(old_hop), hopLink(new_hop), cause],
});
