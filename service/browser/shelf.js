// <whyrec-shelf placement="NAME">: a placement's items as links, whose clicks are credited to the list.
import { element, itemRow, ItemsElement } from "./cards.js";
import { dropShelf, loadShelf } from "./page.js";
import { attempt } from "./platform.js";
import { queryOf } from "./queries.js";

const HEADINGS = "h1, h2, h3, h4, h5, h6";

export class Shelf extends ItemsElement {
  static observedAttributes = ["placement", "item-id", "item-ids", "offset", "query", "query-param"];
  #drawn = [];
  #askedQuery;
  #inPage = {
    element: this,
    request: () => this.#request(),
    show: (reply, request) => this.#show(reply, request?.query),
    reply: null,
  };
  // Within one page, the back button may change the address.
  #followAddress = () => this.#query() !== this.#askedQuery && this.refresh();

  connectedCallback() {
    addEventListener("popstate", this.#followAddress);
    this.refresh();
  }

  disconnectedCallback() {
    removeEventListener("popstate", this.#followAddress);
    dropShelf(this.#inPage);
  }

  attributeChangedCallback(_name, before, after) {
    if (before !== after) this.refresh();
  }

  /** Ask for the list again. Of several calls at once only the last asks, since each reply is logged as shown. */
  async refresh() {
    if (this.isConnected) await loadShelf(this.#inPage);
  }

  #query() {
    const name = this.getAttribute("query-param");
    return queryOf(this.getAttribute("query") ?? (name && new URLSearchParams(location.search).get(name)));
  }

  /** Return what to ask for, or null if there is nothing. */
  #request() {
    const placement = this.getAttribute("placement");
    const query = (this.#askedQuery = this.#query());
    const isSearch = this.hasAttribute("query") || this.hasAttribute("query-param");
    if (!placement || (isSearch && !query)) return null;
    const one = this.getAttribute("item-id");
    const itemIds = one ? [one] : attempt(() => JSON.parse(this.getAttribute("item-ids") || "[]"));
    if (Array.isArray(itemIds)) {
      return { placement, itemIds, query, offset: Number(this.getAttribute("offset")) || undefined };
    }
    console.error(`whyrec: the item-ids of the shelf “${placement}” must be a JSON list, such as ["a", "b"].`);
    return null;
  }

  #show(reply, query) {
    for (const old of this.#drawn.splice(0)) old.remove();
    try {
      this.#drawn = this.#draw(reply, query);
    } catch (error) {
      // The page's own `renderItem` has failed, which must not stop the other shelves.
      console.error(error);
    }
    this.append(...this.#drawn);
    const isEmpty = reply?.items.length === 0;
    const hasItems = Boolean(reply?.items.length && this.#drawn.length);
    this.toggleAttribute("empty", isEmpty);
    // The element's own children, such as a heading, stay, and are hidden with it.
    this.style.display = hasItems || (isEmpty && this.querySelector(":scope > .whyrec-empty")) ? "" : "none";
    this.dispatchEvent(new CustomEvent("whyrec-load", { detail: reply, bubbles: true }));
  }

  #draw(reply, query) {
    const list = (items) =>
      element("ul", "items", ...items.map((item) => itemRow(this.renderItem(item), item, reply, query)));
    // Each heading is one level under the one before it.
    let level = Number(this.querySelector(HEADINGS)?.tagName[1] ?? 1);
    const nextHeading = () => `h${Math.min(++level, 6)}`;
    const heading = reply?.anchor ? [element(nextHeading(), "heading", this.#headingOf(reply.anchor))] : [];
    if (!reply?.groups) return [...heading, list(reply?.items ?? [])];
    const tag = nextHeading();
    const group = ({ value, items }) => element("div", "group", element(tag, "group-title", value), list(items));
    return [...heading, ...reply.groups.map(group)];
  }

  #headingOf(anchor) {
    return this.getAttribute("heading")?.replaceAll("{title}", () => anchor.title ?? anchor.item_id) ?? anchor.heading;
  }
}
