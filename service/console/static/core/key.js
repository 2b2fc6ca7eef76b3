// The API key. It lasts as long as the tab, unless its owner asks the browser to keep it.

const NAME = "whyrec.key";

export const currentKey = () => sessionStorage.getItem(NAME) ?? localStorage.getItem(NAME);

export function keepKey(key, lasting) {
  (lasting ? localStorage : sessionStorage).setItem(NAME, key);
}

/** All else that the tab remembers goes with it. */
export function forgetKey() {
  sessionStorage.clear();
  localStorage.removeItem(NAME);
}
