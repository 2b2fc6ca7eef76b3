// Between a filter and the rows that a form shows. A row is { feature, condition }, with one operator at most.

export const OR = "$or";

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** A feature may be named "$or" too. */
export const isAlternatives = ({ feature, condition }) =>
  feature === OR && Array.isArray(condition) && condition.some(isObject);

export function rowsOf(filter) {
  return Object.entries(filter).flatMap(([feature, condition]) =>
    isObject(condition)
      ? Object.entries(condition).map((operator) => ({ feature, condition: Object.fromEntries([operator]) }))
      : [{ feature, condition }],
  );
}

/** Every condition of a filter, at any depth of alternatives and of `not`. */
export function conditionsIn(filter) {
  const withNegated = (condition) => [condition, ...(condition?.not === undefined ? [] : withNegated(condition.not))];
  return Object.entries(filter ?? {}).flatMap(([feature, condition]) =>
    isAlternatives({ feature, condition }) ? condition.flatMap(conditionsIn) : withNegated(condition),
  );
}

/** The filter that the rows make, and the places of those rows that it cannot hold beside an earlier one. */
export function filterOf(rows) {
  const conditions = new Map();
  const clashes = [];
  rows.forEach(({ feature, condition }, place) => {
    const earlier = conditions.get(feature);
    if (earlier === undefined) conditions.set(feature, condition);
    else if (canJoin(earlier, condition)) conditions.set(feature, { ...earlier, ...condition });
    else clashes.push(place);
  });
  return { filter: Object.fromEntries(conditions), clashes };
}

const canJoin = (one, other) => isObject(one) && isObject(other) && Object.keys(other).every((name) => !(name in one));

/** One filter that passes what both do. */
export function bothFilters(one, other) {
  if (!Object.keys(other ?? {}).length) return one;
  if (!one) return other;
  return { ...one, [OR]: one[OR] ? one[OR].map((alternative) => bothFilters(alternative, other)) : [other] };
}
