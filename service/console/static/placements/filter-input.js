// Building a filter from sentences: a feature, a test and a value. Nobody has to know its syntax.
import { fill, h } from "../core/dom.js";
import { chipsInput, choiceInput, jsonInput, numberInput, rowsInput, textInput } from "../core/inputs.js";
import { durationInput, isDuration } from "./duration-input.js";
import { filterOf, isAlternatives, isObject, OR, rowsOf } from "./filters.js";

const AGO = "now-";
const DATE = /^(\d{4}-\d\d|now)/;

const isNumeric = (text) => String(text).trim() !== "" && Number.isFinite(Number(text));

/** Text such as 19,99 or €20 matches no number, and would empty the list. A number may stand for a date, though. */
function faultAmong(known) {
  const holdsNumbers = known.length > 0 && known.every((value) => typeof value === "number");
  return (value) =>
    holdsNumbers && value !== "" && !isNumeric(value) && !DATE.test(value)
      ? `“${value}” is not a number. Write digits with a point and no currency, such as 19.99.`
      : "";
}

function valuesInput(given, onchange, known) {
  const parse = (text) => known.find((value) => String(value) === text) ?? text;
  const onvalues = (values) => onchange(values.length === 1 ? values[0] : values);
  const options = { label: "Values", suggestions: known, parse, faultOf: faultAmong(known), required: true };
  return chipsInput([given].flat(), onvalues, options);
}

/** Bounds compare like with like, so digits are a number unless the feature is known to hold only text. */
function boundInput(given, onchange, known) {
  const holdsText = known.length > 0 && known.every((value) => typeof value === "string");
  const parse = (text) => (holdsText || !isNumeric(text) ? text : Number(text));
  const attributes = {
    "aria-label": "Limit",
    placeholder: holdsText ? "2025-01-31" : "Number or date",
    required: true,
  };
  const check = (value) => box.firstChild.setCustomValidity(faultAmong(known)(value));
  const ontext = (text) => {
    check(text);
    onchange(parse(text));
  };
  const box = textInput(given, ontext, attributes);
  check(given);
  return box;
}

const fixed = (label, condition) => ({
  label,
  blank: condition,
  fits: (other) => JSON.stringify(other) === JSON.stringify(condition),
});

const bound = (label, operator) => ({
  label,
  blank: { [operator]: "" },
  fits: (condition) => operator in condition && !isObject(condition[operator]),
  input: (condition, set, known) => boundInput(condition[operator], (value) => set({ [operator]: value }), known),
});

const relative = (label, operator) => ({
  label: `${label} the page's item`,
  blank: { [operator]: { item: 1 } },
  fits: (condition) => isObject(condition[operator]),
  input: (condition, set) => {
    const ontimes = (item) => set({ [operator]: { item } });
    const times = numberInput(condition[operator].item, ontimes, {
      "aria-label": "Multiple",
      above: 0,
      required: true,
    });
    return h(".controls", { title: "1.1 is a tenth more, and 0.5 is half." }, h("span.muted", "times"), times);
  },
});

const dated = (label, operator) => ({
  label,
  blank: { [operator]: `${AGO}30d` },
  fits: ({ [operator]: value }) => String(value).startsWith(AGO) && isDuration(value.slice(AGO.length)),
  input: (condition, set) =>
    durationInput(condition[operator].slice(AGO.length), (text) => set({ [operator]: AGO + (text ?? "") }), true),
});

const IS = { label: "is", blank: [], input: valuesInput };
const OTHER = { label: "meets, in JSON", input: (condition, set) => jsonInput(condition, set, "Condition") };
/** A condition is shown by the first test that fits it. */
const TESTS = [
  {
    label: "is not",
    blank: { not: [] },
    fits: (condition) => "not" in condition && !isObject(condition.not),
    input: (condition, set, known) => valuesInput(condition.not, (values) => set({ not: values }), known),
  },
  dated("is in the last", "gte"),
  dated("is older than", "lt"),
  bound("is at least", "gte"),
  bound("is more than", "gt"),
  bound("is at most", "lte"),
  bound("is less than", "lt"),
  relative("is at least", "gte"),
  relative("is more than", "gt"),
  relative("is at most", "lte"),
  relative("is less than", "lt"),
  fixed("has a value", { exists: true }),
  fixed("has no value", { exists: false }),
  fixed("matches the page's item", { same_as: "item" }),
  fixed("differs from the page's item", { not: { same_as: "item" } }),
  fixed("matches the user's", { same_as: "user" }),
];

const testOf = (condition) => (isObject(condition) ? (TESTS.find(({ fits }) => fits(condition)) ?? OTHER) : IS);

export const featureBox = (features) => ({
  "aria-label": "Feature",
  placeholder: "Feature",
  suggestions: [...features.keys()],
  required: true,
});

function conditionRow(given, onchange, features) {
  let row = given;
  let test = testOf(row.condition);
  const value = h(".value-input");
  const set = (changes) => onchange((row = { ...row, ...changes }));
  const drawValue = () =>
    fill(
      value,
      test.input?.(row.condition, (condition) => set({ condition }), features.get(row.feature) ?? []),
    );
  const onfeature = (feature) => {
    set({ feature });
    drawValue();
  };
  const ontest = (chosen) => {
    set({ condition: carriedOver(row.condition, test, chosen) });
    test = chosen;
    drawValue();
  };
  const options = [IS, ...TESTS, ...(test === OTHER ? [OTHER] : [])].map((each) => [each, each.label]);
  drawValue();
  return [
    textInput(row.feature, onfeature, featureBox(features)),
    choiceInput(options, test, ontest, { "aria-label": "Test" }),
    value,
  ];
}

/** The condition after a change of test. Going between "is" and "is not" keeps the values. */
function carriedOver(condition, from, to) {
  const [isNot] = TESTS;
  if (from === IS && to === isNot) return { not: condition };
  if (from === isNot && to === IS) return condition.not;
  return to.blank ?? condition;
}

function alternativesRow({ condition }, onchange, features) {
  const blank = () => ({ "": [] });
  const options = rowsInput(condition, (filters) => onchange({ feature: OR, condition: filters }), {
    noun: "alternative",
    row: (filter, set) => filterInput(filter, set, features, false),
    adders: [["Add an alternative", blank]],
  });
  return h(".alternatives", h("span.muted", "At least one of these:"), options);
}

/** `features` maps each known feature's name to some of its values. */
export function filterInput(filter, onchange, features, offersAlternatives = true) {
  const onrows = (rows) => {
    const made = filterOf(rows);
    [...element.firstChild.children].forEach((row, place) => {
      const clash = isAlternatives(rows[place])
        ? "There can be only one set of alternatives."
        : `This cannot be combined with the earlier condition on “${rows[place].feature}”. Put the values in one.`;
      row.querySelector("input")?.setCustomValidity(made.clashes.includes(place) && rows[place].feature ? clash : "");
    });
    onchange(made.filter);
  };
  const adders = [["Add a condition", () => ({ feature: "", condition: [] })]];
  if (offersAlternatives) adders.push(["Add either/or", () => ({ feature: OR, condition: [{ "": [] }, { "": [] }] })]);
  const row = (given, set) => (isAlternatives(given) ? alternativesRow : conditionRow)(given, set, features);
  const element = rowsInput(rowsOf(filter), onrows, { noun: "condition", row, adders });
  return element;
}
