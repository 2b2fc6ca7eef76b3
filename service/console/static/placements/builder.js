// The builder: one placement's form beside its preview.
import { link, remember } from "../core/address.js";
import { announce, fill, h } from "../core/dom.js";
import { clearRemarks, formField, ignoreEnter, placeRemarks, refuse } from "../core/forms.js";
import { choiceInput, switchInput, textInput } from "../core/inputs.js";
import { badge, card, confirmed, heading } from "../core/parts.js";
import { sampleEventTypes, sampleFeatures } from "../core/samples.js";
import { attempt, nothing } from "../core/states.js";
import { recommends } from "../models/measures.js";
import { alikeVariants } from "./checks.js";
import { previewCard } from "./preview.js";
import { requestForm } from "./request-form.js";
import { isSame, mayReplace, seemsMeant } from "./saving.js";
import { snippets } from "./snippets.js";
import { variantsForm } from "./variants.js";

/** What a shelf in a page draws, beside the title and the reason, and the features that may stand for each. */
const SHELF_FEATURES = {
  image: ["image", "Variant Image", "Image Src", "image_link", "Images", "Image URLs"],
  price: ["price"],
  url: ["url", "link"],
};
const METRICS = [
  ["response", "Users who respond to the list"],
  ["conversion", "Users who buy anything"],
  ["revenue", "Revenue per user"],
];

/** Unsaved work by dataset and placement, as { stored, saved, draft }, so that following a link does not lose it. */
const unsaved = new Map();
addEventListener("beforeunload", (event) => unsaved.size && event.preventDefault());
// Whoever signs in next must not see them.
addEventListener("key-changed", () => unsaved.clear());

export const placementPath = (name) => `/placements/${encodeURIComponent(name)}`;

const redraw = () => dispatchEvent(new Event("hashchange"));

/** A new placement sends all that a shelf can show of this catalogue. */
function blankPlacement(features) {
  const isKnown = (name) => features.has(name);
  const fields = Object.keys(SHELF_FEATURES).filter((field) => SHELF_FEATURES[field].some(isKnown));
  return { name: "", request: { explain: true, ...(fields.length > 0 && { fields }) }, public: false, variants: [] };
}

