// Steps that each begin where the last one ended, and then their total.
import { decimal, signed } from "../core/format.js";
import { bars } from "./bars.js";

/** Each step is { label, hint, value }. The total is drawn as it was served, not as the steps' sum. */
export function waterfall(name, steps, total) {
  let reached = 0;
  const rows = steps.map(({ value, ...words }) => ({
    ...words,
    from: reached,
    to: (reached += value),
    text: signed(value),
  }));
  const chart = bars(name, [...rows, { label: "Score", to: total, text: decimal(total), tone: "total" }]);
  chart.classList.add("waterfall");
  return chart;
}
