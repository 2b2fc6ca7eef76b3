// What features and links add to a model's quality, for known users and for newcomers.
import { bars } from "../charts/bars.js";
import { h } from "../core/dom.js";
import { counted, decimal, percent, signed } from "../core/format.js";
import { figures, term } from "../core/parts.js";
import { nothing } from "../core/states.js";

export function gains({ metrics: { gains: gained, ndcg, k, replay, cold_users: users, cold_items: items } }) {
  if (!gained) return nothing("Not measured for this model. A one-class model measures it, given enough data.");
  const quality = () => term("ranking quality", `NDCG@${k}`);
  const figure = (label, gain) => {
    if (!gain) return [label, "None", "For users with a history, they are not used or change nothing."];
    // After a replay `ndcg` is that of all the signals, on other questions, and the gain is no share of it.
    if (replay) return [label, signed(gain, 4), ["In ", quality(), ", of taste alone."]];
    const share = ndcg ? `, or ${percent(Math.abs(gain) / ndcg)} of the model's ${decimal(ndcg)}` : "";
    return [label, signed(gain, 4), ["In ", quality(), `${share}.`]];
  };
  return [
    figures([figure("Features", gained.features), figure("Friends and links", gained.graph)]),
    users?.users > 0 &&
      newcomers(
        term("Ranking quality for users with no history", `NDCG@${k}`),
        counted(users.users, "user"),
        users.ndcg,
        "Popularity",
        users.popularity.ndcg,
      ),
    // A list that holds all of the items finds every choice, whatever its order.
    items?.items > k &&
      newcomers(
        term("Choices found among items with no history", `Recall@${k}`),
        counted(items.items, "item"),
        items.recall,
        "Chance",
        items.chance.recall,
      ),
  ];
}

function newcomers(name, sample, score, rival, rivalScore) {
  const rows = [
    { label: "This model", to: score, text: decimal(score) },
    { label: rival, to: rivalScore, text: decimal(rivalScore), tone: "rest" },
  ];
  return h(
    "figure",
    h("figcaption", name, h("small.muted", `${sample}, placed by features and links alone`)),
    bars(name.textContent, rows),
  );
}