/** `opened` is a placement, or null for a new one. */
export async function builder(context, opened) {
  const { api, query, dataset, canWrite } = context;
  const [features, types, { models }, { interactions }, { placements }] = await Promise.all([
    sampleFeatures(api),
    sampleEventTypes(api),
    api.get("/models"),
    api.get("/interactions", { limit: 1 }),
    api.get("/placements"),
  ]);
  const shop = { api, features, types, models: models.filter(recommends) };
  const draftKey = (placement = saved) => `${dataset.name}/${placement?.name ?? ""}`;
  const resumed = unsaved.get(draftKey(opened));
  // The server may spell a placement otherwise than the form did, so its last state is kept in both spellings.
  let { stored, saved } = resumed ?? { stored: opened, saved: opened };
  const blank = blankPlacement(features);
  const draft = resumed?.draft ?? structuredClone(saved ?? blank);
  const user = query.has("visitor") ? null : (query.get("user") ?? interactions[0]?.user_id ?? null);
  const viewer = { user, items: query.getAll("item"), query: query.get("words") ?? "" };
  const state = h(".row", { role: "status" });
  const outlet = h("");
  const usage = h(".stack");
  const title = h("");

  function drawState() {
    const isChanged = !isSame(draft, saved ?? blank);
    if (isChanged && canWrite) unsaved.set(draftKey(), { stored, saved, draft });
    else unsaved.delete(draftKey());
    const discard = () => {
      unsaved.delete(draftKey());
      redraw();
    };
    const undo = h("button.quiet", { type: "button", onclick: discard }, "Discard");
    fill(state, isChanged && [badge("Not saved", "warn"), undo]);
  }

  function drawSaved() {
    const results = saved && h("a.button", { href: link("results", { placement: saved.name }) }, "See its results");
    const back = h("a", { href: link("placements") }, "All placements");
    fill(title, heading(saved ? `Placement ${saved.name}` : "A new placement", back, results));
    fill(
      usage,
      saved ? snippets(dataset.name, saved, placements, viewer) : nothing("Save it to get the request to copy."),
    );
    const place = saved ? { name: saved.name } : { new: 1 };
    const visitor = viewer.user ? null : "new";
    remember({ ...place, user: viewer.user, visitor, item: viewer.items, words: viewer.query });
  }

  function warnOfAlikeVariants() {
    fill(experiment.lastElementChild);
    placeRemarks(form, alikeVariants(draft), "warn");
  }

  function deletedNotice() {
    const onclick = () => {
      unsaved.delete(draftKey());
      stored = saved = null;
      form.requestSubmit();
    };
    const cause = h("span", `Not saved. “${saved.name}” was deleted after you opened it.`);
    return h(".notice.bad", { role: "alert" }, cause, h("button", { type: "button", onclick }, "Make it again"));
  }

  const onchange = () => {
    fill(outlet);
    warnOfAlikeVariants();
    drawState();
    preview.refresh();
  };

  const onsubmit = attempt(outlet, async () => {
    if (!canWrite) return;
    const { name, ...body } = structuredClone(draft);
    const isThere = (await api.get("/placements")).placements.some((each) => each.name === name);
    const { reply: current, tag } = isThere ? await api.getTagged(placementPath(name)) : { tag: null };
    if (saved && !current) return fill(outlet, deletedNotice());
    clearRemarks(form);
    if (!(await seemsMeant(api, form, body)) || !(await mayReplace(current, stored, saved, { name, ...body }))) return;
    const saving = api.put(placementPath(name), body, tag);
    const { warnings: _, ...reply } = await saving.catch((error) => refuse(form, error));
    stored = reply;
    unsaved.delete(draftKey());
    naming.remove();
    saved = { name, ...body };
    drawState();
    drawSaved();
    preview.refresh();
    if (!state.hasChildNodes()) fill(state, badge("Saved", "good"));
    announce(`“${name}” is saved, and in use from the next request on.`);
  });

  const set = (name) => (value) => {
    draft[name] = value;
    onchange();
  };
  const naming = formField(
    { path: "name", label: "Name", help: "What a page asks for, such as home. Letters, digits, dots, - and _." },
    textInput(draft.name, set("name"), { "aria-label": "Name", required: true, pattern: "[A-Za-z0-9][\\w.\\-]{0,63}" }),
  );
  const access = formField(
    { path: "public", label: "Web pages", help: "Anyone can then see this list, with the features that it sends." },
    switchInput("A page may ask for it with a public key", draft.public, set("public")),
  );
  const experiment = formField(
    {
      path: "variants",
      label: "Variants",
      help: "Each user stays in one. The first is what the others are compared with.",
    },
    variantsForm(draft, shop, onchange, () => {
      drawRules();
      onchange();
    }),
  );
  const rules = h("");
  const metric = h("");
  function drawRules() {
    const help = "Buying and revenue count all of a user's purchases, through the list or not.";
    const choice = choiceInput(METRICS, draft.metric ?? "response", set("metric"), { "aria-label": "Judge by" });
    fill(rules, requestForm({ request: draft.request, path: "request", shop, onchange }));
    fill(metric, formField({ path: "metric", label: "Judge by", help }, choice));
  }
  drawRules();
  const save = canWrite ? h("button.primary", "Save") : h("span.muted", "This key can try changes, but not save them.");
  const form = h(
    "form.stack",
    { onsubmit, onkeydown: ignoreEnter },
    card("The list", null, !saved && naming, rules),
    card("Experiment", null, experiment, metric),
    card("Access", null, access),
    h(".save-bar", outlet, h(".row", save, state)),
  );
  const preview = previewCard(context, draft, form, viewer, drawSaved);
  warnOfAlikeVariants();
  drawState();
  drawSaved();
  return [title, h(".builder", form, preview), card("Use it", null, usage)];
}
