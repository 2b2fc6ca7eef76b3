// One user, or a made-up visitor: their history beside their recommendations.
import { h } from "../core/dom.js";
import { counted } from "../core/format.js";
import { heading } from "../core/parts.js";
import { historyCard } from "./history.js";
import { recommendationsCard } from "./recommendations.js";
import { featureList, readRecord, userLinks } from "./records.js";
import { WhatIf } from "./what-if.js";

const FRIENDS = 200;

export async function userView({ api, query }) {
  const whatIf = new WhatIf(query);
  const id = whatIf.user;
  const [user, friends] = id ? await Promise.all([readRecord(api, "user", id), friendList(api, id)]) : [];
  const lead = id
    ? !user && "Nothing is stored under this id."
    : "Add items to their history, and watch the list change.";
  return [
    heading(id ? `User ${id}` : "A new visitor", lead, user && featureList(user)),
    h(".beside", h(".stack", historyCard(api, whatIf), friends), recommendationsCard(api, whatIf)),
  ];
}

async function friendList(api, id) {
  const { edges, next_cursor } = await api.get("/user-edges", { source: id, limit: FRIENDS });
  const ids = edges.map(({ source, target }) => (source === id ? target : source));
  const summary = h("summary", next_cursor && "The first ", counted(ids.length, "friend"));
  return ids.length > 0 && h("details.card", summary, userLinks(ids));
}
