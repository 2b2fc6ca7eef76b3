// The kinds of file, and the fields that each has.

const edge = ["source", "target", "weight"];

export const KINDS = [
  [
    "interactions",
    "Interactions",
    [
      ...["user_id", "item_id", "type", "weight", "rating", "timestamp"],
      ...["basket_id", "revenue", "currency", "event_id", "query"],
    ],
  ],
  ["users", "Users", ["user_id", "ignored", "features"]],
  [
    "items",
    "Items",
    ["item_id", "title", "parent_id", "hidden", "available", "available_from", "available_until", "features"],
  ],
  ["user-edges", "Friendships", edge],
  ["item-edges", "Item links", edge],
].map(([name, label, fields]) => ({ name, label, fields, table: name.replace("-", "_") }));

export const kindNamed = (name) => KINDS.find((kind) => kind.name === name);

export const FIELD_LABELS = {
  user_id: "User id",
  item_id: "Item id",
  type: "Event type",
  weight: "Weight",
  rating: "Rating",
  timestamp: "Time",
  basket_id: "Order or visit",
  revenue: "Revenue",
  currency: "Currency",
  event_id: "Event id",
  query: "Search",
  title: "Title",
  parent_id: "Product id",
  hidden: "Hidden",
  available: "Available",
  available_from: "Available from",
  available_until: "Available until",
  ignored: "Staff or robot",
  source: "One end",
  target: "Other end",
  features: "Features in JSON",
};
