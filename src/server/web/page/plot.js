// The plot of route changes, drawn in pixels so that its text never stretches.

/** @import { Sample } from "./api" */
import { byId, show, svg } from "./dom.js";
import { number } from "./format.js";

const SPAN_SECONDS = 120;
const LEFT = 44;
const TOP = 6;
const BOTTOM = 104;

/** @type {(peak: number) => number} A round top for the axis, whose half is whole too. */
function ceiling(peak) {
  const decade = 10 ** Math.floor(Math.log10(Math.max(peak, 10)));
  return decade * ([1, 2, 3, 4, 6, 8].find((step) => step * decade >= peak) ?? 10);
}

/** @type {(history: Sample[]) => void} */
export function showPlot(history) {
  const right = byId("plot").clientWidth - 4;
  const now = history.at(-1)?.seconds ?? 0;
  const samples = history.filter(({ seconds }) => now - seconds <= SPAN_SECONDS);
  const rates = samples.map((sample) => sample.route_changes_per_second);
  const latest = rates.at(-1) ?? 0;
  const peak = Math.max(0, ...rates);
  const top = ceiling(peak);
  /** @type {(age: number) => number} */
  const x = (age) => right - ((right - LEFT) * age) / SPAN_SECONDS;
  /** @type {(rate: number) => number} */
  const y = (rate) => BOTTOM - ((BOTTOM - TOP) * rate) / top;

  const levels = [0, top / 2, top].flatMap((rate) => [
    svg("line", { x1: LEFT, x2: right, y1: y(rate), y2: y(rate) }),
    svg("text", { x: LEFT - 8, y: y(rate) + 4, "text-anchor": "end" }, number(rate)),
  ]);
  const times = [120, 90, 60, 30, 0].map((age) =>
    svg("text", { x: x(age), y: BOTTOM + 17, "text-anchor": age ? "middle" : "end" }, age ? `−${age} s` : "now"),
  );
  const points = samples.map(({ seconds }, at) => `${x(now - seconds)},${y(rates[at])}`).join(" ");
  const start = x(now - (samples[0]?.seconds ?? 0));
  const curve = [
    svg("polygon", { points: `${start},${BOTTOM} ${points} ${right},${BOTTOM}` }),
    svg("polyline", { points }),
    svg("circle", { cx: right, cy: y(latest), r: 3.5 }),
  ];
  const label = `${number(latest)} a second now, and at most ${number(peak)} in the last two minutes`;
  show("rate", number(latest));
  show("plot", svg("svg", { role: "img", "aria-label": label }, ...levels, ...times, ...curve));
}
