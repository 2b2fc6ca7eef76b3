// What the placement, as it stands in the form, would show to one user. It names no placement, so nothing is logged.
import { fill, h } from "../core/dom.js";
import { clearRemarks, placeRemarks, remark } from "../core/forms.js";
import { choiceInput, removeButton, textInput } from "../core/inputs.js";
import { card } from "../core/parts.js";
import { awaited, nothing } from "../core/states.js";
import { findUsers, searchBox } from "../explore/search.js";
import { checkRequest } from "./checks.js";
import { itemsInput } from "./item-inputs.js";
import { previewedList } from "./previewed-list.js";
import { needsItems, needsQuery, served, servedBy } from "./requests.js";

const PAUSE_MS = 200;
const CHOOSE_ITEMS = "Choose the product on the page, or the cart, above.";
const TYPE_WORDS = "Type some words to search for, above.";

/** `viewer` is { user, items, query }, and is changed in place. The result's `refresh()` follows a change to the draft. */
export function previewCard({ api, signal }, draft, form, viewer, onviewer) {
  const who = h("");
  const which = h("");
  let variant = 0;
  const opened = { id: null };
  let newest = 0;
  let timer;

  const isSearch = () => servedBy(draft).some(({ strategy, query }) => strategy === "search" || query);
  const clearOwnRemarks = () => form.querySelectorAll(".request").forEach(clearRemarks);

  async function list() {
    const turn = ++newest;
    const { model_version: version, ...saved } = served(draft.request, draft.variants[variant]?.request);
    const unfinished = form.querySelector(".request :is(input, select):invalid");
    if (unfinished || saved.k === 0) {
      clearOwnRemarks();
      return unfinished ? askToFinish(unfinished) : nothing("These users are shown nothing, but they are counted.");
    }
    const request = { ...saved, user_id: viewer.user, explain: true };
    if (viewer.items.length) request.item_ids = viewer.items;
    if (isSearch() && viewer.query.trim()) request.query = viewer.query;
    const lacking = needsItems(request) ? CHOOSE_ITEMS : needsQuery(request) && TYPE_WORDS;
    const ask = (changes) => api.ask("/recommendations", { ...request, ...changes }).catch((error) => error);
    // With no list to show, the rules can still be checked.
    const answer = (changes) => (lacking ? checkRequest(api, { ...request, ...changes }) : ask(changes));
    const reply = await answer();
    // Two filters go as one, so only the placement's alone can tell whose a remark is.
    const hasTwo = draft.request.filter && draft.variants[variant]?.request?.filter && remarksOf(reply).length > 0;
    const inherited = hasTwo ? remarksOf(await answer({ filter: draft.request.filter, k: 1 })) : [];
    if (turn !== newest) return null;
    clearOwnRemarks();
    const prefixesOf = (sentence) =>
      sentence.startsWith("filter") && inherited.includes(sentence)
        ? ["request."]
        : [`variants.${variant}.request.`, "request."];
    const place = (tone) => remarksOf(reply).flatMap((each) => placeRemarks(form, [each], tone, prefixesOf(each)));
    if (reply instanceof Error && reply.status !== 422) throw reply;
    if (reply.faults?.length) {
      const unplaced = place("bad");
      return unplaced.length ? notices(unplaced, "bad") : nothing("There is no list until the marked field is mended.");
    }
    const warnings = notices(place("warn"), "warn");
    if (lacking) return [warnings, nothing(lacking)];
    return [
      warnings,
      version &&
        version !== reply.model_version &&
        h(".notice.warn", `This preview is from the active model. The variant's users get version ${version}.`),
      previewedList(reply, { ...request, explain: saved.explain }, opened),
    ];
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

  const onwords = (query) => {
    viewer.query = query;
    onviewer();
    element.refresh();
  };
  const label = "Words to search for";
  const words = textInput(viewer.query, onwords, {
    "aria-label": label,
    placeholder: label,
    type: "search",
    maxlength: 200,
  });

  function drawUser() {
    const forget = removeButton("Preview for a new visitor", () => change({ user: null }));
    fill(who, h("span.chip", viewer.user ? [h("span.name", viewer.user), forget] : "A new visitor"));
  }

  function drawChoices() {
    words.hidden = !isSearch();
    variant = Math.max(0, Math.min(variant, draft.variants.length - 1));
    const options = draft.variants.map(({ name }, place) => [place, `Variant “${name}”`]);
    const onchoice = (place) => {
      variant = place;
      content.reload();
    };
    fill(which, options.length > 0 && choiceInput(options, variant, onchoice, { "aria-label": "Variant to preview" }));
  }

  drawUser();
  drawChoices();
  const element = card(
    "Preview",
    "It follows the form as you type, and is never counted in the results.",
    h(".chips-input", who, search),
    itemsInput(viewer.items, (items) => change({ items }), api, "Product on the page, or cart"),
    words,
    which,
    content,
  );
  element.refresh = () => {
    drawChoices();
    clearTimeout(timer);
    timer = setTimeout(() => signal.aborted || content.reload(), PAUSE_MS);
  };
  return element;
}

const remarksOf = (reply) => (reply.faults?.length ? reply.faults : (reply.doubts ?? reply.warnings ?? []));

const notices = (sentences, tone) =>
  sentences.map((sentence) => h(".notice", { class: tone, role: tone === "bad" && "alert" }, sentence));

/** A box that is merely still empty is no fault. */
function askToFinish(input) {
  const field = input.closest(".form-field");
  if (!input.validity.valueMissing && !input.validity.patternMismatch) remark(field, input.validationMessage, "bad");
  return nothing(`Finish “${field.ariaLabel}” to see the list.`);
}
