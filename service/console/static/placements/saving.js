// What is asked before a placement is saved, since a save changes live pages at once.
import { h } from "../core/dom.js";
import { fieldAbout, inOwnWords, placeRemarks, refuse } from "../core/forms.js";
import { confirmed } from "../core/parts.js";
import { checkPlacement } from "./checks.js";

export const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** Refuses a placement that can give no list, and asks first if it has what looks like a mistake. */
export async function seemsMeant(api, form, draft) {
  const { faults, doubts } = await checkPlacement(api, draft);
  if (faults.length) refuse(form, Object.assign(new Error(), { status: 422, faults }));
  if (!doubts.length) return true;
  placeRemarks(form, doubts, "warn");
  const named = (sentence) => {
    const field = fieldAbout(form, sentence);
    return h(".notice.warn", h("span", field && h("strong", field.ariaLabel, ": "), inOwnWords(sentence, field)));
  };
  return confirmed("Save it as it is?", "Save anyway", doubts.map(named));
}

/**
 * Asks first if saving would undo somebody else's change, or end an experiment. `current` is what the server has now,
 * `stored` what it had at the last look, and `saved` that as the form spells it.
 */
export function mayReplace(current, stored, saved, draft) {
  if (!current) return true;
  if (!isSame(current, stored)) {
    const cause = saved
      ? "It was changed elsewhere after you opened it."
      : "There is a placement of this name already.";
    const effect = "Saving replaces it, and starts its results afresh if the variants differ.";
    return confirmed(`Replace “${draft.name}”?`, "Replace", h("p", cause, " ", effect));
  }
  if (isSame(saved.variants, draft.variants)) return true;
  const effect = h(
    "p",
    "The variants have changed, so the results start afresh. The earlier ones stay, by their dates.",
  );
  return confirmed("Start the results afresh?", "Save", effect);
}
