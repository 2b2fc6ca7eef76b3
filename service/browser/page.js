// Loading the page's shelves together, so that no product is on two of them.
import { recommendPage } from "./lists.js";
import { sleep } from "./platform.js";
import { server } from "./server.js";
import { isVisible } from "./visibility.js";

// Each shelf that is in the page, with {element, request(), show(reply, request), reply}.
const shelvesInPage = new Set();
const outOfDate = new Set();
let loading = null;
let pageProduct = null;

/** No shelf but a search's shows the product that the page is about. */
export function namePageProduct(itemId) {
  pageProduct = itemId?.trim() ? { items: [{ item_id: itemId }] } : null;
}

export function loadShelf(shelf) {
  shelvesInPage.add(shelf);
  outOfDate.add(shelf);
  return loadWaitingShelves();
}

export function dropShelf(shelf) {
  shelvesInPage.delete(shelf);
  outOfDate.delete(shelf);
}

export function loadAllShelves() {
  shelvesInPage.forEach(loadShelf);
}

/** One call at a time, since each must know what the last has shown. A hidden page waits: a reply counts as shown. */
export function loadWaitingShelves() {
  return (loading ??= loadInTurn());
}

async function loadInTurn() {
  try {
    // What a script changes in one go is asked for in one call.
    await sleep(0);
    while (outOfDate.size && server && isVisible()) {
      const due = [...outOfDate].sort(inDocumentOrder);
      outOfDate.clear();
      await loadTogether(due);
      await sleep(0);
    }
  } finally {
    loading = null;
  }
}

// A search must find a product though another shelf has it. So it chooses first, and the other shelf gives way.
async function loadTogether(due) {
  const requests = new Map(due.map((shelf) => [shelf, shelf.request()]));
  const searches = due.filter((shelf) => requests.get(shelf)?.query);
  const asking = [...new Set([...searches, ...due.filter((shelf) => requests.get(shelf))])];
  const others = [...shelvesInPage].filter((shelf) => !requests.has(shelf) && shelf.reply);
  const shown = searches.length ? [] : [...others.map(({ reply }) => reply), pageProduct];
  const replies = await recommendPage(
    asking.map((shelf) => requests.get(shelf)),
    { shown },
  );
  for (const shelf of due.filter((each) => shelvesInPage.has(each) && !outOfDate.has(each))) {
    shelf.reply = replies[asking.indexOf(shelf)] ?? null;
    shelf.show(shelf.reply, requests.get(shelf));
  }
  if (!searches.length) return;
  const found = new Set(replies.flatMap(productsOf));
  const repeats = (shelf) => !shelf.request()?.query && productsOf(shelf.reply).some((product) => found.has(product));
  others.filter((shelf) => shelvesInPage.has(shelf) && repeats(shelf)).forEach(loadShelf);
}

function productsOf(reply) {
  return reply?.items.map((item) => item.parent_id ?? item.item_id) ?? [];
}

function inDocumentOrder(one, other) {
  return one.element.compareDocumentPosition(other.element) & Node.DOCUMENT_POSITION_FOLLOWING ? -1 : 1;
}
