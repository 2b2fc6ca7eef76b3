// Settings: every setting of the dataset, in groups that are saved one at a time.
import { GOALS } from "../core/components.js";
import { fill, h } from "../core/dom.js";
import { clearRemarks, formField, placeRemarks, refuse } from "../core/forms.js";
import { choiceInput, numberInput, pairsInput, switchInput, textInput } from "../core/inputs.js";
import { setAtStake } from "../core/leaving.js";
import { badge, card, heading } from "../core/parts.js";
import { saveSettings } from "../core/settings.js";
import { attempt, awaited } from "../core/states.js";
import { scheduleForm } from "../models/schedule.js";
import { deletionCard } from "./deletion.js";
import { meaningsInput, seenTypesInput, typeBox, typesInput } from "./event-types.js";

const number =
  (attributes) =>
  (value, onchange, { label }) =>
    numberInput(value, onchange, { "aria-label": label, ...attributes });

const EVENTS = [
  {
    path: "goal",
    label: "What personal lists aim at",
    help: "One model serves all three, so a change needs no training.",
    control: (value, onchange, { label }) => choiceInput(GOALS, value, onchange, { "aria-label": label }),
  },
  {
    path: "event_meanings",
    label: "What each kind of event means",
    help: "Common names are known, and any other is guessed to be like a play. A change holds for stored events too.",
    control: (value, onchange, { dataset }) => meaningsInput(value, onchange, dataset),
  },
  {
    path: "event_weights",
    label: "How much each kind of event counts",
    help: "Training learns this for the kinds that are not listed. With 0 the item is only seen, and below 0 it is disliked.",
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
    help: "Automatic follows the data: an item stays in if people come back to such an item. A dislike always takes it out.",
    control: (value, onchange, { types }) => seenTypesInput(value, onchange, types, "Automatic"),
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

const LANGUAGES = `arabic armenian basque catalan czech danish dutch english estonian finnish french german greek hindi
  hungarian indonesian irish italian lithuanian nepali norwegian persian polish portuguese romanian
  russian serbian spanish swedish tamil turkish`.split(/\s+/);

const SEARCH = [
  {
    path: "language",
    label: "Language of the items",
    help: "It tells which words are forms of one word.",
    control: (value, onchange, { label }) => {
      const options = LANGUAGES.map((name) => [name, name[0].toUpperCase() + name.slice(1)]);
      return choiceInput([[null, "Automatic"], ...options], value, onchange, { "aria-label": label });
    },
  },
  {
    path: "search_weights",
    label: "How much a word counts in each feature",
    help: "A title counts 1, and 0 leaves a feature out. Web pages can search any other that you name here.",
    control: (value, onchange) =>
      pairsInput(value, onchange, {
        noun: "feature",
        name: { "aria-label": "Feature", required: true },
        between: "counts",
        value: (weight, set) => numberInput(weight, set, { "aria-label": "Share", min: 0, max: 1, required: true }),
        blank: 0.5,
      }),
  },
  {
    path: "text_model",
    label: "Model of meaning",
    help: "With one, “couch” finds a sofa. Give its name on the Hugging Face hub, or a folder. It needs the admin key.",
    control: (value, onchange, { label }) =>
      textInput(value ?? "", (name) => onchange(name.trim() || null), { "aria-label": label, placeholder: "None" }),
  },
];

const RESULTS = [
  {
    path: "attribution_days",
    label: "Days for which a list gets the credit",
    help: "After a response to a list, later events on the item count for it too. A verdict waits as long for each user.",
    control: number({ above: 0, required: true }),
  },
  {
    path: "keep_impressions_days",
    label: "Days to remember what was shown",
    help: "Results go back no further than this. Lowering it deletes older ones, and needs the admin key.",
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

const RETENTION = [
  {
    path: "keep_events_days",
    label: "Days to keep events",
    help: "Older ones are deleted, but none that was imported without a time. Lowering it needs the admin key.",
    control: number({ min: 1, step: 1, placeholder: "For ever" }),
  },
  {
    path: "keep_anonymous_days",
    label: "Days to keep a visitor who has not come back",
    help: "Someone who never signed in is then deleted, with their events. Lowering it needs the admin key.",
    control: number({ min: 1, step: 1, placeholder: "For ever" }),
  },
];

export function settingsPage({ api, canWrite, role }) {
  return awaited(async () => {
    const dataset = await api.get("");
    const group = (title, fields) => card(title, null, settingsForm(fields, { api, canWrite, dataset }));
    const lead = canWrite ? "Hover over a setting to see its name in the API." : "This key can only read them.";
    return [
      heading("Settings", lead),
      h(
        ".columns",
        h(
          ".stack",
          group("What events mean", EVENTS),
          group("How reasons are worded", REASONS),
          group("Search", SEARCH),
        ),
        h(
          ".stack",
          group("Results and web pages", RESULTS),
          card("Retraining", null, scheduleForm(api, dataset.settings.schedule, canWrite)),
          group("Old models", MODELS),
          group("Old data", RETENTION),
          role === "admin" && deletionCard(api, dataset.name),
        ),
      ),
    ];
  });
}

/** Sends only what was changed, so that it cannot undo what somebody else has set meanwhile. */
function settingsForm(fields, { api, canWrite, dataset }) {
  const types = dataset.event_types.map(({ type }) => type).filter(Boolean);
  const controls = [];
  const changes = new Map();
  const known = structuredClone(dataset.settings);
  const labels = Object.fromEntries(fields.map(({ path, label }) => [path, label]));
  const outlet = h("");
  const saved = h("span", { role: "status" });
  const guardChanges = () => {
    const unsaved = [...changes.keys()].map((path) => `“${labels[path]}” is not saved.`);
    setAtStake(form, unsaved.join(" "));
  };
  const draw = (field) => {
    const onchange = (value) => {
      changes.set(field.path, value ?? null);
      fill(saved);
      guardChanges();
    };
    controls.push(field.control(dataset.settings[field.path], onchange, { dataset, types, label: field.label }));
    return formField(field, controls.at(-1));
  };
  const onsubmit = attempt(outlet, async () => {
    clearRemarks(form);
    const sent = new Map(changes);
    const saving = saveSettings(api, Object.fromEntries(sent), known, labels);
    const latest = await saving.catch((error) => refuse(form, error));
    if (!latest) return;
    placeRemarks(form, latest.warnings, "warn");
    for (const control of controls) control.show?.(latest);
    for (const [name, value] of sent) if (changes.get(name) === value) changes.delete(name);
    guardChanges();
    if (!changes.size) fill(saved, badge("Saved", "good"));
  });
  const save = canWrite && h(".row", h("button", "Save"), saved);
  const form = h("form", { onsubmit }, h("fieldset.stack", { disabled: !canWrite }, fields.map(draw), outlet, save));
  return form;
}
