// The way of an address or a prefix: from its paths, through its FIB entry, to the words that each card reads.

/** @import { Explanation, Path, Read, Trace } from "./api" */
/** @import { Child, Row } from "./dom.js" */
import { code, html, note, pill, quiet, show, table } from "./dom.js";
import { age, count, time } from "./format.js";
import { hopLink, pageOf, pager, searchLink } from "./view.js";

const HEADINGS = ["Outcome", "Prefix", "From", "*Next hop", "AS path", "Communities", ">LOCAL_PREF", ">MED", ">Age"];

/** @type {(explanation: Explanation) => void} */
export function showExplanation({ address, paths, prefix, hop, cards, traced_address, more_specifics }) {
  if (paths.length === 0 && !prefix && more_specifics > 0) {
    show("verdict", quiet("Only longer prefixes route parts of "), code(address));
    show("journey");
    return;
  }
  const winners = paths.filter((path) => !path.lost_by);
  const [shown, pages] = pageOf([...winners, ...paths.filter((path) => path.lost_by)], "paths");
  const isAddress = !address.includes("/");
  const traced = isAddress ? "" : `, for ${traced_address}`;
  if (prefix) show("verdict", quiet("FIB entry "), searchLink(prefix), quiet(" → "), hopLink(hop));
  else show("verdict", quiet("No route to "), code(address));
  show(
    "journey",
    isAddress && otherReadings(address),
    html("h3", {}, count(paths.length, "path")),
    paths.length > 0 && table("Candidate paths", HEADINGS, shown.map(pathRow)),
    pages,
    cards.length > 0 && html("h3", {}, `The words that each card reads${traced}`),
    html("div", { class: "columns" }, ...cards.map((card) => trace(card, hop || "-"))),
  );
}

/** @type {(address: string) => Child} An address may as well have been meant as a hop or a peer. */
const otherReadings = (address) =>
  pager(
    searchLink(`via ${address}`, `Routes via ${address}`),
    searchLink(`peer ${address}`, `Routes of peer ${address}`),
  );

/** @type {(path: Path) => Row} */
function pathRow(path) {
  const { prefix, hop, as_path, communities, local_pref, med, since, lost_by } = path;
  const way = path.resolved_by !== "" && quiet(` → ${path.resolved_hop} by ${path.resolved_by}`);
  return {
    class: lost_by ? "" : "winner",
    cells: [
      lost_by ? quiet(lost_by) : pill("good", "wins"),
      searchLink(prefix),
      sender(path),
      html("span", {}, hop === "-" ? quiet("none") : hopLink(hop), way),
      as_path !== "" && code(as_path),
      communities.length > 0 && code(communities.join(" ")),
      local_pref !== null && String(local_pref),
      med !== null && String(med),
      since !== "" && time(since, age(since)),
    ],
  };
}

/** @type {(path: Path) => Child} */
function sender({ source, asn, path_id }) {
  if (source === "static" || source === "fpm") return code(source);
  const details = quiet(path_id > 0 ? ` AS${asn} path ${path_id}` : ` AS${asn}`);
  return html("span", {}, searchLink(`peer ${source}`, code(source)), details);
}

/** @type {(trace: Trace, expected: string) => Element} */
function trace({ card, hop, reads, error }, expected) {
  const answer = hop === "-" ? "no route" : hop;
  const verdict = hop === expected ? pill("good", answer) : pill("warn", `differs: ${answer}`);
  const title = html("span", {}, code(card), !error && quiet(` ${count(reads.length, "read")}`));
  return html(
    "div",
    { class: "trace" },
    html("p", { class: "between" }, title, error ? pill("bad", "no answer") : verdict),
    note("bad", error) || html("ol", { tabindex: 0, "aria-label": `Reads of ${card}` }, ...reads.map(read)),
  );
}

/** @type {(read: Read) => Element} */
function read({ memory, address, word, fields }) {
  const place = code(address === null ? `${memory}: no match` : `${memory}[${address}]`);
  return html(
    "li",
    {},
    html("p", { class: "between" }, place, html("code", { class: "word" }, word)),
    html("p", { class: "fields" }, ...fields.map(({ name, value }) => html("span", {}, `${name} `, code(value)))),
  );
}
