// The options of an import, for the files that cannot be read without a word from the person.
import { h } from "../core/dom.js";
import { checkbox, field, select } from "../core/parts.js";

const AUTOMATIC = ["", "Automatic"];
const OPTIONS = [
  [
    "header",
    "First row",
    [
      ["true", "Names the columns"],
      ["false", "Is data"],
    ],
  ],
  [
    "date_order",
    "01/02/2024 is",
    [
      ["dmy", "1 February"],
      ["mdy", "January 2"],
    ],
  ],
  [
    "decimal",
    "Decimal mark",
    [
      ["point", "Point: 1,234.5"],
      ["comma", "Comma: 1.234,5"],
    ],
  ],
  [
    "guests",
    "Orders with no buyer",
    [
      ["true", "Are users of their own"],
      ["false", "Are bad rows"],
    ],
  ],
  ["separator", "Separator"],
  ["encoding", "Encoding"],
  ["part", "Sheet or inner file"],
  ["user_id", "One user for every row", "A user's id"],
  ["type", "One type for every row", "Such as purchase"],
  ["item_path", "Path to the item", "Such as items.sku"],
  ["list_separator", "Lists are parted by", "Commas"],
  ["lowercase", "Put in lower case", "Names of columns"],
  ["fill_down", "Fill empty cells down", "Names of columns"],
];
const JOIN = ["join", "Second file, to take missing columns from"];
const SWITCHES = [
  ["skip_bad_rows", "Skip bad rows"],
  ["exact_ids", "Take ids exactly as written"],
  ["replace", "This is the whole catalogue"],
  ["force", "Replace even if over half goes"],
];
const IN_PANEL = [...OPTIONS, JOIN, ...SWITCHES];
/** How a message names a control, where that is not as `name=`. */
const MENTIONS = {
  user_id: /\bset=user_id=/,
  item_path: /Name it with \S*item_id=\S+\.\w/,
  join: /`join`/,
  column: /\b(column|ignore|as_date)=(?!property=|timestamp=)/,
};

/** The controls that a refusal or a warning offers as its fix. */
export function controlsFor({ detail = "", option }) {
  const names = ["kind", "column", ...IN_PANEL.map(([name]) => name)];
  const named = names.filter((name) => (MENTIONS[name] ?? new RegExp(`(^|\\s)${name}=`)).test(detail));
  // Where other fixes are offered for a missing column, no column would do.
  const own = option && !(option === "column" && named.length) ? [names.includes(option) ? option : "column"] : [];
  return [...new Set([...own, ...named])];
}

export const controlLabel = (control) =>
  IN_PANEL.find(([name]) => name === control)?.[1] ?? (control === "kind" ? "This file holds" : "Read as");

/** A message with each switch that it names as a parameter in the page's words. */
export function withSwitchLabels(message) {
  const labels = new Map(SWITCHES);
  const reworded = (mention, verb, name) =>
    labels.has(name) ? `${verb ? "tick " : ""}“${labels.get(name)}”` : mention;
  return message.replace(/(give )?\b(\w+)=true/g, reworded);
}

/** `ontype` is called before typed text is set. Its `ask(controls)` points out those that would settle a refusal. */
export function optionsPanel(onset, ontype) {
  /** `choices` is a list for a select, or else an input's placeholder. */
  const valued = ([name, label, choices = AUTOMATIC[1]]) => {
    const attributes = { name, onchange: ({ target }) => onset(name, target.value) };
    return field(
      label,
      Array.isArray(choices)
        ? select([AUTOMATIC, ...choices], "", attributes)
        : h("input", { ...attributes, placeholder: choices, oninput: ontype }),
    );
  };
  const switched = ([name, label]) => checkbox(label, { name, onchange: ({ target }) => onset(name, target.checked) });
  const second = h("input", { type: "file", name: JOIN[0], onchange: ({ target }) => onset(JOIN[0], target.files[0]) });
  const panel = h(
    "details",
    h("summary", "Reading options"),
    h(".fields", OPTIONS.map(valued)),
    h(".row", field(JOIN[1], second)),
    h(".row", SWITCHES.map(switched)),
  );
  panel.ask = (controls) => {
    for (const control of panel.querySelectorAll("[name]")) {
      control.ariaInvalid = controls.includes(control.name);
      if (controls.includes(control.name)) panel.open = true;
    }
  };
  return panel;
}
