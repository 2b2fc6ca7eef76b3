// How well a model predicted what came next, beside the simple rules, and which signals it kept.
import { bars } from "../charts/bars.js";
import { signalOf } from "../core/components.js";
import { h } from "../core/dom.js";
import { counted, decimal } from "../core/format.js";
import { term } from "../core/parts.js";

const RULES = {
  popularity: "Popularity",
  bestsellers: "Bestsellers",
  trending: "Trending",
  own_items: "Own items again",
  open_items: "Own carts and views",
};
const GOALS = { purchase: "What was bought within a week", revenue: "What was bought within a week, by its price" };
/** In standard errors. A smaller gap to the best rule is called a tie. */
const CLEAR_GAP = 2;

/** The model's figure and then each rule's, as the rows of a bar chart. */
export function replayRows({ ndcg, rules, trending_half_life: halfLife = "3 days" }) {
  const hints = {
    popularity: "What most people have chosen, over all time",
    trending: `What most people have chosen lately, with a half-life of ${halfLife}`,
    own_items: "The user's own items, and then what is trending",
    bestsellers: "What most people have bought in the last month or so",
    open_items: "What the user has put in the cart or viewed and not bought, and then the bestsellers",
  };
  const measured = Object.keys(RULES).filter((name) => Number.isFinite(rules[name]));
  return [
    { label: "This model", to: ndcg, text: decimal(ndcg) },
    ...measured.map((name) => ({
      label: RULES[name],
      hint: hints[name],
      to: rules[name],
      text: decimal(rules[name]),
      tone: "rest",
    })),
  ];
}

export function replayFigure(model) {
  const { replay, signals } = model.metrics;
  const note = replay && [
    term("How near the top the next choice came", `NDCG@${replay.k}`),
    `, from 0 to 1, at ${counted(replay.moments, "moment")} near the end of the data.`,
  ];
  return h(
    "figure.replay",
    h("figcaption", "What came next, beside simple rules", note && h("small.muted", note)),
    replay && bars("Replay", replayRows(replay)),
    h("p", replay ? verdict(model.metrics) : whyNoReplay(model), !model.decisions.length && servedRule(model.metrics)),
    signals && h("p.muted", "Signals in use: ", signalList(signals), "."),
  );
}

/** One figure for each goal other than engagement that was measured. */
export function goalFigures({ metrics }) {
  return Object.entries(metrics.goals ?? {}).map(([goal, replay]) =>
    h(
      "figure.replay",
      h(
        "figcaption",
        `The goal ${goal}, beside its simple rules`,
        h("small.muted", term(GOALS[goal], `NDCG@${replay.k}`), `, at ${counted(replay.moments, "moment")}.`),
      ),
      bars(`The goal ${goal}`, replayRows(replay)),
      h("p", verdict({ replay })),
    ),
  );
}

function verdict({ replay }) {
  const [, ...rules] = replayRows(replay);
  const best = rules.reduce((one, other) => (other.to > one.to ? other : one));
  const gap = replay.ndcg - best.to;
  const standing =
    Math.abs(gap) <= CLEAR_GAP * replay.standard_error ? "about as well as" : gap > 0 ? "better than" : "worse than";
  return `This model did ${standing} the best simple rule, “${best.label}”.`;
}

function whyNoReplay({ model, params, metrics }) {
  if (model !== "one-class" || params.user_vectors === false) return "Not replayed: this kind of model ignores order.";
  if (params.use_time === undefined)
    return "Not replayed: this model is older than replays. Train again to get one, if the events have times.";
  if (!params.use_time) return "Not replayed: its job said to ignore times.";
  if (!metrics.signals) return "Not replayed, as it was not measured.";
  return "Not replayed: the events have no times, or too few that tell what came next.";
}

/** For a record that does not say so among its own decisions. */
function servedRule({ rule, signals }) {
  const isImpersonal = signals?.length === 1 && signals[0] === "trend";
  return (Boolean(rule) || isImpersonal) && " Nothing personal clearly helped, so it serves a simple rule.";
}

function signalList(names) {
  return names.map(signalOf).map(({ label, hint }, place) => [place > 0 && ", ", term(label.toLowerCase(), hint)]);
}
