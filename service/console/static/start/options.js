// The options of an import, for the few files that can be read in two ways.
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
  ["separator", "Separator"],
  ["encoding", "Encoding"],
  ["part", "Sheet or inner file"],
];
const SWITCHES = [
  ["skip_bad_rows", "Skip bad rows"],
  ["exact_ids", "Take ids exactly as written"],
];

/** The name on the page of the option that a refusal asks for, if it is one of these. */
export const optionLabel = (option) => [...OPTIONS, ...SWITCHES].find(([name]) => name === option)?.[1];

/** Its `ask(option)` points out the option that would settle a refusal. */
export function optionsPanel(onset) {
  const valued = ([name, label, choices]) => {
    const attributes = { name, onchange: ({ target }) => onset(name, target.value) };
    return field(
      label,
      choices
        ? select([AUTOMATIC, ...choices], "", attributes)
        : h("input", { ...attributes, placeholder: AUTOMATIC[1] }),
    );
  };
  const switched = ([name, label]) => checkbox(label, { name, onchange: ({ target }) => onset(name, target.checked) });
  const panel = h(
    "details",
    h("summary", "Reading options"),
    h(".fields", OPTIONS.map(valued)),
    h(".row", SWITCHES.map(switched)),
  );
  panel.ask = (option) => {
    for (const control of panel.querySelectorAll("[name]")) control.ariaInvalid = control.name === option;
    if (optionLabel(option)) panel.open = true;
  };
  return panel;
}
