// Horizontal bars on one scale. Labels and values are real text, so the charts read aloud and reflow.
import { h } from "../core/dom.js";

/**
 * Each row is { label, hint, from = 0, to, text, tone }. Its tone is otherwise that of its direction.
 * Charts that are given the same `reach` share a scale.
 */
export function bars(name, rows, reach = 0) {
  const ends = rows.flatMap(({ from = 0, to }) => [from, to]);
  const low = Math.min(0, ...ends);
  const range = Math.max(reach, ...ends) - low || 1;
  const place = (value) => (value - low) / range;
  const row = ({ label, hint, from = 0, to, text, tone = to < from ? "against" : "for" }) => {
    const vars = { start: place(Math.min(from, to)), size: Math.abs(to - from) / range, end: place(to) };
    return h(
      "li",
      { class: tone, vars },
      h("span.label", { title: hint }, label),
      h("span.track", { "aria-hidden": "true" }, h("i")),
      h("span.value", text),
    );
  };
  return h("ul.bars", { "aria-label": name, vars: { zero: place(0) } }, rows.map(row));
}
