// Why one item has its score, told twice: by component and by cause. Each telling adds up to the score.
import { bars } from "../charts/bars.js";
import { waterfall } from "../charts/waterfall.js";
import { link } from "../core/address.js";
import { COMPONENTS } from "../core/components.js";
import { h } from "../core/dom.js";
import { decimal, signed } from "../core/format.js";
import { facts } from "../core/parts.js";
import { nothing } from "../core/states.js";
import { itemLink, userLink } from "./records.js";

export function explanation({ item_id: id, score, explanation: { components, evidence, groups } }, whatIf) {
  const steps = COMPONENTS.map(({ name, label, meaning }) => ({ label, hint: meaning, value: components[name] }));
  const like = () => {
    whatIf.open(null);
    whatIf.add(id);
  };
  return h(
    ".explanation",
    h(
      "figure",
      h("figcaption", "How the score is built", h("small.muted", "From what holds for all to what is personal")),
      waterfall("Components", steps, score),
    ),
    h(
      "figure",
      h("figcaption", "The evidence", h("small.muted", "What their history, friends and attributes add")),
      causes(evidence, score),
    ),
    h(
      "footer",
      facts([
        ["Their group", groups.user],
        ["Its group", groups.item],
      ]),
      h(
        ".row",
        !whatIf.added.has(id) && h("button", { onclick: like }, "What if they liked it?"),
        h("a.button", { href: link("explore", { item: id }) }, "Open the item"),
      ),
    ),
  );
}

function causes(evidence, score) {
  if (!evidence) return nothing("This kind of model does not split a score by cause.");
  // The two sums get no bar, as theirs would dwarf those of the causes.
  const row = (term) => ({
    ...describe(term),
    to: term.kind === "other" ? undefined : term.contribution,
    text: signed(term.contribution),
  });
  return bars("Evidence", [...evidence.map(row), { label: "Score", text: decimal(score), tone: "total" }]);
}

function describe({ kind, id, title }) {
  switch (kind) {
    case "item":
      return { label: itemLink(id, title), hint: `${title || id}, in their history` };
    case "friend":
      return { label: id === null ? "Their friends" : ["Their friend ", userLink(id)] };
    case "feature":
      return { label: `Their ${id.replace("=", ": ")}`, hint: id };
    case "baseline":
      return { label: "Users in general", hint: "What the item scores before anything is known of the user" };
    default:
      return { label: "All smaller causes" };
  }
}
