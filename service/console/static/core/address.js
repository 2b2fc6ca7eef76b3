// The address, #/DATASET/PAGE?QUERY, holds all that a bookmark needs. Browsers never send it to the server.

export function address() {
  const [, name = "", page = "", query] = location.hash.match(/^#\/([\w.-]*)\/?(\w*)\??(.*)$/s) ?? [];
  return { name, page, query: new URLSearchParams(query) };
}

export function link(page, query = {}, name = address().name) {
  return `#/${name}/${page}${queryString(query)}`;
}

/** Writes the state of the open page into the address, without drawing the page again. */
export function remember(query) {
  history.replaceState(null, "", link(address().page, query));
}

/** A list repeats its name. Null and empty values are left out. */
export function queryString(query) {
  const pairs = Object.entries(query).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const given = pairs.filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}
