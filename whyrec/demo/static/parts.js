// The pieces that the shop's pages are made of. Its shelves are whyrec.js's own element, as on any site.
import { picture } from "./pictures.js";
import { shop } from "./server.js";

const DEMO_PREFIX = "demo-";
/** By placement, the items that it showed last. */
const lastShown = new Map();

export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children.flat().filter((child) => child != null && child !== false));
  return made;
}

export const address = (page, query) => `#/${page}${query ? `?${new URLSearchParams(query)}` : ""}`;

export const link = (href, className, ...children) => Object.assign(element("a", className, ...children), { href });

export const titleOf = (item) => item.title ?? item.item_id;

export function money(amount) {
  const shown = typeof amount === "number" ? Number(amount.toFixed(2)) : amount;
  return amount == null ? null : element("span", "price", shop.is_generated ? `€${shown}` : shown);
}

/** A button that runs `action` once at a time, and says beside itself why it failed. */
export function actionButton(label, className, action) {
  const button = Object.assign(element("button", className, label), { type: "button" });
  const fault = Object.assign(element("p", "fault"), { role: "alert" });
  let isBusy = false;
  button.addEventListener("click", async () => {
    if (isBusy) return;
    isBusy = true;
    fault.replaceChildren();
    await action().catch((error) => fault.append(error.message));
    isBusy = false;
  });
  return element("div", "action", button, fault);
}

export function card(item) {
  const reason = item.explanation && element("span", "reason", item.explanation.summary);
  const label = element("span", "label", element("span", "title", titleOf(item)), money(item.features?.price));
  const href = address("product", { id: item.parent_id ?? item.item_id });
  return link(href, "card", picture(item, shop.is_generated), label, reason);
}

/** One of the demo's own shelves, unless its placement has been deleted. `attributes` say what it is about. */
export function demoShelf(name, heading, attributes) {
  const placement = DEMO_PREFIX + name;
  return shop.shelves.some((each) => each.name === placement) && shelf(placement, heading, attributes);
}

/** A shelf for each public placement of the user's own that `needs` what this page has: "items", "query" or null. */
export function ownShelves(needs, attributes) {
  const own = shop.shelves.filter((each) => each.needs === needs && !each.name.startsWith(DEMO_PREFIX));
  return own.map(({ name }) => {
    const made = shelf(name, `Your placement “${name}”`, attributes);
    made.append(element("p", "whyrec-empty", "It has nothing for this visitor, on this page."));
    return made;
  });
}

function shelf(placement, heading, attributes) {
  const made = element("whyrec-shelf", "", heading && element("h2", "", heading));
  for (const [name, value] of Object.entries({ placement, ...attributes })) made.setAttribute(name, value);
  made.renderItem = (item) => {
    const drawn = card(item);
    drawn.classList.toggle("arrived", lastShown.get(placement)?.has(item.item_id) === false);
    return drawn;
  };
  made.addEventListener("whyrec-load", ({ detail }) => {
    lastShown.set(placement, new Set(detail?.items.map((item) => item.item_id)));
  });
  return made;
}
