// The variants of an experiment: each one's name, its share of the users, and what it changes.
import { fill, h } from "../core/dom.js";
import { tidy } from "../core/format.js";
import { numberInput, removeButton, textInput } from "../core/inputs.js";
import { badge } from "../core/parts.js";
import { requestForm } from "./request-form.js";
import { layered } from "./requests.js";

const HOLDOUT_SHARE = 0.1;

const isHoldout = ({ request }) => request?.k === 0;

/** Changes `draft` in place. `onredraft` follows a change to more of it than its variants. */
export function variantsForm(draft, shop, onchange, onredraft) {
  const element = h(".stack");

  /** Whole percentages that add up to 100. */
  function shareEvenly(variants) {
    const each = Math.floor(100 / variants.length);
    const rest = 100 - each * variants.length;
    draft.variants = variants.map((variant, place) => ({ ...variant, share: (each + (place < rest)) / 100 }));
    draw();
    onchange();
  }

  /** The control changes nothing, so it is the list that users get today. */
  function add() {
    const others = draft.variants.length ? draft.variants : [{ name: "control" }];
    let number = others.length + 1;
    while (others.some(({ name }) => name === `variant-${number}`)) number++;
    shareEvenly([...others, { name: `variant-${number}` }]);
  }

  /** It becomes the control, so that a lift is what the list adds. Nobody can respond to it, so money decides. */
  function addHoldout() {
    const others = draft.variants.length ? draft.variants : [{ name: "whyrec", share: 1 }];
    const lessened = others.map((variant) => ({ ...variant, share: tidy(variant.share * (1 - HOLDOUT_SHARE)) }));
    draft.variants = [{ name: "holdout", share: HOLDOUT_SHARE, request: { k: 0 } }, ...lessened];
    if (draft.metric !== "conversion") draft.metric = "revenue";
    draw();
    onredraft();
  }

  /** The last one left becomes the placement, with its rules. Only a variant can hold a model version. */
  function removeAt(place) {
    const rest = draft.variants.toSpliced(place, 1);
    if (rest.length !== 1 || rest[0].request?.model_version) return shareEvenly(rest);
    draft.request = layered(draft.request, rest[0].request);
    draft.variants = [];
    draw();
    onredraft();
  }

  function entry(variant, place) {
    const request = variant.request ?? {};
    const set = (changes) => {
      Object.assign(variant, changes);
      onchange();
    };
    const onshare = (percentage) => set({ share: tidy(percentage / 100) });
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
        removeButton("Remove this variant", () => removeAt(place)),
      ),
      isHoldout(variant)
        ? h("p.muted", "A holdout: these users are shown nothing, to learn what they would have bought anyway.")
        : requestForm({ request, base: draft.request, path, shop, onchange: () => set({ request }) }),
    );
  }

  function draw() {
    const label = draft.variants.length ? "Add a variant" : "Start an experiment";
    fill(
      element,
      draft.variants.map(entry),
      h(
        ".row",
        h("button.link", { type: "button", key: "add", onclick: add }, label),
        !draft.variants.some(isHoldout) && h("button.link", { type: "button", onclick: addHoldout }, "Add a holdout"),
      ),
    );
  }

  draw();
  return element;
}
