// Why one item has its score, by signal, by cause and by component. Each of the three adds up to the score.
import { bars } from "../charts/bars.js";
import { waterfall } from "../charts/waterfall.js";
import { COMPONENTS, signalOf } from "../core/components.js";
import { h } from "../core/dom.js";
import { decimal, signed } from "../core/format.js";
import { facts, term } from "../core/parts.js";
import { nothing } from "../core/states.js";
import { itemLink, userLink } from "./records.js";

/** `actions` are the buttons at its foot. */
export function explanation({ score, explanation: { signals, components, evidence, groups } }, actions) {
  const steps = COMPONENTS.map(({ name, label, meaning }) => ({
    label,
    hint: `${name}: ${meaning}`,
    value: components[name],
  }));
  const figure = (kind, caption, note, chart) =>
    h(`figure.${kind}`, h("figcaption", caption, h("small.muted", note)), chart);
  return h(
    ".explanation",
    figure("signals", term("Kinds of reason", "signals"), "What each adds to the score", bySignal(signals, score)),
    figure("evidence", term("The evidence", "evidence"), "What each cause adds in all, and its main kind", byCause(evidence, score)),
    figure(
      "components",
      term("How the score is built", "components"),
      "From what holds for all to what is personal",
      waterfall("Components", steps, score),
    ),
    h(
      "footer",
      facts([
        ["Their group", groups.user],
        ["Its group", groups.item],
      ]),
      h(".row", actions),
    ),
  );
}

function bySignal(signals, score) {
  const rows = Object.entries(signals).map(([name, value]) => {
    const { label, hint } = signalOf(name);
    return { label, hint, to: value, text: signed(value) };
  });
  return bars("Signals", [...rows.sort((one, other) => other.to - one.to), total(score)]);
}

function byCause(evidence, score) {
  if (!evidence) return nothing("This kind of model does not split a score by cause.");
  // The two sums and a search's match get no bar, as theirs would dwarf those of the other causes.
  const row = (line) => {
    const { label, hint } = describe(line);
    const signal = line.signal && signalOf(line.signal);
    return {
      label: [label, signal && h("small.muted", { title: signal.hint }, signal.label)],
      hint,
      to: line.kind === "other" || line.signal === "query" ? undefined : line.contribution,
      text: signed(line.contribution),
    };
  };
  return bars("Evidence", [...evidence.map(row), total(score)]);
}

const total = (score) => ({ label: "Score", text: decimal(score), tone: "total" });

function describe({ kind, id, title, signal }) {
  switch (kind) {
    case "item":
      return { label: itemLink(id, title), hint: `${title || id}, in their history` };
    case "friend":
      return { label: id === null ? "Their friends" : ["Their friend ", userLink(id)] };
    case "feature":
      return { label: `Their ${id.replace("=", ": ")}`, hint: id };
    case "rule":
      if (signal === "price") return { label: "Its price", hint: "The list aims at revenue" };
      if (signal === "query") return { label: "The words searched for", hint: "How well the item fits them" };
      if (signal === "fatigue") return { label: "They passed it over", hint: "It was shown to them on earlier visits" };
      return { label: title ? `Your boost “${title}”` : "A boost with no name", hint: id };
    case "baseline":
      return signal === "trend"
        ? { label: "Its trend", hint: "How many people choose it, lately and over all time" }
        : { label: "Users in general", hint: "What the item scores before anything is known of the user" };
    default:
      return { label: "All smaller causes" };
  }
}
