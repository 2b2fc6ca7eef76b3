// The fields of a placement's request, each with its words and its control.
import { GOALS } from "../core/components.js";
import { fill, h } from "../core/dom.js";
import { percent } from "../core/format.js";
import { chipsInput, choiceInput, numberInput, pairsInput, rowsInput, switchInput, textInput } from "../core/inputs.js";
import { seenTypesInput } from "../settings/event-types.js";
import { durationInput } from "./duration-input.js";
import { featureBox, filterInput } from "./filter-input.js";
import { itemInput, itemsInput } from "./item-inputs.js";

export const STRATEGIES = new Map([
  ["for-you", { label: "For you", use: "What this user is most likely to want next." }],
  ["similar", { label: "Similar items", use: "Like the item on the page.", needsItems: true }],
  [
    "bought-together",
    { label: "Bought together", use: "Goes with the item on the page, or the cart.", needsItems: true },
  ],
  ["trending", { label: "Trending", use: "What many people are choosing now.", hasWindow: true }],
  ["new", { label: "New arrivals", use: "What was added lately.", hasWindow: true }],
  ["buy-again", { label: "Buy again", use: "The user's own items that they are likely to want again." }],
  ["recently-seen", { label: "Recently seen", use: "The user's own items, the latest first." }],
]);

export const strategyOf = ({ strategy }) => STRATEGIES.get(strategy ?? "for-you") ?? { label: strategy };

function strategyInput(value, onchange) {
  const use = h("span.muted", strategyOf({ strategy: value }).use);
  const onchoice = (strategy) => {
    fill(use, strategyOf({ strategy }).use);
    onchange(strategy);
  };
  const options = [...STRATEGIES].map(([name, { label }]) => [name, label]);
  return h(".row", choiceInput(options, value, onchoice, { "aria-label": "Kind of list" }), use);
}

/** Calls `row(member, set)`, where `set(name)` is the handler that changes one property. */
const objectRow = (row) => (given, onchange) => {
  let member = given;
  return row(given, (name) => (value) => onchange((member = { ...member, [name]: value })));
};

function boostsInput(value, onchange, { features }) {
  const nameInput = (name, set) =>
    textInput(name, (text) => set("name")(text || undefined), { "aria-label": "Name", placeholder: "Name, if any" });
  const byFilter = ({ name, factor, filter }, set) =>
    h(
      ".boost",
      h(
        ".controls",
        numberInput(factor, set("factor"), { "aria-label": "Factor", min: 0, required: true }),
        h("span.muted", "times as likely"),
        nameInput(name, set),
      ),
      filterInput(filter, set("filter"), features),
    );
  const byNumber = ({ name, feature, power }, set) => [
    textInput(feature, set("feature"), featureBox(features)),
    h("span.muted", "to the power"),
    numberInput(power, set("power"), { "aria-label": "Power", required: true }),
    nameInput(name, set),
  ];
  const row = objectRow((boost, set) => (boost.filter ? byFilter : byNumber)(boost, set));
  const adders = [
    ["Add a boost", () => ({ filter: { "": [] }, factor: 2 })],
    ["Favour a number, such as a margin", () => ({ feature: "", power: 0.5 })],
  ];
  return rowsInput(value, onchange, { noun: "boost", row, adders });
}

function pinsInput(value, onchange, { api }) {
  const row = objectRow(({ item_id: id, position }, set) => [
    itemInput(id, set("item_id"), api),
    h("span.muted", "at place"),
    numberInput(position, set("position"), { "aria-label": "Place", min: 1, step: 1, required: true }),
  ]);
  const next = (pins) => ({ position: 1 + Math.max(0, ...pins.map(({ position }) => position ?? 0)) });
  return rowsInput(value, onchange, { noun: "pin", row, adders: [["Add a pin", next]] });
}

function capsInput(value, onchange, { features }) {
  const most = (count, set) => numberInput(count, set, { "aria-label": "Most", min: 1, step: 1, required: true });
  const name = featureBox(features);
  return pairsInput(value, onchange, { noun: "limit", name, between: "each value at most", value: most, blank: 2 });
}

