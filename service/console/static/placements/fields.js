// The fields of a placement's request, each with its words and its control.
import { GOALS } from "../core/components.js";
import { fill, h } from "../core/dom.js";
import { percent, tidy } from "../core/format.js";
import { chipsInput, choiceInput, numberInput, pairsInput, rowsInput, switchInput, textInput } from "../core/inputs.js";
import { seenTypesInput } from "../settings/event-types.js";
import { durationInput } from "./duration-input.js";
import { featureBox, filterInput } from "./filter-input.js";
import { itemInput, itemsInput } from "./item-inputs.js";
import { STRATEGIES, strategyOf } from "./strategies.js";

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
        numberInput(factor, set("factor"), { "aria-label": "Factor", above: 0, required: true }),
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

function promotionsInput(value, onchange, { features }) {
  const row = objectRow(({ share, filter }, set) => {
    const onshare = (percentage) => set("share")(percentage && tidy(percentage / 100));
    return h(
      ".boost",
      h(
        ".controls",
        numberInput(tidy(100 * share), onshare, {
          "aria-label": "Share of places",
          above: 0,
          max: 100,
          required: true,
        }),
        h("span.muted", "% of the places go to items where"),
      ),
      filterInput(filter, set("filter"), features),
    );
  });
  const adders = [["Add a promotion", () => ({ filter: { "": [] }, share: 0.2 })]];
  return rowsInput(value, onchange, { noun: "promotion", row, adders });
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
 * it is set or asked for. `control(value, onchange, shop)` draws it. One that `follows` another field comes and goes
 * with it, by whether it `suits` the request.
 */
export const FIELDS = [
  { name: "strategy", label: "Kind of list", basic: true, initial: "for-you", control: strategyInput },
  {
    name: "query",
    label: "Fixed words to search for",
    help: "Only items that match are listed, unless the page sends its own words. To try a search, type in the preview.",
    initial: null,
    control: (value, onchange) =>
      textInput(value, (text) => onchange(text || null), {
        "aria-label": "Fixed words",
        maxlength: 200,
        required: true,
      }),
  },
  {
    name: "goal",
    label: "What it aims at",
    help: "For a list that is for you, or a search.",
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
    follows: "strategy",
    suits: (request) => strategyOf(request).hasWindow,
    control: (value, onchange) => durationInput(value, onchange),
  },
  { name: "k", label: "Number of items", basic: true, initial: 10, control: wholeNumber("Number of items", 0) },
  {
    name: "group_by",
    label: "Group by a feature",
    help: "Such as brand, for the user's best brands. The number of items is then the number of groups.",
    initial: null,
    control: (value, onchange, { features }) =>
      textInput(value, (name) => onchange(name || null), featureBox(features)),
  },
  {
    name: "group_size",
    label: "Items in each group",
    initial: 4,
    follows: "group_by",
    suits: (request) => Boolean(request.group_by),
    control: wholeNumber("Items in each group", 1),
  },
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
    name: "promotions",
    label: "Promotions",
    help: "Keeps a share of the places, evenly spread, for the best items of a kind. 20% is every fifth place.",
    basic: true,
    initial: [],
    control: promotionsInput,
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
    name: "fatigue",
    label: "Sink what was passed over",
    help: "Items that the user saw on earlier visits, and did not choose, make way. 100% is the strength that was learned.",
    basic: true,
    initial: 0,
    // An older placement has another default than a new one, so what a person chooses is always saved.
    isAlwaysSaved: true,
    control: shareInput("Sink what was passed over"),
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
    name: "facets",
    label: "Features to count",
    help: "Facets, for the filters beside search results: how many of all the matches have each value.",
    initial: [],
    control: (value, onchange, { features }) =>
      chipsInput(value, onchange, { label: "Features to count", suggestions: [...features.keys()] }),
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
