// The shop's pages. Each takes its address's query, and gives { title, aside, shelves }, and `viewed` for a product.
import { addToCart, cartLines, placeOrder, removeFromCart } from "./cart.js";
import { actionButton, address, card, demoShelf, element, link, money, ownShelves, titleOf } from "./parts.js";
import { picture } from "./pictures.js";
import { findProduct, shop } from "./server.js";

const MOST_CATEGORIES = 12;
const MOST_BROWSED = 20;
const CHOICES = ["size", "colour", "color"];
const LETTER_SIZES = ["XXS", "XS", "S", "M", "L", "XL", "XXL"];

export const PAGES = new Map(Object.entries({ "": home, product, search, cart, checkout, thanks }));

const textPage = (title, text, shelves) => ({
  title,
  aside: [element("h1", "", title), element("p", "", text)],
  shelves,
});

function home() {
  const welcome =
    "You are an anonymous visitor. Each click, search and order is sent to whyrec and counts at once: the shelves " +
    "change, and each product says why it is there.";
  return textPage("Click a product", welcome, [
    ownShelves(null),
    demoShelf("because"),
    demoShelf("recently-seen", "Recently seen"),
    demoShelf("for-you", "For you"),
    demoShelf("trending", "Trending"),
    demoShelf("new", "New in"),
    demoShelf("groups", "Your departments"),
    catalogue(),
  ]);
}

export function notFound() {
  const text = ["The shop has no such page or product. ", link(address(""), "", "Go to the home page"), "."];
  return textPage("Not found", text, [demoShelf("for-you", "For you")]);
}

function catalogue() {
  const byCategory = Map.groupBy(shop.items, (item) => item.features.category && String(item.features.category));
  byCategory.delete(undefined);
  const list = element("ul", "whyrec-items");
  const show = (items) =>
    list.replaceChildren(...items.slice(0, MOST_BROWSED).map((item) => element("li", "", card(item))));
  const buttons = [...byCategory].slice(0, MOST_CATEGORIES).map(([category, items]) => {
    const button = element("button", "", category);
    button.addEventListener("click", () => {
      for (const other of buttons) other.ariaPressed = String(other === button);
      show(items);
    });
    return button;
  });
  if (buttons.length) buttons[0].click();
  else show(shop.items);
  const categories = Object.assign(element("div", "choices", buttons), { role: "group", ariaLabel: "Categories" });
  return Object.assign(element("section", "", element("h2", "", "Browse"), categories, list), { id: "catalogue" });
}

async function product(query) {
  const found = await findProduct(query.get("id") ?? "");
  if (!found) return notFound();
  const isFact = ([name]) => !["price", "image", ...(found.children.length ? CHOICES : [])].includes(name);
  const facts = Object.entries(found.features).filter(isFact);
  const rows = facts.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", String(value))]);
  const details = element("div", "", element("h1", "", titleOf(found)), buying(found), element("dl", "", rows));
  const about = { "item-id": found.item_id };
  return {
    title: titleOf(found),
    viewed: found.children.find((child) => child.item_id === query.get("id"))?.item_id ?? found.item_id,
    aside: [element("section", "product", picture(found, shop.is_generated), details)],
    shelves: [
      ownShelves("items", about),
      demoShelf("bought-together", "Bought together", about),
      demoShelf("similar", "Similar", about),
      demoShelf("recently-seen", "Recently seen", about),
      demoShelf("for-you", "For you", about),
    ],
  };
}

/** The price, the sizes to choose from, and the button. */
function buying({ children, ...product }) {
  let chosen = children.length ? null : product;
  const price = element("div", "", money(product.features.price));
  const isInStock = (item) => product.available && item.available;
  const buttons = children.toSorted(bySize).map((child) => {
    const button = Object.assign(element("button", "", choiceOf(child)), { ariaPressed: "false" });
    if (!isInStock(child)) Object.assign(button, { disabled: true, title: "Out of stock" });
    button.addEventListener("click", () => {
      for (const other of buttons) other.ariaPressed = String(other === button);
      chosen = { ...child, title: product.title, features: { ...product.features, ...child.features } };
      price.replaceChildren(money(chosen.features.price) ?? "");
    });
    return button;
  });
  const add = actionButton("Add to cart", "primary", async () => {
    if (!chosen) throw new Error("Choose a size first.");
    await addToCart(chosen, chosen === product ? null : choiceOf(chosen));
    location.assign(address("cart"));
  });
  const sizes = Object.assign(element("div", "choices", buttons), { role: "group", ariaLabel: "Sizes" });
  const canBeBought = (children.length ? children : [product]).some(isInStock);
  return element(
    "div",
    "buying",
    price,
    buttons.length > 0 && sizes,
    canBeBought ? add : element("p", "", "Out of stock."),
  );
}

