// Placements: the saved lists that pages ask for by name, and the way into the builder.
import { link } from "../core/address.js";
import { announce, h } from "../core/dom.js";
import { counted } from "../core/format.js";
import { badge, card, confirmed, heading, table } from "../core/parts.js";
import { attempt, awaited, empty, nothing } from "../core/states.js";
import { builder, placementPath } from "./builder.js";
import { rowsOf } from "./filters.js";
import { isSame } from "./saving.js";
import { strategyOf } from "./strategies.js";

export function placementsPage(context) {
  const { api, query } = context;
  if (query.has("new")) return awaited(() => builder(context, null));
  if (!query.has("name")) return overview(context);
  return awaited(async () => {
    const name = query.get("name");
    const placement = (await api.get("/placements")).placements.find((each) => each.name === name);
    if (placement) return builder(context, placement);
    return empty(`There is no placement “${name}”`, h("a", { href: link("placements") }, "See them all"));
  });
}

function overview({ api, canWrite, role }) {
  const outlet = h("");
  const list = awaited(async () => {
    const { placements } = await api.get("/placements");
    if (!placements.length) return nothing("None yet. Most shops begin with one for the home page.");
    return table("Placements", ["Name", "Shows", "Notes", ""], placements.map(row));
  });

  function row(placement) {
    const { name, request, variants, public: isPublic } = placement;
    const onclick = attempt(outlet, async () => {
      const effect = h("p", "Pages that ask for it get an error from then on, and its results are lost.");
      const { reply: current, tag } = await api.getTagged(placementPath(name));
      const doubt = !isSame(current, placement) && h("p", "It was changed elsewhere after you opened this list.");
      if (!(await confirmed(`Delete “${name}”?`, "Delete", doubt, effect))) return;
      await api.delete(placementPath(name), tag);
      announce(`“${name}” is deleted.`);
      await list.reload();
    });
    return [
      h("a", { href: link("placements", { name }) }, name),
      [strategyOf(request).label, h("small.muted", rules(request))],
      h(".row", isPublic && badge("Public"), variants.length > 0 && badge("Experiment", "good")),
      h(
        ".row.end",
        h("a.button", { href: link("results", { placement: name }), "aria-label": `Results of ${name}` }, "Results"),
        role === "admin" && h("button", { "aria-label": `Delete ${name}`, onclick }, "Delete"),
      ),
    ];
  }

  const lead = "A placement is a saved list. A page asks for it by name, and you change its rules here.";
  const create = h(
    "a.button.primary",
    { href: link("placements", { new: 1 }) },
    canWrite ? "New placement" : "Try one",
  );
  return [heading("Placements", lead, create), card("Saved placements", null, outlet, list)];
}

function rules({ k, filter, boosts, pins, promotions, caps, group_by: groupBy }) {
  const counts = [
    [k ?? 10, groupBy ? "group" : "item"],
    [rowsOf(filter ?? {}).length, "condition"],
    [boosts?.length, "boost"],
    [pins?.length, "pin"],
    [promotions?.length, "promotion"],
    [Object.keys(caps ?? {}).length, "limit"],
  ];
  return counts
    .filter(([count]) => count)
    .map(([count, noun]) => counted(count, noun))
    .join(" · ");
}
