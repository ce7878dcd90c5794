// One address's way: from its paths, through its FIB entry, to the words that each card reads.

/** @import { Explanation, Path, Read, Trace } from "./api" */
/** @import { Child } from "./dom.js" */
import { code, count, html, note, pill, quiet, show, table } from "./dom.js";

const HEADINGS = ["Prefix", "Outcome", "From", "Next hop", ">LOCAL_PREF", ">AS_PATH length", ">MED"];

/** @type {(answer: Explanation | {error: string} | null) => void} */
export function showAnswer(answer) {
  if (!answer || "error" in answer) {
    show(
      "verdict",
      answer ? note("bad", answer.error) : quiet("See its paths, its FIB entry, and what each card reads."),
    );
    show("journey");
    return;
  }
  const { address, paths, prefix, hop, cards } = answer;
  if (prefix) show("verdict", quiet("FIB entry "), code(prefix), quiet(" → "), code(hop));
  else show("verdict", quiet("No route to "), code(address));
  show(
    "journey",
    html("h3", {}, "Candidate paths, and why each lost"),
    paths.length ? table("Candidate paths", HEADINGS, paths.map(pathRow)) : quiet("No prefix covers this address."),
    html("h3", {}, "The words that each card reads"),
    html("div", { class: "columns" }, ...cards.map((card) => trace(card, hop || "-"))),
  );
}

/** @type {(path: Path) => {cells: Child[], class: string}} */
function pathRow(path) {
  const { prefix, source, asn, path_id, hop, local_pref, as_path_length, med, lost_by } = path;
  const way = path.resolved_by !== "" && quiet(` → ${path.resolved_hop} by ${path.resolved_by}`);
  const isBgp = source !== "static";
  return {
    class: lost_by ? "" : "winner",
    cells: [
      code(prefix),
      lost_by ? quiet(lost_by) : pill("good", "wins"),
      html("span", {}, code(source), isBgp && quiet(` AS${asn}`), path_id > 0 && quiet(` path ${path_id}`)),
      html("span", {}, code(hop), way),
      ...[local_pref, isBgp ? as_path_length : null, med].map((value) => String(value ?? "–")),
    ],
  };
}

/** @type {(trace: Trace, expected: string) => Element} */
function trace({ card, hop, reads, error }, expected) {
  const outcome = error
    ? pill("bad", "no answer")
    : pill(hop === expected ? "good" : "warn", hop === "-" ? "no route" : hop);
  const title = html("span", {}, code(card), !error && quiet(` ${count(reads.length, "read")}`));
  return html(
    "div",
    { class: "trace" },
    html("p", { class: "between" }, title, outcome),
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
