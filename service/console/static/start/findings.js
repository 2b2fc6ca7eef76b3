// What the server found in a file: its refusal, warnings, bad rows and first records.
import { h } from "../core/dom.js";
import { count, plain } from "../core/format.js";
import { table } from "../core/parts.js";
import { FIELD_LABELS } from "./kinds.js";
import { optionLabel } from "./options.js";

export function refusal({ detail, option }) {
  const control = optionLabel(option) ?? (option === "kind" ? "This file holds" : option && "Read as");
  return h(".notice.bad", { role: "alert" }, h("span", detail, control && h("strong", ` Use “${control}” below.`)));
}

export function remarks({ warnings = [], errors = [] }) {
  const lines = errors.map(({ line, message }) => [count(line), message]);
  return [
    warnings.map((warning) => h(".notice.warn", warning)),
    lines.length > 0 && h("details", h("summary", "The first bad rows"), table("Bad rows", ["Line", "Fault"], lines)),
  ];
}

export function preview(records) {
  if (!records?.length) return null;
  const fields = Object.keys(FIELD_LABELS).filter((name) => records.some((record) => plain(record[name])));
  const names = fields.map((name) => (name === "features" ? "Attributes" : FIELD_LABELS[name]));
  const rows = records.map((record) => fields.map((name) => plain(record[name])));
  return h("details", h("summary", "The first records, as understood"), table("First records", names, rows));
}
