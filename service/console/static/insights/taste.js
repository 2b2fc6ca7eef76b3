// The nine components of the scores from taste, and the affinities between groups.
import { bars } from "../charts/bars.js";
import { heatMap } from "../charts/heat-map.js";
import { COMPONENTS } from "../core/components.js";
import { h } from "../core/dom.js";
import { percent } from "../core/format.js";
import { term } from "../core/parts.js";
import { nothing } from "../core/states.js";
import { lead } from "./findings.js";

/** The components that differ between items, by whom they hold for. The other three move a whole list alike. */
const ORDERING = [
  ["is particular to the user", ["personal_match", "user_item_group"]],
  ["goes by the user's group", ["group_affinity", "user_group_item"]],
  ["is the same for everyone", ["item", "item_group"]],
];
/** The affinity of a smaller group says little about anyone. */
const MIN_GROUP = 5;

const sum = (values) => values.reduce((total, value) => total + value, 0);

export function importance({ components }) {
  const row = ({ name, label, meaning }) => ({
    label: [label, h("small.muted", meaning)],
    hint: name,
    to: components[name],
    text: percent(components[name]),
  });
  const rows = COMPONENTS.map(row).sort((one, other) => other.to - one.to);
  const caption = h(
    "figcaption",
    term("How much each part weighs", "Each component's share of the scores' sum of squares"),
    h("small.muted", "In the scores from taste. Other signals are not counted."),
  );
  return [lead(whatOrders(components)), h("figure.described", caption, bars("Importance", rows))];
}

function whatOrders(components) {
  const parts = ORDERING.map(([words, names]) => ({ words, size: sum(names.map((name) => components[name])) }));
  const total = sum(parts.map(({ size }) => size));
  if (!total) return "Taste gives every item the same score.";
  parts.sort((one, other) => other.size - one.size);
  const [most, next, least] = parts.map(({ words, size }) => `${percent(size / total, 0)} ${words}`);
  return `Of the taste that puts one item above another, ${most}, ${next}, and ${least}.`;
}

export function affinities({ user_groups: users, item_groups: items, affinities: values }) {
  if (users.length < 2 || items.length < 2) return nothing("This model has too few groups to compare.");
  const cells = users.flatMap((user, row) => items.map((item, column) => ({ user, item, value: values[row][column] })));
  const [top] = cells
    .filter(({ user, item, value }) => Math.min(user.size, item.size) >= MIN_GROUP && value > 0)
    .sort((one, other) => other.value - one.value);
  const note =
    "How much more, or less, a group of users scores a group of items than the two groups' averages suggest.";
  return [
    top
      ? lead(
          "The strongest leaning is that of the users ",
          h("q", top.user.label),
          " to the items ",
          h("q", top.item.label),
          ".",
        )
      : lead(`No group of ${MIN_GROUP} or more users leans to a group of as many items.`),
    h("figure", h("figcaption", h("small.muted", note)), heatMap("Affinities", users, items, values)),
  ];
}
