// The nine components of a score, from the most general to the most personal, in plain words.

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
