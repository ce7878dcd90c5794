// Polls the server. The page's URL has the table that is chosen, and the address that is followed.

/** @import { Sample, Status } from "./api" */
import { byId, pill, show } from "./dom.js";
import { showAnswer } from "./follow.js";
import { showPlot } from "./plot.js";
import { showStatus } from "./status.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 10_000;

const input = /** @type {HTMLInputElement} */ (byId("address"));
const pause = /** @type {HTMLInputElement} */ (byId("pause"));

/** @type {() => string} */
const followed = () => new URLSearchParams(location.search).get("address")?.trim() ?? "";

/** @type {(fields?: Record<string, string>) => URLSearchParams} */
function withTable(fields = {}) {
  const table = new URLSearchParams(location.search).get("table");
  return new URLSearchParams(table ? { table, ...fields } : fields);
}

/** @type {<T>(path: string) => Promise<T>} */
const get = async (path) => (await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) })).json();

/** @type {() => Promise<void>} */
async function refreshStatus() {
  try {
    /** @type {[Status | {error: string}, Sample[]]} */
    const [status, samples] = await Promise.all([get(`api/status?${withTable()}`), get("api/history")]);
    showPlot(samples);
    document.body.classList.toggle("lost", "error" in status);
    if ("error" in status) show("health", pill("bad", status.error));
    else showStatus(status);
  } catch (error) {
    console.warn(error);
    document.body.classList.add("lost");
    show("health", pill("bad", "The server does not answer"));
  }
}

/** @type {() => Promise<void>} */
async function refreshAnswer() {
  const address = followed();
  const ask = () => get(`api/explain?${withTable({ address })}`);
  const answer = address ? await ask().catch(() => ({ error: "The server does not answer." })) : null;
  // A slow answer must not replace that for a newer address.
  if (address === followed()) showAnswer(answer);
}

/** @type {(refresh: () => Promise<void>) => Promise<never>} */
async function poll(refresh) {
  for (;;) {
    if (!pause.checked && !document.hidden) await refresh();
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

byId("follow").addEventListener("submit", (event) => {
  event.preventDefault();
  history.pushState(null, "", `?${withTable({ address: input.value.trim() })}`);
  refreshAnswer();
});

addEventListener("popstate", () => {
  input.value = followed();
  refreshAnswer();
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === input || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  input.focus();
  input.select();
});

input.value = followed();
pause.checked = false;
poll(refreshStatus);
poll(refreshAnswer);
