// The measures in a model's record, each beside that of the simple rule that it has to beat.
import { decimal, percent } from "../core/format.js";

const MEASURES = [
  ["ndcg", "NDCG", "Whether held-back items come near the top", decimal],
  ["recall", "Recall", "The share of held-back items that are listed", decimal],
  ["precision", "Precision", "The share of listed items that were held back", decimal],
  ["map", "MAP", "Precision, averaged over the places of the hits", decimal],
  ["coverage", "Coverage", "The share of the catalogue that is ever listed", percent],
  ["novelty", "Novelty", "How little known the listed items are, in bits", (bits) => decimal(bits, 1)],
  ["rmse", "RMSE", "The typical error of a rating. Lower is better", decimal],
  ["spearman", "Spearman", "Whether ratings come out in the right order", decimal],
];

export const recommends = ({ model }) => model !== "joint-completion";

/** The first is the headline. There are none if the model was not measured. */
export function measuresOf({ metrics }) {
  const [rival, rivals] = metrics.popularity ? ["Popularity", metrics.popularity] : ["Item's mean", metrics.baseline];
  return MEASURES.filter(([name]) => Number.isFinite(metrics[name]) && Number.isFinite(rivals?.[name])).map(
    ([name, label, meaning, format]) => ({
      label: metrics.k ? `${label}@${metrics.k}` : label,
      value: metrics[name],
      rivalValue: rivals[name],
      meaning,
      format,
      rival,
    }),
  );
}
