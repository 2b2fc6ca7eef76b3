// Controls for lists of event types.
import { h } from "../core/dom.js";
import { chipsInput, choiceInput } from "../core/inputs.js";

export const typesInput = (value, onchange, suggestions, required) =>
  chipsInput(value, onchange, { label: "Event types", suggestions, required, show: (type) => type || "(no type)" });

/** Null, an empty list and a list of types are three choices. `unset` says what null means. */
export function seenTypesInput(value, onchange, suggestions, unset) {
  let types = value ?? [];
  const chips = typesInput(types, (changed) => onchange((types = changed)), suggestions, true);
  const some = h("fieldset", chips);
  const show = (choice) => (some.hidden = some.disabled = choice !== "some");
  const options = [
    ["unset", unset],
    ["some", "Only these events"],
    ["none", "No event: items may come back"],
  ];
  const chosen = value ? (value.length ? "some" : "none") : "unset";
  const onchoice = (choice) => {
    show(choice);
    onchange({ unset: null, some: types, none: [] }[choice]);
  };
  show(chosen);
  return [choiceInput(options, chosen, onchoice, { "aria-label": "Which events" }), some];
}
