// The API's terms in a shop's words: the signals, the kinds of model, and the nine components of a score.

const SIGNALS = new Map([
  ["taste", ["Their taste", "What users with a like history, friends and features choose"]],
  ["sequence", ["What comes next", "What people go on to after the items in this history"]],
  ["trend", ["What is popular", "How many people choose the item, lately and over all time"]],
  ["repeat", ["Coming back to it", "How likely they are to return to an item of their own"]],
  ["text", ["Similar wording", "How like the item's title and text are to those in their history"]],
  ["query", ["Matches the search", "How well the item fits the words typed, and what others chose after typing them"]],
  ["fatigue", ["Shown before", "What is taken off because they saw the item on earlier visits, and passed it over"]],
  ["rules", ["Your boosts", "What your boosts add, or take away"]],
  ["price", ["Its price", "The logarithm of the price, which the goal of revenue adds"]],
]);

/** The hint begins with the API's key. A signal that has no words here goes by that key. */
export function signalOf(name) {
  const [label, meaning] = SIGNALS.get(name) ?? [name];
  return { label, hint: meaning ? `${name}: ${meaning}` : name };
}

const MODELS = new Map([
  ["one-class", "Ranked lists"],
  ["omic", "Ratings or lists, by group"],
  ["grals", "Ratings, with friends and links"],
  ["joint-completion", "Missing features"],
]);

export const MODEL_KINDS = [...MODELS.keys()];

export const modelWords = (kind) => MODELS.get(kind) ?? kind;

/** From the most general to the most personal. */
export const COMPONENTS = [
  ["global", "Overall average", "The mean score over all users and items"],
  ["item_group", "Appeal of its group", "How the item's group does with everyone"],
  ["item", "Its own appeal", "How the item does with everyone, beyond its group"],
  ["user_group", "Their group's keenness", "How highly the user's group scores everything"],
  ["group_affinity", "Their group likes its group", "How the two groups get on, beyond their averages"],
  ["user_group_item", "Their group likes it", "What the user's group thinks of this very item"],
  ["user", "Their own keenness", "How far the user scores above their group"],
  ["user_item_group", "They like its group", "The user's own leaning to the item's group"],
  ["personal_match", "Personal match", "What is particular to this user and this item"],
].map(([name, label, meaning]) => ({ name, label, meaning }));

export const GOALS = [
  ["engagement", "The next event of any kind"],
  ["purchase", "What people go on to buy"],
  ["revenue", "What they buy, times its price"],
];
