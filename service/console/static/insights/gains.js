// What features and links add to a model's quality: for newcomers, and for users with a history.
import { bars } from "../charts/bars.js";
import { h } from "../core/dom.js";
import { counted, decimal, signed } from "../core/format.js";
import { term } from "../core/parts.js";
import { nothing } from "../core/states.js";
import { lead } from "./findings.js";

/** A comparison on fewer users, or a smaller difference, may well be chance. */
const MIN_USERS = 30;
const MIN_RATIO = 1.2;
const MIN_GAIN = 0.005;

export function gains({ metrics: { gains: gained, k, cold_users: users, cold_items: items } }) {
  if (!gained) return nothing("Not measured for this model. A one-class model measures it, given enough data.");
  const newcomers = [
    users?.users > 0 && {
      who: "For a new user",
      name: term("Ranking quality for users with no history", `NDCG@${k}`),
      sample: counted(users.users, "user"),
      users: users.users,
      score: users.ndcg,
      rival: { label: "Popularity", words: "showing what is popular", score: users.popularity.ndcg },
    },
    // A list that holds all of the items finds every choice, whatever its order.
    items?.items > k && {
      who: "For a new item",
      name: term("Choices found among items with no history", `Recall@${k}`),
      sample: counted(items.items, "item"),
      users: items.users,
      score: items.recall,
      rival: { label: "Chance", words: "chance", score: items.chance.recall },
    },
  ].filter(Boolean);
  if (!newcomers.length && !gained.features && !gained.graph) {
    return nothing("No gain was measured: the model has no features or links that it uses, or too little data.");
  }
  return [newcomers.map((each) => [lead(verdict(each)), chart(each)]), lead(withHistory(gained, k))];
}

function verdict({ who, users, score, rival }) {
  if (users < MIN_USERS) return `${who}, too few were tested to tell what features and links do.`;
  if (score * MIN_RATIO < rival.score) return `${who}, features and links do worse than ${rival.words}.`;
  if (score <= MIN_RATIO * rival.score) return `${who}, features and links do about as well as ${rival.words}.`;
  const how = rival.score ? `${decimal(score / rival.score, 1)} times as well as` : "better than";
  return `${who}, features and links do ${how} ${rival.words}.`;
}

function chart({ name, sample, score, rival }) {
  const rows = [
    { label: "This model", to: score, text: decimal(score) },
    { label: rival.label, to: rival.score, text: decimal(rival.score), tone: "rest" },
  ];
  const caption = h(
    "figcaption",
    name,
    h("small.muted", `${sample}, held back and placed by features and links alone`),
  );
  return h("figure", caption, bars(name.textContent, rows));
}

function withHistory({ features, graph }, k) {
  const start = "Once a user has a history, ";
  if (!features && !graph) return `${start}their lists rest on that, and features and links add nothing more.`;
  const effect = (gain) => {
    if (!gain) return "add nothing";
    const words = Math.abs(gain) < MIN_GAIN ? "make little difference" : gain > 0 ? "help" : "do harm";
    return `${words} (${signed(gain, 4)})`;
  };
  const quality = term("ranking quality", `NDCG@${k} of taste alone, against training without them`);
  return [start, `features ${effect(features)}, and friends and links ${effect(graph)}, going by `, quality, "."];
}
