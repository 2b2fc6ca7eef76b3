// How each column of a file was read, with a way to say otherwise.
import { h } from "../core/dom.js";
import { select, table } from "../core/parts.js";
import { ATTRIBUTE, IGNORED, TEXT_ATTRIBUTE } from "./corrections.js";
import { FIELD_LABELS } from "./kinds.js";

/** `kind` is undefined while it is not known. After an `error`, the columns' types are not settled. */
export function columnTable({ columns, kind, error }, corrections, onassign) {
  const fields = kind?.fields ?? Object.keys(FIELD_LABELS);
  const attributes = [
    [ATTRIBUTE, "Attribute"],
    [TEXT_ATTRIBUTE, "Attribute, as text"],
  ];
  const roles = [
    ...fields.map((name) => [name, FIELD_LABELS[name]]),
    ...(fields.includes("features") ? attributes : []),
    [IGNORED, "Ignored"],
  ];
  const laidOut = columns.some((column) => column.field);
  const row = (column) => {
    const role = corrections.roleOf(column) ?? (laidOut ? IGNORED : "");
    const chooser = select(role ? roles : [["", "Not decided"], ...roles], role, {
      key: `column-${column.position}`,
      "aria-label": `Read ${column.name} as`,
      onchange: ({ target }) => onassign(column, target.value),
    });
    return [
      h("strong.name", column.name),
      chooser,
      !error && column.field && [column.type, column.note && h("small.muted", column.note)],
      h(
        ".samples",
        column.samples.map((sample) => h("code", { title: sample }, sample)),
      ),
    ];
  };
  return table("Columns", ["Column", "Read as", "Holds", "First values"], columns.map(row));
}
