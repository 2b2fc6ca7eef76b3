// Sources: the webhooks and the feeds that keep a dataset current.
import { h } from "../core/dom.js";
import { heading } from "../core/parts.js";
import { empty } from "../core/states.js";
import { feedsCard } from "./feeds.js";
import { webhooksCard } from "./webhooks.js";

export function sourcesPage(context) {
  if (context.role !== "admin") {
    return empty("Sources need the admin key", h("p.muted", "Sign out, and sign in with it."));
  }
  return [
    heading("Sources", "Keep this dataset current from your shop, with no code of your own."),
    webhooksCard(context),
    feedsCard(context),
  ];
}
