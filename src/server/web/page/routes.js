// A page of the routes that a search has found.

/** @import { RoutePage } from "./api" */
/** @import { Filter } from "./query.js" */
import { html, quiet, show, table } from "./dom.js";
import { clock, now } from "./format.js";
import { HINT } from "./query.js";
import { field, hopLink, link, pager, sameViewWith, searchLink } from "./view.js";

export const ROUTES_PER_PAGE = 50;

/** @type {(filter: Filter) => string} */
function describe({ within, via, peer, origin_as, at }) {
  const conditions = [
    within && `within ${within}`,
    via && `via ${via}`,
    peer && `of peer ${peer}`,
    origin_as && `from AS${origin_as}`,
    at && (at.includes("T") ? `at ${clock(at)}` : `at ${at}`),
  ];
  return conditions.filter(Boolean).join(", ");
}

/** @type {(page: RoutePage, filter: Filter, isAlone: boolean) => void} `isAlone` if nothing else has the verdict. */
export function showRoutes({ routes, more }, filter, isAlone) {
  const rows = routes.map(({ prefix, hop }) => ({ cells: [searchLink(prefix), hopLink(hop)] }));
  const last = routes.at(-1);
  if (isAlone) show("verdict", quiet(`Asked at ${clock(now())}`));
  show(
    "routes",
    html("h3", {}, `${last ? "Routes" : "No routes"} ${describe(filter)}`),
    last ? table("Routes", ["Prefix", "*Next hop"], rows, "narrow") : isAlone && quiet(HINT),
    pager(
      field("after") !== "" && link(sameViewWith({ after: "" }), "First"),
      more && last !== undefined && link(sameViewWith({ after: last.prefix }), "Next"),
    ),
  );
}
