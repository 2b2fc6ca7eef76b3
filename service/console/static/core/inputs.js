// Controls for JSON values. Each shows a value and calls `onchange` with a new one, only when a person changes it.
import { fill, h } from "./dom.js";
import { checkbox, select } from "./parts.js";

let lists = 0;

/** An empty box is `undefined`. `above` is a lower limit that, unlike `min`, is not allowed itself. */
export function numberInput(value, onchange, { above, ...attributes }) {
  const oninput = ({ target }) => {
    target.setCustomValidity(target.valueAsNumber <= above ? `It must be above ${above}.` : "");
    onchange(target.value === "" ? undefined : target.valueAsNumber);
  };
  return h("input", { type: "number", step: "any", value, oninput, ...attributes });
}

/** `suggestions` are texts to choose from, though any other may be typed. */
export function textInput(value, onchange, { suggestions = [], ...attributes } = {}) {
  const oninput = ({ target }) => onchange(target.value);
  const list = `suggestions-${++lists}`;
  const input = h("input", { value, list, oninput, autocomplete: "off", spellcheck: "false", ...attributes });
  const options = suggestions.map((text) => h("option", { value: text }));
  return h("span.text", input, h("datalist", { id: list }, options));
}

export const switchInput = (label, checked, onchange) =>
  checkbox(label, { checked: Boolean(checked), onchange: ({ target }) => onchange(target.checked) });

/** `options` are [value, label] pairs, and a value may be of any type. */
export function choiceInput(options, chosen, onchange, attributes) {
  return select(
    options.map(([, label], place) => [place, label]),
    options.findIndex(([value]) => value === chosen),
    { onchange: ({ target }) => onchange(options[target.value][0]), ...attributes },
  );
}

export const removeButton = (label, onclick) =>
  h("button.quiet.remove", { type: "button", "aria-label": label, title: label, onclick }, "×");

/**
 * A list of values as chips. Typing one and pressing Enter adds it, as does leaving the box or choosing a suggestion.
 * `parse` makes a value of the text, and `show` text of a value. `faultOf` says what is wrong with one, if anything.
 */
export function chipsInput(given, onchange, options) {
  const { label, suggestions = [], parse = String, show = String, faultOf = () => "", required } = options;
  let values = given;
  const chips = h("span.chosen");
  const box = textInput("", () => {}, { "aria-label": label, placeholder: "Add…", suggestions });
  const input = box.firstChild;

  function draw() {
    const chip = (value, place) =>
      h(
        "span.chip",
        h("span.name", show(value)),
        removeButton(`Remove ${show(value)}`, () => {
          change(values.toSpliced(place, 1));
          input.focus();
        }),
      );
    fill(chips, values.map(chip));
    input.required = Boolean(required) && !values.length;
    input.setCustomValidity(values.map(faultOf).find(Boolean) ?? "");
  }

  function change(changed) {
    values = changed;
    draw();
    onchange(values);
  }

  function add() {
    const text = input.value;
    input.value = "";
    if (text.trim() && !values.includes(parse(text))) change([...values, parse(text)]);
  }

  input.addEventListener("change", add);
  input.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();
    add();
  });
  draw();
  return h(".chips-input", chips, box);
}

/**
 * A list whose members each have a row. `row(member, onchange)` draws one, and `adders` are [label, make] pairs, each
 * a button that appends what `make(members)` returns.
 */
export function rowsInput(given, onchange, { noun, row, adders }) {
  const members = new Map();
  const list = h("ul.rows");
  const report = () => onchange([...members.values()]);

  function append(member) {
    const controls = row(member, (changed) => {
      members.set(element, changed);
      report();
    });
    const remove = removeButton(`Remove this ${noun}`, () => {
      members.delete(element);
      element.remove();
      buttons[0].focus();
      report();
    });
    const element = h("li", h(".controls", controls), remove);
    members.set(element, member);
    list.append(element);
    return element;
  }

  const buttons = adders.map(([label, make]) => {
    const onclick = () => {
      append(make([...members.values()]))
        .querySelector("input, select")
        ?.focus();
      report();
    };
    return h("button.link", { type: "button", onclick }, label);
  });
  given.forEach(append);
  return h(".rows-input", list, h(".row", buttons));
}

/** An object, as rows of a name and a value. `name` holds the attributes of the name's box. */
export function pairsInput(object, onchange, { noun, name, between, value, blank }) {
  const row = (given, onpair) => {
    let pair = given;
    const set = (place) => (part) => onpair((pair = pair.with(place, part)));
    return [textInput(pair[0], set(0), name), h("span.muted", between), value(pair[1], set(1))];
  };
  const onrows = (pairs) => {
    // An object would keep only the last of two pairs with one name.
    element.querySelectorAll(".controls > :first-child > input").forEach((input, place) => {
      const isRepeat = pairs.findIndex(([other]) => other === input.value) < place;
      input.setCustomValidity(isRepeat ? `“${input.value}” is already listed.` : "");
    });
    onchange(Object.fromEntries(pairs));
  };
  const adders = [[`Add a ${noun}`, () => ["", blank]]];
  const element = rowsInput(Object.entries(object), onrows, { noun, row, adders });
  return element;
}

/** Any value, as JSON text. */
export function jsonInput(value, onchange, label) {
  const ontext = (text) => {
    let parsed = value;
    try {
      parsed = JSON.parse(text);
      box.firstChild.setCustomValidity("");
    } catch {
      box.firstChild.setCustomValidity("This is not JSON.");
    }
    onchange(parsed);
  };
  const box = textInput(JSON.stringify(value), ontext, { "aria-label": label });
  return box;
}