const shareInput = (label) => (value, onchange) => {
  const shown = h("span", percent(value, 0));
  const oninput = ({ target }) => {
    fill(shown, percent(target.valueAsNumber, 0));
    onchange(target.valueAsNumber);
  };
  return h(".row", h("input", { type: "range", "aria-label": label, max: 1, step: 0.01, value, oninput }), shown);
};

const wholeNumber = (label, min) => (value, onchange) =>
  numberInput(value, onchange, { "aria-label": label, min, step: 1, required: true });

const items = (value, onchange, { api }) => itemsInput(value, onchange, api);

function versionInput(value, onchange, { models }) {
  const versions = new Set([...models.map(({ version }) => version), ...(value ? [value] : [])]);
  const options = [[null, "The active one"], ...[...versions].map((version) => [version, `Version ${version}`])];
  return choiceInput(options, value, onchange, { "aria-label": "Model version" });
}

/**
 * `initial` is what holds when the field is not set. A placement always shows the `basic` fields, and any other once
 * it is set or asked for. `control(value, onchange, shop)` draws it.
 */
export const FIELDS = [
  { name: "strategy", label: "Kind of list", basic: true, initial: "for-you", control: strategyInput },
  {
    name: "goal",
    label: "What it aims at",
    help: "For a list that is for you.",
    initial: null,
    control: (value, onchange) =>
      choiceInput([["", "As in Settings"], ...GOALS], value ?? "", (goal) => onchange(goal || null), {
        "aria-label": "What it aims at",
      }),
  },
  {
    name: "window",
    label: "Over the last",
    help: "For trending items and new arrivals. If it is empty, whyrec chooses.",
    initial: null,
    control: (value, onchange) => durationInput(value, onchange),
  },
  { name: "k", label: "Number of items", basic: true, initial: 10, control: wholeNumber("Number of items", 0) },
  {
    name: "filter",
    label: "Only items where",
    help: "Every condition must hold. With several values, any one will do.",
    basic: true,
    initial: {},
    control: (value, onchange, { features }) => filterInput(value, onchange, features),
  },
  {
    name: "boosts",
    label: "Boost or bury",
    help: "2 treats the items as twice as likely to be wanted, and 0.5 as half.",
    basic: true,
    initial: [],
    control: boostsInput,
  },
  {
    name: "pins",
    label: "Pinned items",
    help: "A pin is passed over if its item is hidden, not available or filtered out.",
    basic: true,
    initial: [],
    control: pinsInput,
  },
  {
    name: "caps",
    label: "Not too many of a kind",
    help: "Such as two items of each brand.",
    basic: true,
    initial: {},
    control: capsInput,
  },
  {
    name: "diversity",
    label: "Variety",
    help: "Passes over items that are much like those above them.",
    initial: 0,
    control: shareInput("Variety"),
  },
  {
    name: "explore",
    label: "Places for new and little-shown items",
    initial: 0,
    control: shareInput("Places for new items"),
  },
  {
    name: "seen_types",
    label: "What takes an item out of the list",
    initial: null,
    control: (value, onchange, { types }) => seenTypesInput(value, onchange, types, "As in Settings"),
  },
  {
    name: "fields",
    label: "Features to send with each item",
    help: "Such as a price and an image, for the page to show. * is all of them, which a public placement may not send.",
    basic: true,
    initial: [],
    control: (value, onchange, { features }) =>
      chipsInput(value, onchange, { label: "Features to send", suggestions: [...features.keys(), "*"] }),
  },
  {
    name: "explain",
    label: "Reasons",
    basic: true,
    initial: false,
    control: (value, onchange) => switchInput("Send the reason for each item", value, onchange),
  },
  {
    name: "item_ids",
    label: "A fixed product or cart",
    help: "The list is about these, unless the page sends its own.",
    initial: [],
    control: items,
  },
  { name: "exclude", label: "Never these items", initial: [], control: items },
  { name: "model_version", label: "Model version", variantsOnly: true, initial: null, control: versionInput },
];
