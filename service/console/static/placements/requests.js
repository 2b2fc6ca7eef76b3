// What a placement's users are served, and what a page must send for it. It follows the server's own layering.
import { bothFilters, conditionsIn, isObject } from "./filters.js";
import { strategyOf } from "./strategies.js";

const PLACEMENT_DEFAULTS = { fatigue: 1 };

const given = (request) => Object.fromEntries(Object.entries(request ?? {}).filter(([, value]) => value != null));

/** `changes` laid over `base`, under both filters and both exclusions. A new strategy drops what does not suit it. */
export function layered(base, changes) {
  const own = given(changes);
  const window = own.strategy && !strategyOf(own).hasWindow ? undefined : base.window;
  const fatigue = strategyOf(own).hasFixedOrder || own.query !== undefined ? undefined : base.fatigue;
  const exclude = own.exclude ? [...(base.exclude ?? []), ...own.exclude] : base.exclude;
  return given({ ...base, window, fatigue, ...own, exclude, filter: bothFilters(base.filter, own.filter) });
}

/** The one request, naming no placement, that gives the list of a placement's request or of a variant of it. */
export const served = (request, changes) => layered(layered(PLACEMENT_DEFAULTS, request), changes);

/** One request for each variant, or else the placement's. */
export const servedBy = ({ request, variants }) =>
  variants.length ? variants.map((variant) => served(request, variant.request)) : [served(request)];

const conditionsOf = ({ filter, boosts, promotions }) =>
  [filter, ...[...(boosts ?? []), ...(promotions ?? [])].map((rule) => rule.filter)].flatMap(conditionsIn);

export const isAboutItem = (condition) =>
  isObject(condition) &&
  (condition.same_as === "item" || Object.values(condition).some((bound) => isObject(bound) && "item" in bound));

/** Whether the page must send its product or its cart. A `because` list has its anchor for that. */
export function needsItems(request) {
  const hasRule = request.strategy !== "because" && conditionsOf(request).some(isAboutItem);
  return !request.item_ids?.length && (strategyOf(request).needsItems || hasRule);
}

export const needsQuery = (request) => request.strategy === "search" && request.query == null;
