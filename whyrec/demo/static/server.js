// Requests to the shop's own server, which has its goods and takes its orders.

/** What every page needs: the public key, the shelves and some goods. `loadShop` keeps it current. */
export const shop = {};

export async function loadShop() {
  Object.assign(shop, await ask("shop.json"));
}

/** Resolves to null if there is no such product. */
export async function findProduct(itemId) {
  try {
    return await ask(`product.json?${new URLSearchParams({ item_id: itemId })}`);
  } catch (error) {
    if ([404, 422].includes(error.status)) return null;
    throw error;
  }
}

export function post(path, body) {
  return ask(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
}

async function ask(path, options) {
  const response = await fetch(path, options).catch(() => null);
  const reply = await response?.json().catch(() => null);
  if (!reply) throw new Error("The demo's server does not answer. Start it again with make run.");
  if (!response.ok) throw Object.assign(new Error(reply.detail), { status: response.status });
  return reply;
}
