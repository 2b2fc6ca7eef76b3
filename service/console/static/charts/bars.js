// Horizontal bars on one scale. Labels and values are real text, so the charts read aloud and reflow.
import { h } from "../core/dom.js";

/**
 * Each row is { label, hint, from = 0, to, text, tone }. With no `to` it has no bar, and with no `tone` it has that
 * of its direction. The scale also covers the values in `shared`, so that several charts can have the same one.
 */
export function bars(name, rows, shared = []) {
  const ends = [0, ...shared, ...rows.flatMap(({ from = 0, to = 0 }) => [from, to])];
  const low = Math.min(...ends);
  const range = Math.max(...ends) - low || 1;
  const place = (value) => (value - low) / range;
  const row = ({ label, hint, from = 0, to, text, tone = to < from ? "against" : "for" }) => {
    const vars = { start: place(Math.min(from, to)), size: Math.abs(to - from) / range, end: place(to) };
    return h(
      "li",
      { class: tone },
      h("span.label", { title: hint }, label),
      to === undefined ? h("span") : h("span.track", { "aria-hidden": "true", vars }, h("i")),
      h("span.value", text),
    );
  };
  return h("ul.bars", { "aria-label": name, vars: { zero: place(0) } }, rows.map(row));
}
