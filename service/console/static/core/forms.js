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
  if ([...field.lastElementChild.children].some((shown) => shown.textContent === sentence)) return;
  field.lastElementChild.append(h(".notice", { class: tone, role: tone === "bad" ? "alert" : "status" }, sentence));
}

/**
 * Shows each sentence, "path: cause.", under the innermost field on its path, and returns those that belong to none.
 * A path is looked for under each of `prefixes` in turn.
 */
export function placeRemarks(form, sentences, tone, prefixes = [""]) {
  return sentences.filter((sentence) => {
    const prefix = prefixes.find((each) => fieldAbout(form, sentence, each));
    if (prefix === undefined) return true;
    const field = fieldAbout(form, sentence, prefix);
    remark(field, inOwnWords(prefix + sentence, field), tone);
    return false;
  });
}

export const fieldAbout = (form, sentence, prefix = "") =>
  [...form.querySelectorAll(".form-field")].findLast(
    ({ dataset: { path } }) => path.startsWith(prefix) && isAbout(prefix + sentence, path),
  );

/** The API's sentence as it reads under its field, which needs no naming. Of the path, a row and its part are kept. */
export function inOwnWords(sentence, field) {
  const [, within, cause] = /^(.*?): (.*)$/s.exec(sentence.slice(field?.dataset.path.length)) ?? [];
  if (!field || !cause) return sentence;
  const part = (name) => (/^\d+$/.test(name) ? `row ${Number(name) + 1}` : name);
  const place = within.split(".").filter(Boolean).map(part).join(", ");
  const words = [place, cause.replace(/^Input should /, "it must ")].filter(Boolean).join(": ");
  return words[0].toUpperCase() + words.slice(1);
}

const isAbout = (sentence, path) => sentence.startsWith(path) && /^[.:[]/.test(sentence.slice(path.length));

/** For a form's `onkeydown`, where a save is drastic: Enter in a box does not submit it. */
export function ignoreEnter(event) {
  if (event.key === "Enter" && event.target.matches("input")) event.preventDefault();
}

/** Shows an error's faults in the form, and throws what is left to say beside its button. */
export function refuse(form, error) {
  if (error.status === 422) {
    error.message = placeRemarks(form, error.faults, "bad").join(" ") || "Not saved. The cause is shown at its field.";
    form.querySelector(".remarks .bad")?.scrollIntoView({ block: "nearest" });
  }
  throw error;
}