const choiceOf = (child) => CHOICES.flatMap((name) => child.features[name] ?? []).join(", ") || child.item_id;

function bySize(one, other) {
  const place = (child) => LETTER_SIZES.indexOf(child.features.size);
  return place(one) - place(other) || choiceOf(one).localeCompare(choiceOf(other), "en", { numeric: true });
}

function search(query) {
  const words = query.get("q")?.trim();
  const advice = "Try a typing mistake, or half a word. Among equally good matches, what suits you comes first.";
  if (!words) return textPage("Search", advice, [catalogue()]);
  const results = demoShelf("search", `Results for “${words}”`, { query: words });
  if (results) results.append(element("p", "whyrec-empty", "Nothing matches."));
  // Two shelves would share the matches between them, so the user's own search takes the place of the demo's.
  const own = ownShelves("query", { query: words });
  return textPage("Search", advice, [own.length ? own : results, demoShelf("for-you", "For you")]);
}

function cart() {
  const lines = cartLines();
  if (!lines.length) return textPage("Your cart", "It is empty.", [demoShelf("for-you", "For you")]);
  const remove = ({ item }) =>
    actionButton("Remove", "", async () => {
      await removeFromCart(item);
      dispatchEvent(new Event("hashchange"));
    });
  const about = { "item-ids": JSON.stringify(lines.map(({ item }) => item.item_id)) };
  return {
    title: "Your cart",
    aside: [
      element("h1", "", "Your cart"),
      bill(lines, remove),
      link(address("checkout"), "button primary", "Check out"),
    ],
    shelves: [ownShelves("items", about), demoShelf("cart", "Goes with your cart", about)],
  };
}

/** `tool` draws what stands under a line. */
function bill(lines, tool) {
  const cost = ({ item, quantity }) =>
    typeof item.features.price === "number" ? quantity * item.features.price : null;
  const row = (line) => {
    const { item, choice, quantity } = line;
    const name = [quantity > 1 && `${quantity} × `, titleOf(item), choice && ` (${choice})`];
    return element("li", "", link(address("product", { id: item.item_id }), "", name), money(cost(line)), tool?.(line));
  };
  const costs = lines.map(cost);
  const total =
    !costs.includes(null) && element("li", "total", "Total", money(costs.reduce((sum, each) => sum + each)));
  return element("ul", "bill", lines.map(row), total);
}

function checkout() {
  const lines = cartLines();
  if (!lines.length) return cart();
  const order = actionButton("Place the order", "primary", async () => {
    await placeOrder();
    location.replace(address("thanks"));
  });
  const note = element(
    "p",
    "",
    "Nothing is charged or sent. The shop's server posts the order to whyrec, as one basket.",
  );
  return { title: "Checkout", aside: [element("h1", "", "Checkout"), bill(lines), note, order], shelves: [] };
}

// Results has a page for each placement, so an order's link opens that of the shelf which was last used.
const LAST_SHELF = "whyrec-demo.last-shelf";
addEventListener("click", ({ target }) => {
  const shelf = target.closest("a")?.closest("[placement]");
  if (shelf) sessionStorage.setItem(LAST_SHELF, shelf.getAttribute("placement"));
});

function thanks() {
  const placement = sessionStorage.getItem(LAST_SHELF);
  const place = `../#/${shop.dataset}/results${placement ? `?${new URLSearchParams({ placement })}` : ""}`;
  const results = Object.assign(link(place, "", "Results"), { target: "_blank" });
  const text = ["Your order counts already. If a shelf led to it, the console credits that shelf in ", results, "."];
  return textPage("Thank you", text, [demoShelf("because"), demoShelf("for-you", "For you")]);
}
