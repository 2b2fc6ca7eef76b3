// How far users' and items' mean scores lie from the overall mean.
import { bars } from "../charts/bars.js";
import { histogram } from "../charts/plots.js";
import { h } from "../core/dom.js";
import { counted, decimal, signed } from "../core/format.js";
import { card, term } from "../core/parts.js";
import { itemLink } from "../explore/records.js";

export function biases({ mean_score: mean, users, items, highest_items: highest, lowest_items: lowest }) {
  const lead = [
    term("Appeal and keenness", "Item biases and user biases"),
    ` are how far an item's or a user's average score lies from the overall average of ${decimal(mean)}.`,
  ];
  const ends = (name, listed) => {
    const row = ({ item_id, title, bias }) => ({ label: itemLink(item_id, title), to: bias, text: signed(bias) });
    return h("figure", h("figcaption", name), bars(name, listed.map(row), [items.min, items.max]));
  };
  const extremes = [ends("Items that score highest", highest), ends("Items that score lowest", lowest)];
  return card(
    "Which items appeal, and which users are keen",
    lead,
    h(".columns", spread("Users' keenness", "user", users), spread("Items' appeal", "item", items), extremes),
  );
}

function spread(name, noun, { count, p5, p95, edges, counts }) {
  const note = `Of ${counted(count, noun)}, nine in ten lie between ${signed(p5)} and ${signed(p95)}.`;
  return h("figure", h("figcaption", name), histogram(name, edges, counts), h("p.muted", note));
}
