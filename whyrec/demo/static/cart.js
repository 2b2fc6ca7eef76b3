// The visitor's cart, which the browser keeps. The shop's server tells whyrec of each change, and of the order.
import { userId } from "../whyrec.js";
import { post } from "./server.js";

const STORED_AS = "whyrec demo cart";
const MOST_OF_ONE = 99;

function read() {
  const cart = JSON.parse(localStorage.getItem(STORED_AS));
  return cart?.visitor === userId() ? cart : { visitor: userId(), orderId: crypto.randomUUID(), lines: [] };
}

function write(lines) {
  // Another cart is another order.
  localStorage.setItem(STORED_AS, JSON.stringify({ visitor: userId(), orderId: crypto.randomUUID(), lines }));
  dispatchEvent(new Event("cart-changed"));
}

/** Each is { item, choice, quantity }, where `choice` names a size. */
export const cartLines = () => read().lines;

const report = (type, item) =>
  post("cart", { user_id: userId(), item_id: item.item_id, type, event_id: crypto.randomUUID() });

export async function addToCart(item, choice) {
  await report("cart", item);
  const lines = cartLines();
  const line = lines.find((each) => each.item.item_id === item.item_id);
  if (line) line.quantity = Math.min(line.quantity + 1, MOST_OF_ONE);
  write(line ? lines : [...lines, { item, choice, quantity: 1 }]);
}

export async function removeFromCart(item) {
  // One that the shop no longer has must still come out.
  await report("remove_from_cart", item).catch((error) => error.status === 404 || Promise.reject(error));
  write(cartLines().filter((each) => each.item.item_id !== item.item_id));
}

export async function placeOrder() {
  const { visitor, orderId, lines } = read();
  const quantities = Object.fromEntries(lines.map(({ item, quantity }) => [item.item_id, quantity]));
  await post("orders", { user_id: visitor, order_id: orderId, quantities });
  write([]);
}
