// One item or product: its features, its sizes and colours, the items that go with it, and who has met it.
import { link } from "../core/address.js";
import { h } from "../core/dom.js";
import { day, titleOf } from "../core/format.js";
import { badge, card, heading } from "../core/parts.js";
import { awaited, empty, nothing } from "../core/states.js";
import { featureList, itemLink, readRecord, userLinks } from "./records.js";
import { boughtTogetherCard, similarCard } from "./related.js";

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
  const what = item.parent_id
    ? [`Item ${id}, of `, itemLink(product)]
    : `${children.length ? "Product" : "Item"} ${id}`;
  const members = [...new Set([id, product, ...children.map((child) => child.item_id)])];
  return [
    heading(titleOf(item), [what, states(item)], whatIf),
    featureList(item),
    children.length > 0 && childrenCard(children),
    h(".columns", boughtTogetherCard(api, id), similarCard(api, id)),
    card(
      "In the history of",
      null,
      awaited(() => audience(api, members)),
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
  const sharesTitle = (child) =>
    child.title && children.some((other) => other !== child && other.title === child.title);
  const row = (child) =>
    h(
      "li",
      h("", itemLink(child.item_id, child.title), states(child), sharesTitle(child) && h("small.muted", child.item_id)),
    );
  const lead = "They are learned as one product, and a list shows one of them.";
  return card("Sizes and colours", lead, h("ul.history", children.map(row)));
}

async function audience(api, itemIds) {
  const asked = itemIds.slice(0, ITEMS_ASKED);
  const pages = await Promise.all(asked.map((item_id) => api.get("/interactions", { item_id, limit: EVENTS })));
  const users = [...new Set(pages.flatMap((page) => page.interactions.map((event) => event.user_id)))];
  const hasMore = users.length > EVENTS || asked.length < itemIds.length || pages.some((page) => page.next_cursor);
  if (!users.length && !hasMore) return nothing("Nobody yet.");
  return [userLinks(users.slice(0, EVENTS)), hasMore && h("p.muted", "And more.")];
}
