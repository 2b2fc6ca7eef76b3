// How far users' and items' mean scores lie from the overall mean.
import { bars } from "../charts/bars.js";
import { histogram } from "../charts/plots.js";
import { h } from "../core/dom.js";
import { counted, decimal, signed, titleOf } from "../core/format.js";
import { term } from "../core/parts.js";
import { itemLink } from "../explore/records.js";
import { lead } from "./findings.js";

export function biases(reply) {
  const { mean_score: mean, users, items, highest_items: highest, lowest_established_items: lowest } = reply;
  const rated = reply.predicts_ratings;
  const ends = (name, note, listed) => {
    const row = (item) => ({
      label: [
        itemLink(item.item_id, item.title),
        !rated && h("small.muted", `${counted(item.users, "user")} showed interest`),
      ],
      to: item.bias,
      text: signed(item.bias),
    });
    const chart = bars(name, listed.map(row), [items.min, items.max]);
    return listed.length > 0 && h("figure.described", h("figcaption", name, h("small.muted", note)), chart);
  };
  const ofLowest = rated ? "Among those on sale" : "New items are left out, as they have had less time to be chosen";
  const appeal = rated ? "is expected to get the highest ratings" : "suits the average user's taste best";
  return [
    highest.length > 0 && lead(`Of the items on sale, ${titleOf(highest[0])} ${appeal}.`),
    h(
      "p.muted",
      term("Appeal and keenness", "Item biases and user biases"),
      ` are how far an item's or a user's average score lies from the overall average of ${decimal(mean)}.`,
      !rated && " They are the model's view of taste, and no count of sales.",
    ),
    h(
      ".columns",
      ends("Items with the most appeal", "Among those on sale", highest),
      ends("Items with the least appeal", ofLowest, lowest),
      spread("Items' appeal", "item", items),
      spread("Users' keenness", "user", users),
    ),
  ];
}

function spread(name, noun, { count, p5, p95, edges, counts }) {
  const note = `Of ${counted(count, noun)}, nine in ten lie between ${signed(p5)} and ${signed(p95)}.`;
  return h("figure", h("figcaption", name, h("small.muted", note)), histogram(name, edges, counts));
}
