// What the placement, as it stands in the form, would show to one user. It names no placement, so nothing is logged.
import { link } from "../core/address.js";
import { fill, h } from "../core/dom.js";
import { clearRemarks, placeRemarks, remark } from "../core/forms.js";
import { counted } from "../core/format.js";
import { choiceInput, removeButton } from "../core/inputs.js";
import { card } from "../core/parts.js";
import { awaited, nothing } from "../core/states.js";
import { explanation } from "../explore/explanation.js";
import { rankedItem } from "../explore/ranked-item.js";
import { findUsers, searchBox } from "../explore/search.js";
import { strategyOf } from "./fields.js";
import { itemsInput } from "./item-inputs.js";
import { layered } from "./variants.js";

const PAUSE_MS = 200;
const MOST_SHOWN = 50;

/** `viewer` is { user, items }, and is changed in place. The result's `refresh()` follows a change to the draft. */
export function previewCard({ api, signal }, draft, form, viewer, onviewer) {
  const who = h("");
  const which = h("");
  let variant = 0;
  let opened = null;
  let newest = 0;
  let timer;

  const clearOwnRemarks = () => form.querySelectorAll(".request").forEach(clearRemarks);

  async function list() {
    const turn = ++newest;
    const { model_version: version, ...request } = layered(draft.request, draft.variants[variant]?.request);
    if (request.k === 0) {
      clearOwnRemarks();
      return nothing("These users are shown nothing, but they are counted.");
    }
    const itemIds = viewer.items.length ? viewer.items : request.item_ids;
    const unfinished = form.querySelector(".request :is(input, select):invalid");
    if (unfinished || (strategyOf(request).needsItems && !itemIds?.length)) {
      clearOwnRemarks();
      return unfinished ? askToFinish(unfinished) : nothing("Choose the product on the page, or the cart, above.");
    }
    const body = { ...request, user_id: viewer.user, item_ids: itemIds, explain: true };
    const ask = (changes) => api.ask("/recommendations", { ...body, ...changes }).catch((error) => error);
    const reply = await ask();
    // Two filters go as one, so only the placement's alone can tell whose a remark is.
    const hasTwo = draft.request.filter && draft.variants[variant]?.request?.filter && remarksOf(reply).length > 0;
    const inherited = hasTwo ? remarksOf(await ask({ filter: draft.request.filter, k: 1 })) : [];
    if (turn !== newest) return null;
    clearOwnRemarks();
    const prefixesOf = (sentence) =>
      sentence.startsWith("filter") && inherited.includes(sentence)
        ? ["request."]
        : [`variants.${variant}.request.`, "request."];
    const place = (tone) => remarksOf(reply).flatMap((each) => placeRemarks(form, [each], tone, prefixesOf(each)));
    if (reply instanceof Error) {
      if (reply.status !== 422) throw reply;
      const unplaced = place("bad");
      return unplaced.length ? notices(unplaced, "bad") : nothing("There is no list until the marked field is mended.");
    }
    const first = 1 + (request.offset ?? 0);
    const wanted = request.k ?? 10;
    return [
      notices(place("warn"), "warn"),
      version &&
        version !== reply.model_version &&
        h(".notice.warn", `This preview is from the active model. The variant's users get version ${version}.`),
      reply.items.length > 0 &&
        h(
          "ol.ranked",
          reply.items.slice(0, MOST_SHOWN).map((item, at) => entry(item, first + at)),
        ),
      reply.items.length > MOST_SHOWN && nothing(`And ${counted(reply.items.length - MOST_SHOWN, "more item")}.`),
      reply.items.length < wanted &&
        nothing(
          reply.items.length ? "No other item fits this list and its rules." : "No item fits this list and its rules.",
        ),
    ];
  }

  function entry(item, rank) {
    const id = item.item_id;
    const open = h("a.button", { href: link("explore", { item: id }) }, "Open the item");
    const ontoggle = (isOpen) => (opened = isOpen ? id : null);
    return rankedItem(item, { rank, open: opened === id, ontoggle }, explanation(item, open));
  }

  const content = awaited(list);
  const change = (changes) => {
    Object.assign(viewer, changes);
    drawUser();
    onviewer();
    content.reload();
  };
  const search = searchBox({
    label: "Preview for a user",
    find: (text) => findUsers(api, text),
    onpick: ({ id }) => change({ user: id }),
  });

  function drawUser() {
    const forget = removeButton("Preview for a new visitor", () => change({ user: null }));
    fill(who, h("span.chip", viewer.user ? [h("span.name", viewer.user), forget] : "A new visitor"));
  }

  function drawVariants() {
    variant = Math.max(0, Math.min(variant, draft.variants.length - 1));
    const options = draft.variants.map(({ name }, place) => [place, `Variant “${name}”`]);
    const onchoice = (place) => {
      variant = place;
      content.reload();
    };
    fill(which, options.length > 0 && choiceInput(options, variant, onchoice, { "aria-label": "Variant to preview" }));
  }

  drawUser();
  drawVariants();
  const element = card(
    "Preview",
    "It follows the form as you type, and is never counted in the results.",
    h(".chips-input", who, search),
    itemsInput(viewer.items, (items) => change({ items }), api, "Product on the page, or cart"),
    which,
    content,
  );
  element.refresh = () => {
    drawVariants();
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || content.reload(), PAUSE_MS);
  };
  return element;
}

const remarksOf = (reply) => reply.faults ?? reply.warnings ?? [];

const notices = (sentences, tone) =>
  sentences.map((sentence) => h(".notice", { class: tone, role: tone === "bad" && "alert" }, sentence));

/** A box that is merely still empty is no fault. */
function askToFinish(input) {
  const field = input.closest(".form-field");
  if (!input.validity.valueMissing && !input.validity.patternMismatch) remark(field, input.validationMessage, "bad");
  return nothing(`Finish “${field.ariaLabel}” to see the list.`);
}
