// What is probably a mistake in a placement, though the API would store it. Each finding is "path: cause.".
import { FIELDS } from "./fields.js";
import { conditionsIn, isObject } from "./filters.js";
import { isAboutItem, needsItems, needsQuery, served, servedBy } from "./requests.js";

/** It stands for the product or the words that a page would send. */
const STAND_IN = "?";
const ABOUT_THE_VIEWER = /: the (user|item) has no /;

/**
 * Tries each of a placement's lists. Resolves to { faults, doubts }: what would fail every request, and what would
 * leave a list empty or a rule without effect.
 */
export async function checkPlacement(api, placement) {
  const requests = [served(placement.request), ...(placement.variants.length ? servedBy(placement) : [])];
  const [own, ...variants] = await Promise.all(requests.map((request) => checkRequest(api, request)));
  const located = (kind) => [
    ...own[kind].map((sentence) => `request.${sentence}`),
    ...variants.flatMap((variant, place) =>
      variant[kind].filter((each) => !own[kind].includes(each)).map((each) => `variants.${place}.request.${each}`),
    ),
  ];
  return { faults: located("faults"), doubts: [...located("doubts"), ...alikeVariants(placement)] };
}

/** The same for one request, whoever it is for and whatever their page sends. */
export async function checkRequest(api, { model_version: _, ...request }) {
  const standIns = {
    ...(needsItems(request) && { item_ids: [STAND_IN] }),
    ...(needsQuery(request) && { query: STAND_IN }),
  };
  const ask = (body) => api.ask("/recommendations", body).catch((error) => error);
  const reply = await ask({ ...request, ...standIns, k: request.k === 0 ? 1 : request.k, explain: false });
  if (reply instanceof Error) return { faults: reply.status === 422 ? reply.faults : [], doubts: [] };
  const isLasting = (sentence) => !ABOUT_THE_VIEWER.test(sentence) && !(sentence.split(":")[0] in standIns);
  const doubts = (reply.warnings ?? []).filter(isLasting);
  const isExplained = doubts.some((sentence) => sentence.startsWith("filter"));
  if (
    !isExplained &&
    isSameForAll(request.filter) &&
    (await ask({ filter: request.filter, k: 1 })).items?.length === 0
  ) {
    doubts.push("filter: no item meets these conditions, so the list is empty.");
  }
  return { faults: [], doubts };
}

function isSameForAll(filter) {
  const conditions = conditionsIn(filter);
  return conditions.length > 0 && !conditions.some((condition) => condition.same_as || isAboutItem(condition));
}

/** A finding for each variant that gives the list of an earlier one. */
export function alikeVariants(placement) {
  const spelt = servedBy(placement).map(spelling);
  return placement.variants.flatMap(({ name }, place) => {
    const twin = placement.variants[spelt.indexOf(spelt[place])];
    const cause = `“${name}” gives the same list as “${twin.name}”, so neither can win. Change something in it.`;
    return twin === placement.variants[place] ? [] : `variants: ${cause}`;
  });
}

/** Text that is the same for two requests that differ only in the order of their fields, or in naming a default. */
function spelling(request) {
  const sorted = (_, value) => (isObject(value) ? Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)) : value);
  const defaults = Object.fromEntries(FIELDS.map(({ name, initial }) => [name, initial]));
  return JSON.stringify({ ...defaults, ...request }, sorted);
}
