// Plots on two axes: a histogram and a curve.
import { h, svg } from "../core/dom.js";
import { count, rounded, signed } from "../core/format.js";

/** `edges` has one more entry than `counts`. */
export function histogram(name, edges, counts) {
  const most = Math.max(...counts);
  const bin = (size, place) => {
    const title = `${signed(edges[place])} to ${signed(edges[place + 1])}: ${count(size)}`;
    const tone = edges[place] + edges[place + 1] < 0 ? "against" : "for";
    return h("span", { title, class: tone }, size > 0 && h("i", { vars: { size: size / most } }));
  };
  const middle = (edges[0] + edges.at(-1)) / 2;
  const across = [edges[0], middle, edges.at(-1)].map((edge) => signed(edge));
  return plot(name, [count(most), "0"], across, h(".bins", counts.map(bin)));
}

/** A dot for each value, which `step` names, and a line through them. */
export function curve(name, step, values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const x = (place) => (values.length > 1 ? place / (values.length - 1) : 0.5);
  const y = (value) => (high > low ? (high - value) / (high - low) : 0.5);
  const points = values.map((value, place) => `${x(place)},${y(value)}`).join(" ");
  const line = svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, svg("polyline", { points }));
  const dot = (value, place) =>
    h("i", { title: `${step} ${place + 1}: ${rounded(value)}`, vars: { x: x(place), y: y(value) } });
  const summary = `${name}: from ${rounded(values[0])} to ${rounded(values.at(-1))}`;
  const across = [`${step} 1`, values.length > 1 && count(values.length)];
  return plot(summary, [rounded(high), rounded(low)], across, h(".curve", line, values.map(dot)));
}

/** The frame of a plot. `up` and `across` are the labels along its axes. */
export function plot(name, up, across, marks) {
  const ticks = (labels) => labels.map((label) => h("span", label));
  return h(".plot", { role: "img", "aria-label": name }, h(".up", ticks(up)), marks, h(".across", ticks(across)));
}
