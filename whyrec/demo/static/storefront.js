// The demo's shop. Its shelves are whyrec.js's own element, with a public key, as they would be on any site.

import { configure, signOut, track } from "../whyrec.js";
import { picture } from "./pictures.js";

const MOST_CATEGORIES = 12;
const MOST_BROWSED = 20;

const shop = await (await fetch("shop.json")).json();
const known = new Map(shop.items.map((item) => [item.item_id, item]));
const shelves = [...document.querySelectorAll("whyrec-shelf")];
const product = document.querySelector("#product");

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children.filter((child) => child != null));
  return made;
}

function titleOf(item) {
  return item.title ?? item.item_id;
}

function priceOf(item) {
  const price = item.features?.price;
  return price == null ? null : element("span", "price", shop.is_generated ? `€${price}` : price);
}

function card(item) {
  known.set(item.item_id, item);
  const reason = item.explanation ? element("span", "reason", item.explanation.summary) : null;
  const label = element("span", "label", element("span", "title", titleOf(item)), priceOf(item));
  const link = element("a", "card", picture(item, shop.is_generated), label, reason);
  link.href = `#${encodeURIComponent(item.item_id)}`;
  return link;
}

function setUp(shelf) {
  let shown = null;
  shelf.renderItem = (item) => {
    const made = card(item);
    made.classList.toggle("arrived", shown !== null && !shown.has(item.item_id));
    return made;
  };
  shelf.addEventListener("whyrec-load", ({ detail }) => (shown = new Set(detail?.items.map((item) => item.item_id))));
}

function showProduct(item) {
  const { price, image, ...facts } = item.features ?? {};
  const rows = Object.entries(facts).flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]);
  const details = element("div", "", element("h1", "", titleOf(item)), priceOf(item), element("dl", "", ...rows));
  product.replaceChildren(picture(item, shop.is_generated), details);
}

function showPage() {
  const itemId = decodeURIComponent(location.hash.slice(1));
  product.hidden = !itemId;
  document.querySelector("#welcome").hidden = Boolean(itemId);
  if (itemId) {
    showProduct(known.get(itemId) ?? { item_id: itemId });
    track("view", itemId);
  }
  for (const shelf of shelves) {
    const isWanted = itemId || !("needsItem" in shelf.dataset);
    shelf.setAttribute("placement", isWanted ? shelf.dataset.placement : "");
    shelf.setAttribute("item-id", itemId);
  }
  scrollTo(0, 0);
}

function showCatalogue() {
  const byCategory = Map.groupBy(shop.items, (item) => item.features.category);
  byCategory.delete(undefined);
  const list = document.querySelector("#catalogue ul");
  const row = (item) => element("li", "", card(item));
  const show = (items) => list.replaceChildren(...items.slice(0, MOST_BROWSED).map(row));
  const buttons = [...byCategory].slice(0, MOST_CATEGORIES).map(([category, items]) => {
    const button = element("button", "", category);
    button.addEventListener("click", () => {
      for (const other of buttons) other.ariaPressed = String(other === button);
      show(items);
    });
    return button;
  });
  document.querySelector("#categories").replaceChildren(...buttons);
  if (buttons.length) buttons[0].click();
  else show(shop.items);
}

document.querySelector("#note").textContent = shop.is_generated
  ? "The goods, the shoppers and their orders are made up."
  : "These are your items. Your views and clicks are added to the demo's copy, and move its clock to today.";
document.querySelector("#forget").addEventListener("click", () => {
  signOut();
  location.hash = "";
});
addEventListener("hashchange", showPage);
shelves.forEach(setUp);
configure({ key: shop.key, dataset: shop.dataset });
showCatalogue();
showPage();
