// What a dataset's first records hold, to suggest in forms. Anything else can still be typed.

const EVENTS = 2000;
const ITEMS = 500;
const VALUES = 100;
const LONGEST_VALUE = 80;

export async function sampleEventTypes(api) {
  const { interactions } = await api.get("/interactions", { limit: EVENTS });
  return [...new Set(interactions.map((event) => event.type).filter(Boolean))].sort();
}

/** A map from each item feature's name to some of its values. */
export async function sampleFeatures(api) {
  const { items } = await api.get("/items", { limit: ITEMS });
  const features = new Map();
  for (const [name, value] of items.flatMap((item) => Object.entries(item.features))) {
    const values = features.get(name) ?? features.set(name, new Set()).get(name);
    for (const member of [value].flat()) {
      if (values.size < VALUES && String(member).length <= LONGEST_VALUE) values.add(member);
    }
  }
  return new Map([...features.keys()].sort().map((name) => [name, [...features.get(name)]]));
}
