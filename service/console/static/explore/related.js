// The two shelves of an item's page, each item with its reason: what is bought with it, and what is like it.
import { bars } from "../charts/bars.js";
import { h } from "../core/dom.js";
import { count, decimal } from "../core/format.js";
import { card } from "../core/parts.js";
import { awaited, nothing } from "../core/states.js";
import { itemLink } from "./records.js";

const SHOWN = 8;

const labelled = (item, ...reasons) => [
  itemLink(item.item_id, item.title),
  reasons.filter(Boolean).map((reason) => h("small.muted", reason)),
];

export function boughtTogetherCard(api, id) {
  const content = awaited(async () => {
    const request = { strategy: "bought-together", item_ids: [id], k: SHOWN, explain: true };
    const { items } = await api.ask("/recommendations", request);
    if (!items.length) return nothing("No other item is on sale.");
    const row = (item) => {
      const users = peopleWithBoth(item);
      const reason = users ? item.explanation.summary : "Too few had both to give a count.";
      return { label: labelled(item, reason), to: users, text: users ? count(users) : "–" };
    };
    const note = !items.some(peopleWithBoth)
      ? "Too few people have had it in a basket with anything else, so alike and popular items fill the shelf."
      : "A bar is the people who had both in one basket or visit. The order is the shelf's, which favours recent baskets.";
    return [h("p.muted", note), h(".described", bars("People who had both", items.map(row)))];
  });
  return card("Bought together", null, content);
}

const peopleWithBoth = ({ explanation }) => explanation.facts.find(({ kind }) => kind === "together")?.users;

export function similarCard(api, item_id) {
  const content = awaited(async () => {
    const { items, source } = await api.get("/similar-items", { item_id, k: SHOWN, explain: true });
    if (source !== "model" || !items.length) return nothing("No model knows enough of this item to say.");
    const row = (item) => {
      const { summary, facts, signals } = item.explanation;
      const parts = likenessParts(signals);
      // With no count behind it, a summary says less than the parts do.
      const label = labelled(item, (facts.length > 0 || !parts) && summary, parts);
      return { label, to: item.score, text: decimal(item.score, 2) };
    };
    return [
      h("p.muted", "A bar is how alike the two are, from 0 for nothing in common up to 1."),
      h(".described", bars("Similarity", items.map(row), [1])),
    ];
  });
  return card("Similar items", null, content);
}

const LIKENESS = new Map([
  ["taste", "appeal to the same tastes"],
  ["sequence", "are chosen by the same people"],
  ["text", "are described alike"],
]);

/** The parts of the likeness that show at two decimals, the largest first. */
function likenessParts(signals) {
  const parts = [...LIKENESS].filter(([signal]) => signals[signal] >= 0.005);
  parts.sort(([one], [other]) => signals[other] - signals[one]);
  const told = parts.map(([signal, words]) => `${words} (${decimal(signals[signal], 2)})`);
  return told.length > 0 && `They ${new Intl.ListFormat("en-GB").format(told)}.`;
}
