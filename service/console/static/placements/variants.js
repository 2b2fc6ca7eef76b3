// The variants of an experiment: each one's name, its share of the users, and what it changes.
import { fill, h } from "../core/dom.js";
import { numberInput, removeButton, textInput } from "../core/inputs.js";
import { badge } from "../core/parts.js";
import { requestForm } from "./request-form.js";

/** Changes `draft.variants` in place. */
export function variantsForm(draft, shop, onchange) {
  const element = h(".stack");

  /** Whole percentages that add up to 100. */
  function shareEvenly(variants) {
    const each = Math.floor(100 / variants.length);
    const rest = 100 - each * variants.length;
    draft.variants = variants.map((variant, place) => ({ ...variant, share: (each + (place < rest)) / 100 }));
    draw();
    onchange();
  }

  function add() {
    if (!draft.variants.length) {
      return shareEvenly([{ name: "control", request: { strategy: "trending" } }, { name: "whyrec" }]);
    }
    let number = draft.variants.length + 1;
    while (draft.variants.some(({ name }) => name === `variant-${number}`)) number++;
    shareEvenly([...draft.variants, { name: `variant-${number}` }]);
  }

  function entry(variant, place) {
    const request = variant.request ?? {};
    const set = (changes) => {
      Object.assign(variant, changes);
      onchange();
    };
    const onshare = (percentage) => set({ share: tidy(percentage / 100) });
    const remove = () => shareEvenly(draft.variants.length > 2 ? draft.variants.toSpliced(place, 1) : []);
    const path = `variants.${place}.request`;
    return h(
      ".variant",
      { role: "group", "aria-label": `Variant ${place + 1}` },
      h(
        "header",
        h(
          ".controls",
          textInput(variant.name, (name) => set({ name }), { "aria-label": "Variant's name", required: true }),
          numberInput(tidy(100 * variant.share), onshare, { "aria-label": "Share", min: 0, max: 100, required: true }),
          h("span.muted", "% of users"),
          place === 0 && badge("Control"),
        ),
        removeButton("Remove this variant", remove),
      ),
      requestForm({ request, base: draft.request, path, shop, onchange: () => set({ request }) }),
    );
  }

  function draw() {
    const label = draft.variants.length ? "Add a variant" : "Start an experiment";
    fill(
      element,
      draft.variants.map(entry),
      h(".row", h("button.link", { type: "button", key: "add", onclick: add }, label)),
    );
  }

  draw();
  return element;
}

/** Without the noise of binary fractions, which makes 100 × 0.07 into 7.000000000000001. */
const tidy = (number) => Number(number.toPrecision(14));
