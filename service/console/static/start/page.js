// Start: from a file to recommendations in four steps.
import { link } from "../core/address.js";
import { fill, h } from "../core/dom.js";
import { count, titleOf } from "../core/format.js";
import { card, figures, heading } from "../core/parts.js";
import { awaited, nothing } from "../core/states.js";
import { training } from "../models/training.js";
import { dropZone } from "./drop-zone.js";
import { healthCheck } from "./health.js";
import { KINDS } from "./kinds.js";
import { leftImports } from "./outcome.js";
import { recentImports } from "./recent.js";
import { fileReview } from "./review.js";

export function startPage(context) {
  const { api, canWrite, dataset } = context;
  const files = h(".stack");
  const trainer = h("", nothing("Training needs a file of interactions first."));
  let exists = Boolean(dataset);
  let trainable = false;

  const stored = awaited(async () => {
    if (!exists) return null;
    const { counts } = await api.get("");
    if (counts.interactions && !trainable) {
      trainable = true;
      fill(trainer, training(context, { onmodel: refresh }));
    }
    return figures(KINDS.map(({ label, table }) => [label, count(counts[table])]));
  });
  const sample = awaited(
    async () => (exists && (await firstRecommendations(api))) || nothing("They appear here once there is a model."),
  );
  const health = awaited(async () => (exists ? healthCheck(api) : nothing("The checks run once there is data.")));
  const refresh = () => {
    health.reload();
    sample.reload();
  };
  const onchange = () => {
    stored.reload();
    refresh();
  };
  const onimport = () => {
    exists = true;
    recent.look();
    onchange();
  };
  const recent = recentImports(context, (imports) => {
    exists ||= imports.some(({ status }) => status === "imported");
    const undone = imports.filter(({ status }) => status === "undone");
    for (const { import_id: id } of undone) files.querySelector(`[data-import="${id}"]`)?.remove();
    onchange();
  });
  files.append(...leftImports(context, onimport));
  const onfiles = (chosen) => files.append(...chosen.map((file) => fileReview(context, file, onimport)));

  return [
    heading(dataset ? "Start" : "Start with a file", "One file of who did what with which item is enough."),
    h(
      ".steps",
      card(
        "Add data",
        "Files of users, items and friendships are optional. They add titles, and help with newcomers.",
        stored,
        canWrite ? dropZone(onfiles) : nothing("This key can only read, so it cannot import."),
        files,
        recent,
      ),
      card("Check its health", null, health),
      card("Train a model", null, trainer),
      card("See recommendations", null, sample),
    ),
  ];
}

async function firstRecommendations(api) {
  const user = (await api.get("/interactions", { limit: 1 })).interactions[0]?.user_id;
  if (user === undefined) return null;
  const { items, model_version } = await api.get("/recommendations", { user_id: user, k: 3, explain: true });
  if (model_version === null) return null;
  const entry = (item) =>
    h(
      "li",
      h("a.name", { href: link("explore", { user, why: item.item_id }) }, titleOf(item)),
      h("p.muted", item.explanation.summary),
    );
  return [
    h("p", "For user ", h("strong", user), `, from version ${model_version}:`),
    items.length ? h("ul.tiles", items.map(entry)) : nothing("This user has already seen every item."),
    h(".row", h("a.button.primary", { href: link("explore", { user }) }, "Explore why")),
  ];
}
