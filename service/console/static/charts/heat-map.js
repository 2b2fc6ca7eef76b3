// A table of signed values, coloured by size.
import { h } from "../core/dom.js";
import { count, signed } from "../core/format.js";

/** `rows` and `columns` are groups, { label, size }, and `values` has a list for each row. */
export function heatMap(name, rows, columns, values) {
  const largest = values.flat().reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
  const digits = largest < 0.1 ? 3 : 2;
  const header =
    (scope) =>
    ({ label, size }) =>
      h("th", { scope, title: label }, h("span", label), h("small.muted", count(size)));
  const cell = (row) => (value, column) => {
    const title = `${rows[row].label}\n× ${columns[column].label}\n${signed(value, 4)}`;
    const vars = { heat: Math.sqrt(Math.abs(value) / largest) };
    return h("td", { title, class: value < 0 ? "against" : "for", vars }, signed(value, digits));
  };
  const grid = h(
    "table.heat-map",
    { "aria-label": name },
    h("thead", h("tr", h("td.muted", "Users ↓ Items →"), columns.map(header("col")))),
    h(
      "tbody",
      rows.map((group, row) => h("tr", header("row")(group), values[row].map(cell(row)))),
    ),
  );
  return h(".scroller", { tabindex: 0, role: "group", "aria-label": name }, grid);
}
