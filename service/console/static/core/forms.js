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
}

/**
 * Shows each sentence, "path: cause.", under the innermost field on its path, and returns those that belong to none.
 * A path is looked for under each of `prefixes` in turn.
 */
export function placeRemarks(form, sentences, tone, prefixes = [""]) {
  const fields = [...form.querySelectorAll(".form-field")];
  const under = (prefix, sentence) =>
    fields.findLast(({ dataset: { path } }) => path.startsWith(prefix) && isAbout(prefix + sentence, path));
  return sentences.filter((sentence) => {
    const field = prefixes.map((prefix) => under(prefix, sentence)).find(Boolean);
    if (field) remark(field, sentence, tone);
    return !field;
  });
}

const isAbout = (sentence, path) => sentence.startsWith(path) && /^[.:[]/.test(sentence.slice(path.length));

/** Shows an error's faults in the form, and throws what is left to say beside its button. */
export function refuse(form, error) {
  if (error.status === 422) {
    error.message = placeRemarks(form, error.faults, "bad").join(" ") || "Not saved. The cause is shown at its field.";
    form.querySelector(".remarks .bad")?.scrollIntoView({ block: "nearest" });
  }
  throw error;
}
