// Insights: what one model says of the whole dataset.
import { bars } from "../charts/bars.js";
import { heatMap } from "../charts/heat-map.js";
import { link } from "../core/address.js";
import { COMPONENTS, modelWords } from "../core/components.js";
import { h } from "../core/dom.js";
import { percent } from "../core/format.js";
import { card, field, heading, menu, term } from "../core/parts.js";
import { awaited, empty, nothing } from "../core/states.js";
import { recommends } from "../models/measures.js";
import { biases } from "./biases.js";
import { gains } from "./gains.js";

export function insightsPage({ api, query }) {
  return awaited(async () => {
    const models = (await api.get("/models")).models.filter(recommends);
    if (!models.length)
      return empty("Insights need a model", h("a.button.primary", { href: link("start") }, "Train one"));
    const wanted = query.get("version");
    const model = wanted
      ? models.find(({ version }) => String(version) === wanted)
      : (models.find(({ active }) => active) ?? models[0]);
    if (!model)
      return empty(
        `There is no version ${wanted} to look into`,
        h("a", { href: link("insights") }, "See the active one"),
      );
    const part = (name, draw) => awaited(async () => draw(await api.get(`/models/${model.version}/${name}`)));
    return [
      heading("Insights", "What the model has learnt about all users and items.", versionChooser(models, model)),
      h(
        ".columns",
        card(
          "What scores are made of",
          [
            term("How much each part weighs", "Each component's share of the scores' sum of squares"),
            " in the scores from taste. Other signals are not counted.",
          ],
          importance(model),
        ),
        card(
          "What features and links gained",
          "Against training without them, on interactions that were held back.",
          gains(model),
        ),
      ),
      card(
        "Which groups like which",
        "How much more, or less, a group of users scores a group of items than the two groups' averages suggest.",
        part("affinities", affinities),
      ),
      part("biases", biases),
    ];
  });
}

function versionChooser(models, shown) {
  const options = models.map(({ version, model, active }) => [
    version,
    `Version ${version}: ${modelWords(model)}${active ? " (active)" : ""}`,
  ]);
  const onchange = ({ target }) => location.assign(link("insights", { version: target.value }));
  return field("Model", menu(options, shown.version, { onchange }));
}

function importance({ components }) {
  const row = ({ name, label, meaning }) => ({
    label: [label, h("small.muted", meaning)],
    hint: name,
    to: components[name],
    text: percent(components[name]),
  });
  return h(
    ".described",
    bars(
      "Importance",
      COMPONENTS.map(row).sort((one, other) => other.to - one.to),
    ),
  );
}

function affinities({ user_groups: users, item_groups: items, affinities: values }) {
  if (users.length < 2 || items.length < 2) return nothing("This model has too few groups to compare.");
  return heatMap("Affinities", users, items, values);
}
