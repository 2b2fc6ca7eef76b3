// What the server found in a file: its refusal, warnings, bad rows and first records.
import { h } from "../core/dom.js";
import { count, counted, plain } from "../core/format.js";
import { table } from "../core/parts.js";
import { FIELD_LABELS } from "./kinds.js";
import { controlLabel, controlsFor, withSwitchLabels } from "./options.js";

export function refusal(problem) {
  return h(".notice.bad", { role: "alert" }, inPageWords(problem));
}

export function remarks({ warnings = [], errors = [], items_described, items_absent }) {
  const lines = errors.map(({ line, message }) => [count(line), message]);
  const described = `It also describes ${counted(items_described ?? 0, "item")}, and fills in what the catalogue lacks.`;
  const absent = `It lacks ${counted(items_absent ?? 0, "item")} of the catalogue, which will no longer be listed.`;
  return [
    items_absent > 0 && h(".notice.warn", h("span", absent)),
    items_described > 0 && h("p.muted", described),
    warnings.map((detail) => h(".notice.warn", inPageWords({ detail }))),
    lines.length > 0 && h("details", h("summary", "The first bad rows"), table("Bad rows", ["Line", "Fault"], lines)),
  ];
}

/** The server names its parameters. This names the controls on the page that set them. */
function inPageWords(problem) {
  const words = withSwitchLabels(problem.detail);
  const labels = new Set(controlsFor(problem).map((control) => `“${controlLabel(control)}”`));
  const unnamed = [...labels].filter((label) => !words.includes(label));
  return h("span", words, unnamed.length > 0 && h("strong", ` Use ${unnamed.join(" or ")}.`));
}

export function preview(records) {
  if (!records?.length) return null;
  const fields = Object.keys(FIELD_LABELS).filter((name) => records.some((record) => plain(record[name])));
  const names = fields.map((name) => (name === "features" ? "Features" : FIELD_LABELS[name]));
  const rows = records.map((record) => fields.map((name) => plain(record[name])));
  return h("details", h("summary", "The first records, as understood"), table("First records", names, rows));
}
