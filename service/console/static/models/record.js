// One version in full: its measures, training curves, timings and parameters.
import { bars } from "../charts/bars.js";
import { curve } from "../charts/plots.js";
import { link } from "../core/address.js";
import { h } from "../core/dom.js";
import { bytes, counted, decimal, duration } from "../core/format.js";
import { card, facts, table, term } from "../core/parts.js";
import { nothing } from "../core/states.js";
import { measuresOf, measureWords, recommends } from "./measures.js";
import { goalFigures, replayFigure } from "./replay.js";

const STAGES = { load: "Loading", tune: "Tuning and measuring", fit: "Learning", publish: "Publishing" };

export function modelRecord(model) {
  const { version, seconds, params, gate } = model;
  const timings = Object.entries(STAGES).map(([stage, label]) => [label, duration(seconds[stage])]);
  const given = Object.entries(params).filter(([, value]) => value !== null);
  return card(
    `Version ${version} in detail`,
    recommends(model) && h("a", { href: link("insights", { version }) }, "See what it has learnt"),
    gate && verdict(gate),
    decisions(model),
    recommends(model) && replayFigure(model),
    goalFigures(model),
    h(".columns", recommends(model) ? measures(model) : completionErrors(model), h(".stack", curves(model))),
    facts([...timings, ["Size", bytes(model.size_bytes)], ["Job", model.job_id]]),
    h("details", h("summary", "Parameters"), facts(given)),
  );
}

function verdict({ passed, measure, users, candidate, active }) {
  const scores = `was ${decimal(candidate)} against the active model's ${decimal(active)}, on ${counted(users, "user")}`;
  const outcome = passed ? "put it to use" : "left it unused";
  return h(
    ".notice",
    { class: !passed && "warn" },
    h("span", term(measureWords(measure), measure), ` ${scores}, so the schedule ${outcome}.`),
  );
}

function decisions({ decisions: sentences, params }) {
  const weights = Object.entries(params.meaning_weights ?? {});
  const row = ([meaning, weight]) => ({ label: meaning, to: weight, text: decimal(weight, 1) });
  const caption = h(
    "figcaption",
    term("How much each meaning counts", "meaning_weights"),
    h("small.muted", "A weight in Settings overrides this for its kind of event."),
  );
  return [
    sentences.length > 0 &&
      h(
        "figure.decisions",
        h("figcaption", term("What training decided", "decisions")),
        sentences.map((sentence) => h("p", sentence)),
      ),
    weights.length > 0 && h("figure.weights", caption, bars("Weights of the meanings", weights.map(row))),
  ];
}

function measures(model) {
  const found = measuresOf(model);
  if (!found.length)
    return nothing("Not measured: there was too little data to hold some back, or the job said not to.");
  const row = ({ label, exact, meaning, value, rivalValue, format }) => [
    [term(label, exact), h("small.muted", meaning)],
    h("strong", format(value)),
    format(rivalValue),
  ];
  return table("Measures", ["Measure", "Model", found[0].rival], found.map(row));
}

function completionErrors({ metrics }) {
  const rows = ["users", "items"].flatMap((side) =>
    Object.entries(metrics[side]?.attributes ?? {}).map(([name, { error, baseline }]) => [
      [name, h("small.muted", side)],
      h("strong", decimal(error)),
      decimal(baseline),
    ]),
  );
  return table("Errors", ["Feature", "Error", "Of a constant guess"], rows);
}

function curves({ curves: { objective, trials } }) {
  if (!objective?.length && !trials?.length) return nothing("This model kept no training curves.");
  const figure = (caption, note, plot) => h("figure", h("figcaption", caption, h("small.muted", note)), plot);
  return [
    objective?.length > 0 &&
      figure(
        term("Error while learning", "The training objective after each sweep"),
        "It flattens when there is no more to learn.",
        curve("Error while learning", "Pass", objective),
      ),
    trials?.length > 0 &&
      figure(
        term("Settings tried", "The validation score of each tuning trial"),
        "How well each did on held-back events.",
        curve("Settings tried", "Try", trials),
      ),
  ];
}
