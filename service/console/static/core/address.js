// The address, #/DATASET/PAGE?QUERY, holds all that a bookmark needs. Browsers never send it to the server.

/** The address of the page that is drawn. It lags behind the browser's while the next page is on its way. */
let drawnAt = null;

export function address() {
  const [, name = "", page = "", query] = location.hash.match(/^#\/([\w.-]*)\/?(\w*)\??(.*)$/s) ?? [];
  return { name, page, query: new URLSearchParams(query) };
}

export function link(page, query = {}, name = address().name) {
  return `#/${name}/${page}${queryString(query)}`;
}

export function markDrawn() {
  drawnAt = location.hash;
}

export function returnToDrawn() {
  history.pushState(null, "", drawnAt);
}

/** Writes the state of the open page into the address, without drawing the page again, unless the user has left. */
export function remember(query) {
  if (location.hash !== drawnAt) return;
  history.replaceState(null, "", link(address().page, query));
  markDrawn();
}

/** A list repeats its name. Null and empty values are left out. */
export function queryString(query) {
  const pairs = Object.entries(query).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const given = pairs.filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}
