// The form for a placement's request, or for what a variant changes in it.
import { fill, h } from "../core/dom.js";
import { formField } from "../core/forms.js";
import { jsonInput, removeButton } from "../core/inputs.js";
import { menu } from "../core/parts.js";
import { FIELDS } from "./fields.js";
import { served } from "./requests.js";

/** A field that has no control of its own, which the API can still have set. */
const inJson = (name) => ({ name, label: name, control: (value, onchange) => jsonInput(value, onchange, name) });

const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/**
 * Changes `request` in place, and only the field that a person touches, so that the rest is saved as it came.
 * `base` is the placement's request if this is a variant's. `path` is its place in the placement.
 */
export function requestForm({ request, base, path, shop, onchange }) {
  const known = FIELDS.filter((field) => base || !field.variantsOnly);
  const others = Object.keys(request).filter((name) => !known.some((field) => field.name === name));
  const fields = [...known, ...others.map(inJson)];
  const isBasic = (field) => field.basic && !base;
  const drawn = new Map();
  const list = h(".stack");
  const adder = h("");

  function set(field, value) {
    // A variant has to name even a default, to override its placement with it.
    if (value == null || (!base && !field.isAlwaysSaved && isSame(value, field.initial))) delete request[field.name];
    else request[field.name] = value;
    fields.filter(({ follows }) => follows === field.name).forEach(follow);
    if (["strategy", "query"].includes(field.name)) redrawFatigue();
    onchange();
  }

  function follow(field) {
    if (field.suits({ ...base, ...request })) add(field);
    else if (drawn.has(field)) remove(field);
  }

  function unsetValue({ name, initial }) {
    return (name === "fatigue" && (base ? served(base, request) : served(request)).fatigue) || initial;
  }

  /** Unless it is set, it depends on the strategy, and on whether there is a query. */
  function redrawFatigue() {
    const fatigue = fields.find(({ name }) => name === "fatigue");
    if (!drawn.has(fatigue)) return;
    drawn.get(fatigue).remove();
    drawn.delete(fatigue);
    add(fatigue);
  }

  function add(field) {
    if (drawn.has(field)) return;
    const control = field.control(request[field.name] ?? unsetValue(field), (value) => set(field, value), shop);
    const tool = !isBasic(field) && removeButton(`Remove “${field.label}”`, () => remove(field));
    const element = formField({ ...field, path: `${path}.${field.name}` }, control, tool);
    const next = fields.slice(fields.indexOf(field)).find((later) => drawn.has(later));
    list.insertBefore(element, drawn.get(next) ?? null);
    drawn.set(field, element);
    drawAdder();
  }

  function remove(field) {
    const hadFocus = drawn.get(field).contains(document.activeElement);
    drawn.get(field).remove();
    drawn.delete(field);
    drawAdder();
    if (hadFocus) adder.firstChild.focus();
    set(field, undefined);
  }

  function drawAdder() {
    const label = base ? "Change something…" : "More options…";
    const absent = known.filter((field) => !drawn.has(field));
    const onpick = ({ target }) => {
      const field = absent.find(({ name }) => name === target.value);
      // A variant begins from its placement's value, except that its filter is a further one.
      const inherited = field.name === "filter" ? null : base?.[field.name];
      if (base) set(field, structuredClone(inherited ?? unsetValue(field)));
      add(field);
      drawn.get(field).querySelector("input, select, button.link")?.focus();
    };
    const options = [["", label], ...absent.map((field) => [field.name, field.label])];
    fill(adder, absent.length > 0 && menu(options, "", { "aria-label": label, onchange: onpick }));
  }

  fields.filter((field) => isBasic(field) || request[field.name] != null).forEach(add);
  fields.filter((field) => request[field.follows] != null && field.suits(request)).forEach(add);
  drawAdder();
  return h(".stack.request", list, adder);
}
