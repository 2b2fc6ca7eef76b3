// How each column of a file was read, with a way to say otherwise.
import { h } from "../core/dom.js";
import { select, table } from "../core/parts.js";
import { DATE_FEATURE, FEATURE, IGNORED, ITEM_LIST, LIST_FEATURE, PART_OF, TEXT_FEATURE } from "./corrections.js";
import { FIELD_LABELS } from "./kinds.js";

/** `kind` is undefined while it is not known. After an `error`, the columns' types are not settled. */
export function columnTable({ columns, kind, error }, corrections, onassign) {
  const fields = kind?.fields ?? Object.keys(FIELD_LABELS);
  const features = [
    [FEATURE, "Feature"],
    [TEXT_FEATURE, "Feature, as text"],
    [LIST_FEATURE, "Feature, as a list"],
    [DATE_FEATURE, "Feature, as a date"],
  ];
  const ofItems = [
    [ITEM_LIST, "Item ids, as a list"],
    ["title", "The item's title"],
    ...features.map(([role, label]) => [role, label.replace("Feature", "The item's feature")]),
  ];
  const roles = [
    ...fields.map((name) => [name, FIELD_LABELS[name]]),
    ...(fields.includes("features") ? features : []),
    ...(kind?.name === "interactions" ? ofItems : []),
    [IGNORED, "Ignored"],
  ];
  const laidOut = columns.some((column) => column.field);
  const row = (column) => {
    const role = corrections.roleOf(columns, column) ?? (laidOut ? IGNORED : "");
    const first = corrections.firstRoleOf(columns, column);
    const own = [
      !role && ["", "Not decided"],
      first?.startsWith(PART_OF) && [first, `Part of “${FIELD_LABELS[first.replace(PART_OF, "")]}”`],
    ];
    const chooser = select([...own.filter(Boolean), ...roles], role, {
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
