// The measures in a model's record, each beside that of the simple rule that it has to beat.
import { decimal, percent } from "../core/format.js";

/** Each is its key, a shop's words, the exact term, its meaning and its format. */
const MEASURES = [
  ["ndcg", "Ranking quality", "NDCG", "Whether held-back items come near the top", decimal],
  ["recall", "Choices found", "Recall", "The share of held-back items that are listed", decimal],
  ["precision", "Hits in the list", "Precision", "The share of listed items that were held back", decimal],
  ["map", "Early hits", "MAP", "Hits in the list, counting most near the top", decimal],
  ["coverage", "Catalogue shown", "Coverage", "The share of the catalogue that is ever listed", percent],
  ["novelty", "Discovery", "Novelty", "How little known the listed items are, in bits", (bits) => decimal(bits, 1)],
  ["rmse", "Rating error", "RMSE", "The typical error of a rating. Lower is better", decimal],
  ["spearman", "Order of ratings", "Spearman", "Whether ratings come out in the right order", decimal],
];

/** The words for a measure's key, which may have a cut-off, as "ndcg@20" has. */
export const measureWords = (key) => MEASURES.find(([name]) => key.toLowerCase().startsWith(name))?.[1] ?? key;

export const recommends = ({ model }) => model !== "joint-completion";

/** The first is the headline. There are none if the model was not measured. */
export function measuresOf({ metrics }) {
  const [rival, rivals] = metrics.popularity ? ["Popularity", metrics.popularity] : ["Item's mean", metrics.baseline];
  return MEASURES.filter(([name]) => Number.isFinite(metrics[name]) && Number.isFinite(rivals?.[name])).map(
    ([name, label, exact, meaning, format]) => ({
      label,
      exact: metrics.k ? `${exact}@${metrics.k}` : exact,
      value: metrics[name],
      rivalValue: rivals[name],
      meaning,
      format,
      rival,
    }),
  );
}
