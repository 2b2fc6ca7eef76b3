// Explore: find a user or an item, and open it.
import { link } from "../core/address.js";
import { h } from "../core/dom.js";
import { titleOf } from "../core/format.js";
import { card, heading } from "../core/parts.js";
import { awaited, nothing } from "../core/states.js";
import { itemView } from "./item.js";
import { itemLink, userLinks } from "./records.js";
import { findItems, findUsers, searchBox } from "./search.js";
import { userView } from "./user.js";

export function explorePage(context) {
  const { api, query } = context;
  const search = searchBox({
    label: "Find a user or an item by id or title",
    shortcut: { key: "/", signal: context.signal },
    find: async (text) => (await Promise.all([findUsers(api, text), findItems(api, text)])).flat(),
    onpick: ({ kind, id }) => location.assign(link("explore", { [kind]: id })),
  });
  if (query.get("item")) return [search, awaited(() => itemView(api, query.get("item")))];
  if (query.get("user") || query.has("visitor")) return [search, awaited(() => userView(context))];
  return [heading("Explore", "See what anyone would be recommended, and why."), search, suggestions(api)];
}

function suggestions(api) {
  const users = awaited(async () => {
    const { users } = await api.get("/users", { limit: 24 });
    return users.length ? userLinks(users.map((user) => user.user_id)) : nothing("There are no users yet.");
  });
  const items = awaited(async () => {
    const { items } = await api.get("/recommendations", { k: 12 });
    return items.length
      ? h(
          ".chips",
          items.map((item) => itemLink(item.item_id, titleOf(item))),
        )
      : nothing("There are no items yet.");
  });
  const visitor = h(
    "p",
    h("a", { href: link("explore", { visitor: "new" }) }, "Or make up a visitor"),
    ", and give them a history.",
  );
  return h(".columns", card("Some users", null, users, visitor), card("Popular items", null, items));
}
