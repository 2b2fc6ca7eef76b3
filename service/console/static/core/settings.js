// Saving settings without undoing somebody else's change, or deleting data, unasked.
import { h } from "./dom.js";
import { confirmed } from "./parts.js";

const RETENTION = ["keep_events_days", "keep_anonymous_days"];

/**
 * Saves `changes`, and resolves to the dataset, or to null if the user thinks better of it. `known` has the settings
 * that the form was drawn from, and is brought up to date. `labels` has the form's words for them.
 */
export async function saveSettings(api, changes, known, labels) {
  const { reply, tag } = await api.getTagged("");
  const present = reply.settings;
  const names = Object.keys(changes);
  const overtaken = names.filter((name) => JSON.stringify(present[name]) !== JSON.stringify(known[name]));
  const theirs = (name) =>
    h("p", `“${labels[name]}” was changed elsewhere, to `, h("code", JSON.stringify(present[name])));
  if (overtaken.length && !(await confirmed("Replace their change?", "Replace", overtaken.map(theirs)))) return null;
  const isShortened = (name) =>
    RETENTION.includes(name) && (changes[name] ?? Infinity) < (present[name] ?? Infinity);
  const losses = names.filter(isShortened).map((name) => h("p", `${labels[name]}: ${changes[name]}.`));
  const effect = h("p", "What is older is deleted at once, and cannot be brought back.");
  if (losses.length && !(await confirmed("Delete older data?", "Save and delete", losses, effect))) return null;
  const latest = await api.patch(changes, tag);
  for (const name of names) known[name] = latest.settings[name];
  return latest;
}
