// What stands in for content that is on its way, is absent, or could not be had.
import { fill, h } from "./dom.js";

export const skeleton = () => h(".skeleton", { role: "status", "aria-label": "Loading" }, h("i"), h("i"), h("i"));

export const empty = (title, ...advice) => h(".empty", h("h1", title), advice);

export const nothing = (...text) => h("p.nothing", text);

export function failure(error, retry) {
  // The API's refusals are told on the page. Anything else is a fault in the console itself.
  if (error.status === undefined && error.name !== "AbortError") console.error(error);
  return h(
    ".notice.bad",
    { role: "alert" },
    h("span", error.message),
    retry && h("button", { onclick: retry }, "Try again"),
  );
}

/**
 * A place for what `draw` resolves to, which is there once `loaded` resolves. On `reload()`, what is there stays
 * until the newest answer has come.
 */
export function awaited(draw) {
  const element = h(".awaited", skeleton());
  let newest = 0;
  element.reload = async () => {
    const turn = ++newest;
    element.ariaBusy = true;
    const content = await draw().catch((error) => failure(error, element.reload));
    if (turn !== newest) return;
    fill(element, content);
    element.ariaBusy = false;
  };
  element.loaded = element.reload();
  return element;
}

/** An event handler that runs `action` once at a time, and puts its refusal in `outlet`. */
export function attempt(outlet, action) {
  let busy = false;
  return async (event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    fill(outlet);
    await action().catch((error) => fill(outlet, failure(error)));
    busy = false;
  };
}
