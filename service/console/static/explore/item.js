// One item or product: its features, its sizes and colours, the items like it, and who has met it.
import { link } from "../core/address.js";
import { bars } from "../charts/bars.js";
import { h } from "../core/dom.js";
import { day, decimal, titleOf } from "../core/format.js";
import { badge, card, heading } from "../core/parts.js";
import { awaited, empty, nothing } from "../core/states.js";
import { featureList, itemLink, readRecord, userLinks } from "./records.js";

const EVENTS = 40;
const CHILDREN = 100;
/** The users of a product are gathered from so many of its items. */
const ITEMS_ASKED = 12;

export async function itemView(api, id) {
  const stored = await readRecord(api, "item", id);
  const product = stored?.parent_id ?? id;
  const { items: children } = await api.get("/items", { parent_id: product, limit: CHILDREN });
  if (!stored && !children.length) return empty(`There is no item “${id}”`);
  const item = stored ?? { item_id: id, available: true, features: {} };
  const whatIf = h("a.button", { href: link("explore", { visitor: "new", add: id }) }, "What if a visitor chose it?");
  const what = item.parent_id ? [`Item ${id}, of `, itemLink(product)] : `${children.length ? "Product" : "Item"} ${id}`;
  const members = [...new Set([id, product, ...children.map((child) => child.item_id)])];
  return [
    heading(titleOf(item), [what, states(item)], whatIf),
    featureList(item),
    children.length > 0 && childrenCard(children),
    h(
      ".columns",
      card(
        "Similar items",
        null,
        awaited(() => similarItems(api, id)),
      ),
      card(
        "In the history of",
        null,
        awaited(() => audience(api, members)),
      ),
    ),
  ];
}

function states({ hidden, available, available_from: from, available_until: until }) {
  const badges = [
    hidden && badge("Hidden: never recommended", "warn"),
    !available && badge("Not available: in no list until it is back", "warn"),
    Date.parse(from) > Date.now() && badge(`Not listed before ${day(from)}`, "warn"),
    Date.parse(until) <= Date.now() && badge(`Not listed since ${day(until)}`, "warn"),
    Date.parse(until) > Date.now() && badge(`Listed until ${day(until)}`),
  ];
  return badges.filter(Boolean).map((each) => [" ", each]);
}

function childrenCard(children) {
  const row = (child) => h("li", h("", itemLink(child.item_id, child.title), states(child)));
  const lead = "They are learned as one product, and a list shows one of them.";
  return card("Sizes and colours", lead, h("ul.history", children.map(row)));
}

async function similarItems(api, item_id) {
  const { items, source } = await api.get("/similar-items", { item_id, k: 12 });
  if (source !== "model" || !items.length) return nothing("No model knows enough of this item to say.");
  const row = (item) => ({ label: itemLink(item.item_id, item.title), to: item.score, text: decimal(item.score, 2) });
  return [
    h("p.muted", "Alike in who chooses them, or in how they are described. The most is 1."),
    bars("Similarity", items.map(row)),
  ];
}

async function audience(api, itemIds) {
  const asked = itemIds.slice(0, ITEMS_ASKED);
  const pages = await Promise.all(asked.map((item_id) => api.get("/interactions", { item_id, limit: EVENTS })));
  const users = [...new Set(pages.flatMap((page) => page.interactions.map((event) => event.user_id)))];
  const hasMore = users.length > EVENTS || asked.length < itemIds.length || pages.some((page) => page.next_cursor);
  if (!users.length && !hasMore) return nothing("Nobody yet.");
  return [userLinks(users.slice(0, EVENTS)), hasMore && h("p.muted", "And more.")];
}
