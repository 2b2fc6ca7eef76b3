// The API key. It lasts as long as the tab, unless its owner asks the browser to keep it.

const NAME = "whyrec.key";

export const currentKey = () => sessionStorage.getItem(NAME) ?? localStorage.getItem(NAME);

export function keepKey(key, lasting) {
  (lasting ? localStorage : sessionStorage).setItem(NAME, key);
}

export function forgetKey() {
  sessionStorage.removeItem(NAME);
  localStorage.removeItem(NAME);
}
