// The demo's shop: it draws the page that the address names. Its shelves and its search use a public key.
import { configure, signOut, track, userId } from "../whyrec.js";
import { cartLines } from "./cart.js";
import { notFound, PAGES } from "./pages.js";
import { address, card } from "./parts.js";
import { loadShop, shop } from "./server.js";

const RETRY_MS = 1000;

const part = (selector) => document.querySelector(selector);
let configuredKey = null;
let newest = 0;

function place() {
  const [, name, search] = /^#?\/?([^?]*)(.*)$/s.exec(location.hash);
  return { name, query: new URLSearchParams(search) };
}

/** The shop is read again for each page, so a new placement is there at the next click. */
async function showPage() {
  const turn = ++newest;
  const { name, query } = place();
  try {
    await loadShop();
    if (shop.key !== configuredKey) configure({ key: (configuredKey = shop.key), dataset: shop.dataset });
    const page = await (PAGES.get(name) ?? notFound)(query);
    if (turn !== newest) return;
    part("#trouble").hidden = true;
    draw(page);
  } catch (error) {
    if (turn !== newest) return;
    Object.assign(part("#trouble"), { hidden: false, textContent: `${error.message} This page keeps trying.` });
    setTimeout(() => turn === newest && showPage(), RETRY_MS);
  }
}

function draw({ title, aside, shelves, viewed }) {
  if (viewed) track("view", viewed);
  document.title = `${title} · A demo shop`;
  part("aside").replaceChildren(...aside);
  part(".shelves").replaceChildren(...shelves.flat().filter(Boolean));
  part("#visitor").textContent = userId();
  part("#explore").href = `../#/${shop.dataset}/explore?${new URLSearchParams({ user: userId() })}`;
  part("#note").textContent = shop.is_generated
    ? "The goods, the shoppers and their orders are made up."
    : "These are your items. Your views and orders are added to the demo's copy, and move its clock to today.";
  drawCartLink();
}

function drawCartLink() {
  const count = cartLines().reduce((sum, { quantity }) => sum + quantity, 0);
  part("#cart").textContent = count ? `Cart (${count})` : "Cart";
}

/** Unlike a link, it draws the page again if it is the one that is open. */
function go(hash) {
  if (location.hash === hash) showPage();
  else location.assign(hash);
}

part("whyrec-search").renderItem = card;
part("#search").addEventListener("submit", (event) => {
  event.preventDefault();
  go(address("search", { q: part("#search input").value }));
});
part("#forget").addEventListener("click", () => {
  // The shelves of the page that is being left would otherwise load once more.
  part(".shelves").replaceChildren();
  signOut();
  go(address(""));
});
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  part("#search input").value = place().query.get("q") ?? "";
  part("main").focus({ preventScroll: true });
  showPage();
});
for (const type of ["cart-changed", "storage"]) addEventListener(type, drawCartLink);
part("#search input").value ||= place().query.get("q") ?? "";
showPage();
