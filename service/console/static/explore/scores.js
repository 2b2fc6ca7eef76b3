// What the scores of a user's list mean, which depends on the kind of model.
import { decimal, rounded } from "../core/format.js";
import { term } from "../core/parts.js";

const ONLY_ORDERS = "A score has no unit, and only orders this list: the higher, the sooner an item is shown.";

/** `model` is the record of the version that gave the reply, if one did. */
export function scoreMeaning({ items, source, model_version: version }, model) {
  if (!version || source !== "model") return ONLY_ORDERS;
  const [first, last] = [items[0], items.at(-1)];
  if (model.model === "grals" || model.params.form === "ratings") {
    return `A score is the rating that they are expected to give: about ${decimal(first.score, 1)} for the first item.`;
  }
  // Only weights that were learned from a replay make scores into log-odds.
  if (!model.metrics.replay || model.metrics.rule) return ONLY_ORDERS;
  const gaps = term("Only the gaps between scores mean something", "Scores are log-odds");
  const isRevenue = "price" in first.explanation.signals;
  const more = isRevenue ? "as much expected revenue" : "as likely to be chosen";
  const likely = isRevenue ? "as valuable" : "as likely";
  const times = Math.exp(first.score - last.score);
  const about = rounded(Number(times.toPrecision(2)));
  const example = ` Here the first item is about ${about} times ${likely} as the last.`;
  return [gaps, `: 0.7 more means about twice ${more}.`, times >= 1.1 && example];
}
