// A length of time, such as "7d", as a number and a unit.
import { h } from "../core/dom.js";
import { choiceInput, numberInput } from "../core/inputs.js";

const DURATION = /^(\d+(?:\.\d+)?)([smhdwy])$/;
const UNITS = Object.entries({ s: "seconds", m: "minutes", h: "hours", d: "days", w: "weeks", y: "years" });

export const isDuration = (text) => DURATION.test(text);

export function durationInput(text, onchange, required) {
  const [, amount, unit = "d"] = DURATION.exec(text ?? "") ?? [];
  const parts = { amount, unit };
  const set = (name) => (value) => {
    parts[name] = value;
    onchange(parts.amount === undefined ? undefined : `${parts.amount}${parts.unit}`);
  };
  return h(
    ".controls",
    numberInput(amount, set("amount"), { "aria-label": "How long", above: 0, required }),
    choiceInput(UNITS, unit, set("unit"), { "aria-label": "Unit" }),
  );
}
