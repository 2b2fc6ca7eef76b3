// Insights: what the events say that a shop can act on, and then what one model has learnt.
import { link, remember } from "../core/address.js";
import { modelWords } from "../core/components.js";
import { h } from "../core/dom.js";
import { card, field, heading, menu } from "../core/parts.js";
import { awaited, nothing } from "../core/states.js";
import { recommends } from "../models/measures.js";
import { biases } from "./biases.js";
import { findings } from "./findings.js";
import { gains } from "./gains.js";
import { affinities, importance } from "./taste.js";

const PERIODS = [1, 7, 30, 90];
const USUAL_DAYS = 7;

export function insightsPage({ api, query }) {
  const chosen = {
    days: PERIODS.find((days) => String(days) === query.get("days")) ?? USUAL_DAYS,
    version: query.get("version"),
  };
  const choose = (changes, part) => {
    remember(Object.assign(chosen, changes));
    part.reload();
  };
  const found = awaited(async () => {
    const { days } = chosen;
    return findings(await api.get("/findings", { days }), days);
  });
  const learnt = awaited(() => modelSection(api, chosen.version, (version) => choose({ version }, learnt)));
  // A link to one version is about its model, which is below the findings.
  if (chosen.version) Promise.all([found.loaded, learnt.loaded]).then(() => learnt.scrollIntoView());
  const periods = PERIODS.map((days) => [days, days === 1 ? "1 day" : `${days} days`]);
  const onchange = ({ target }) => choose({ days: Number(target.value) }, found);
  const period = field("Period", menu(periods, chosen.days, { onchange }));
  return [heading("Insights", "What people's events say that you can act on.", period), found, learnt];
}

async function modelSection(api, wanted, onchoose) {
  const models = (await api.get("/models")).models.filter(recommends);
  const model = wanted
    ? models.find(({ version }) => String(version) === wanted)
    : (models.find(({ active }) => active) ?? models[0]);
  const title = h(".heading.section", h("h2", "What the model has learnt"), model && chooser(models, model, onchoose));
  if (!models.length) return [title, nothing("There is no model yet. ", h("a", { href: link("start") }, "Train one."))];
  if (!model) {
    const active = h("a", { href: link("insights") }, "See the active one.");
    return [title, nothing(`There is no version ${wanted} to look into. `, active)];
  }
  const part = (name, draw) => awaited(async () => draw(await api.get(`/models/${model.version}/${name}`)));
  return [
    title,
    h(
      ".columns",
      card("What scores are made of", null, importance(model)),
      card("What features and links gained", null, gains(model)),
    ),
    card("Which groups like which", null, part("affinities", affinities)),
    card("Which items appeal, and which users are keen", null, part("biases", biases)),
  ];
}

function chooser(models, shown, onchoose) {
  const options = models.map(({ version, model, active }) => [
    version,
    `Version ${version}: ${modelWords(model)}${active ? " (active)" : ""}`,
  ]);
  const onchange = ({ target }) => onchoose(target.value);
  return field("Model", menu(options, shown.version, { key: "version", onchange }));
}
