// The kinds of list, in a shop's words.

export const STRATEGIES = new Map([
  ["for-you", { label: "For you", use: "What this user is most likely to want next." }],
  ["search", { label: "Search", use: "What matches the words that the user types.", hasFixedOrder: true }],
  ["because", { label: "Because you liked…", use: "Goes with one recent item of the user's, which it names." }],
  ["similar", { label: "Similar items", use: "Like the item on the page.", needsItems: true }],
  [
    "bought-together",
    { label: "Bought together", use: "Goes with the item on the page, or the cart.", needsItems: true },
  ],
  ["trending", { label: "Trending", use: "What many people are choosing now.", hasWindow: true }],
  ["new", { label: "New arrivals", use: "What was added lately.", hasWindow: true }],
  ["buy-again", { label: "Buy again", use: "The user's own items that they are likely to want again." }],
  ["recently-seen", { label: "Recently seen", use: "The user's own items, the latest first.", hasFixedOrder: true }],
]);

export const strategyOf = ({ strategy }) => STRATEGIES.get(strategy ?? "for-you") ?? { label: strategy };
