// Drawing an item, for a shelf or a search box. Whatever comes from the server is text, never markup.
import { track } from "./events.js";
import { attempt } from "./platform.js";

/** An element that shows items. Its attributes `link` and `currency` shape their cards. */
export class ItemsElement extends HTMLElement {
  /** Make one item's card. To draw your own, set this property to a function that returns an element. */
  renderItem(item) {
    const { link: feedLink, image_link: feedImage, url = feedLink, image = feedImage, price } = item.features ?? {};
    const card = element("a", "item");
    const link = this.getAttribute("link")
      ?.replaceAll("{item_id}", encodeURIComponent(item.item_id))
      .replaceAll("{parent_id}", encodeURIComponent(item.parent_id ?? item.item_id));
    const href = webAddress(link ?? url);
    if (href) card.href = href;
    const src = webAddress(image);
    if (src) card.append(Object.assign(element("img", "image"), { src, alt: "", loading: "lazy" }));
    card.append(element("span", "title", item.title ?? item.item_id));
    if (price != null) card.append(element("span", "price", this.#money(price)));
    if (item.explanation) card.append(element("span", "reason", item.explanation.summary));
    return card;
  }

  #money(price) {
    const currency = this.getAttribute("currency");
    const format = () => price.toLocaleString(document.documentElement.lang || [], { style: "currency", currency });
    return (currency && attempt(format)) || price;
  }
}

/** A list's row around an item's card. A click on it is credited to the reply, and to the query if there is one. */
export function itemRow(card, item, reply, query) {
  const row = document.createElement("li");
  row.append(card);
  if (item.promoted) row.className = "whyrec-promoted";
  const clicked = () => track("click", item.item_id, { recommendationId: reply.recommendation_id, query });
  // Capturing comes before the page's own handlers, which may leave the page or stop the event.
  row.addEventListener("click", clicked, { capture: true });
  row.addEventListener("auxclick", (event) => event.button === 1 && clicked(), { capture: true });
  return row;
}

export function element(tag, name, ...children) {
  const made = Object.assign(document.createElement(tag), { className: `whyrec-${name}` });
  made.append(...children);
  return made;
}

// An item's features are not trusted: `javascript:` and `data:` addresses are left out.
function webAddress(text) {
  const address = typeof text === "string" && text ? attempt(() => new URL(text, document.baseURI)) : null;
  return ["http:", "https:"].includes(address?.protocol) ? address.href : null;
}
