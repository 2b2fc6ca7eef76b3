// A reply as the preview shows it: its heading, its groups or its items, and its facets.
import { link } from "../core/address.js";
import { h } from "../core/dom.js";
import { count, counted } from "../core/format.js";
import { nothing } from "../core/states.js";
import { explanation } from "../explore/explanation.js";
import { rankedItem } from "../explore/ranked-item.js";

const MOST_SHOWN = 50;
const MOST_FACET_VALUES = 12;

/** `opened` is { id }, the item whose explanation is open. It is changed in place. */
export function previewedList(reply, request, opened) {
  const shown = new Set(reply.items.slice(0, MOST_SHOWN).map((item) => item.item_id));
  const entry = (item, rank) => {
    const id = item.item_id;
    const open = h("a.button", { href: link("explore", { item: id }) }, "Open the item");
    const ontoggle = (isOpen) => (opened.id = isOpen ? id : null);
    const options = { rank, open: opened.id === id, ontoggle, isReasonSent: Boolean(request.explain) };
    return rankedItem(item, options, explanation(item, open));
  };
  const list = (items, first) => {
    const entries = items.filter((item) => shown.has(item.item_id)).map((item, at) => entry(item, first + at));
    return entries.length > 0 && h("ol.ranked", entries);
  };
  const group = ({ value, items }) =>
    shown.has(items[0].item_id) && [
      h("h3.name", h("span.muted", `${request.group_by}: `), String(value)),
      list(items, 1),
    ];
  return [
    facets(reply.facets ?? {}),
    reply.anchor && h("h3.name", reply.anchor.heading),
    reply.groups ? reply.groups.map(group) : list(reply.items, 1 + (request.offset ?? 0)),
    reply.items.length > MOST_SHOWN && nothing(`And ${counted(reply.items.length - MOST_SHOWN, "more item")}.`),
    (reply.groups ?? reply.items).length < (request.k ?? 10) && nothing(whyShort(reply, request)),
  ];
}

function whyShort(reply, request) {
  if (reply.anchor === null) return "This user has no recent item for the list to go with, so a page hides it.";
  const which = reply.items.length ? `No other ${reply.groups ? "group" : "item"}` : "No item";
  return `${which} fits ${request.query ? "these words and the list's" : "this list and its"} rules.`;
}

function facets(counts) {
  const facet = ([feature, values]) => {
    // An object puts the names that are whole numbers first, whatever order they came in.
    const commonest = Object.entries(values).sort(([, one], [, other]) => other - one);
    const chip = ([value, products]) => h("span.chip", h("span.name", value), h("span.muted", `(${count(products)})`));
    const rest = commonest.length - MOST_FACET_VALUES;
    return h(
      ".facet",
      { role: "group", "aria-label": `Counts of ${feature}` },
      h("strong.name", feature),
      commonest.slice(0, MOST_FACET_VALUES).map(chip),
      rest > 0 && h("span.muted", `and ${count(rest)} more`),
      !commonest.length && h("span.muted", "No values"),
    );
  };
  return Object.entries(counts).map(facet);
}
