// Settings: every setting of the dataset, in groups that are saved one at a time.
import { fill, h } from "../core/dom.js";
import { clearRemarks, formField, refuse } from "../core/forms.js";
import { numberInput, pairsInput, switchInput, textInput } from "../core/inputs.js";
import { badge, card, heading } from "../core/parts.js";
import { sampleEventTypes } from "../core/samples.js";
import { attempt, awaited } from "../core/states.js";
import { scheduleForm } from "../models/schedule.js";
import { seenTypesInput, typesInput } from "./event-types.js";

const number =
  (attributes) =>
  (value, onchange, { label }) =>
    numberInput(value, onchange, { "aria-label": label, ...attributes });

const typeBox = (suggestions) => ({ "aria-label": "Event type", placeholder: "No type", suggestions });

const EVENTS = [
  {
    path: "event_weights",
    label: "How much each kind of event counts",
    help: "A kind that is not listed counts 1. With 0 the item is only seen. Below 0 it is disliked, and never offered again.",
    control: (value, onchange, { types }) =>
      pairsInput(value, onchange, {
        noun: "weight",
        name: typeBox(types),
        between: "counts",
        value: (weight, set) => numberInput(weight, set, { "aria-label": "Weight", required: true }),
        blank: 1,
      }),
  },
  {
    path: "min_rating",
    label: "Lowest rating that means a like",
    help: "An item rated lower counts as seen, not liked.",
    control: number({ placeholder: "Any" }),
  },
  {
    path: "seen_types",
    label: "What takes an item out of a user's lists",
    help: "Name only purchases, and an item that was just viewed can still be offered.",
    control: (value, onchange, { types }) => seenTypesInput(value, onchange, types, "Any event"),
  },
];

const REASONS = [
  {
    path: "event_verbs",
    label: "Words for your events",
    help: "As in “Because you rented…”. Common kinds, such as purchase and view, need none.",
    control: (value, onchange, { types }) =>
      pairsInput(value, onchange, {
        noun: "word",
        name: typeBox(types),
        between: "reads as",
        value: (verb, set) => textInput(verb, set, { "aria-label": "Word", placeholder: "rented", required: true }),
        blank: "",
      }),
  },
  {
    path: "name_friends",
    label: "Friends",
    control: (value, onchange) => switchInput("A reason may name the friend that it comes from", value, onchange),
  },
];

const RESULTS = [
  {
    path: "attribution_days",
    label: "Days for which a list gets the credit",
    help: "After a user responds to an item in a list, their later events on it count for that list too.",
    control: number({ min: 0, required: true }),
  },
  {
    path: "keep_impressions_days",
    label: "Days to remember what was shown",
    help: "Results go back no further than this.",
    control: number({ min: 1, step: 1, required: true }),
  },
  {
    path: "public_event_types",
    label: "Events that a web page may send",
    help: "Anyone can read a public key, so send purchases from your server.",
    control: (value, onchange, { types }) => typesInput(value, onchange, types),
  },
];

const MODELS = [
  {
    path: "keep_models",
    label: "Versions to keep",
    help: "You can roll back to any of them. A version that is in use is always kept.",
    control: number({ min: 1, step: 1, required: true }),
  },
];

export function settingsPage({ api, canWrite }) {
  return awaited(async () => {
    const [{ settings }, types] = await Promise.all([api.get(""), sampleEventTypes(api)]);
    const group = (title, fields) => card(title, null, settingsForm(fields, { api, canWrite, settings, types }));
    const lead = canWrite ? "Hover over a setting to see its name in the API." : "This key can only read them.";
    return [
      heading("Settings", lead),
      h(
        ".columns",
        h(".stack", group("What events mean", EVENTS), group("How reasons are worded", REASONS)),
        h(
          ".stack",
          group("Results and web pages", RESULTS),
          card("Retraining", null, scheduleForm(api, settings.schedule, canWrite)),
          group("Old models", MODELS),
        ),
      ),
    ];
  });
}

/** Sends only what was changed, so that it cannot undo what somebody else has set meanwhile. */
function settingsForm(fields, { api, canWrite, settings, types }) {
  const changes = new Map();
  const outlet = h("");
  const saved = h("span", { role: "status" });
  const draw = (field) => {
    const onchange = (value) => {
      changes.set(field.path, value ?? null);
      fill(saved);
    };
    return formField(field, field.control(settings[field.path], onchange, { types, label: field.label }));
  };
  const onsubmit = attempt(outlet, async () => {
    clearRemarks(form);
    const sent = new Map(changes);
    await api.patch(Object.fromEntries(sent)).catch((error) => refuse(form, error));
    for (const [name, value] of sent) if (changes.get(name) === value) changes.delete(name);
    if (!changes.size) fill(saved, badge("Saved", "good"));
  });
  const save = canWrite && h(".row", h("button", "Save"), saved);
  const form = h("form", { onsubmit }, h("fieldset.stack", { disabled: !canWrite }, fields.map(draw), outlet, save));
  return form;
}
