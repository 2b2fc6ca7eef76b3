// The frame of one field of the API in a form, and putting what the server says of a field beside it.
import { fill, h } from "./dom.js";
import { term } from "./parts.js";

/** `path` is the field's place in the request, as the API's errors spell it. Its last part shows on hover. */
export function formField({ path, label, help }, control, tool) {
  const name = h("strong", term(label, path.split(".").at(-1)));
  return h(
    ".form-field",
    { role: "group", "aria-label": label, "data-path": path },
    h("header", h("", name, help && h("small.muted", help)), tool),
    control,
    h(".remarks"),
  );
}

export const clearRemarks = (form) => form.querySelectorAll(".remarks").forEach((remarks) => fill(remarks));

/** Shows a sentence under a field. `tone` is "warn" or "bad". */
export function remark(field, sentence, tone) {
  field.lastElementChild.append(h(".notice", { class: tone, role: tone === "bad" ? "alert" : "status" }, sentence));
  field.closest("details")?.setAttribute("open", "");
}

/**
 * Shows each fault of a refusal, "path: cause.", under the innermost field on its path, and returns the text of those
 * that belong to none. A path is looked for under each of `prefixes` in turn.
 */
export function placeFaults(form, detail, prefixes = [""]) {
  const fields = [...form.querySelectorAll("[data-path]")].filter((field) => !field.hidden);
  const fieldOf = (fault) =>
    prefixes
      .map((prefix) => fields.findLast(({ dataset }) => isAbout(prefix + fault, dataset.path)))
      .find(Boolean);
  const unplaced = [];
  for (const fault of detail.split(/(?<=\.) (?=[a-z_]+(?:\.[^:]*)?: )/)) {
    const field = fieldOf(fault);
    if (field) remark(field, fault, "bad");
    else unplaced.push(fault);
  }
  return unplaced.join(" ");
}

const isAbout = (fault, path) => fault.startsWith(path) && /^[.:[ ]/.test(fault.slice(path.length));

/** Shows an error's faults in the form, and throws what is left to say beside its button. */
export function refuse(form, error) {
  if (error.status === 422) {
    error.message = placeFaults(form, error.message) || "Not saved. The cause is shown beside its field.";
  }
  throw error;
}
