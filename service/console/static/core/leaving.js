// Asking before a page is left with work on it that would be lost.
import { returnToDrawn } from "./address.js";
import { h } from "./dom.js";
import { confirmed } from "./parts.js";

const guarded = () => [...document.querySelectorAll("[data-at-stake]")];

addEventListener("beforeunload", (event) => guarded().length && event.preventDefault());

/** While `element` is on the page, leaving is asked about with this sentence. With none, it no longer is. */
export function setAtStake(element, sentence) {
  if (sentence) element.dataset.atStake = sentence;
  else delete element.dataset.atStake;
}

export const forgetStakes = () => guarded().forEach((element) => setAtStake(element, null));

/** Resolves to whether the new address may be drawn. If not, the address is put back. */
export async function mayLeave() {
  const losses = guarded().map(({ dataset }) => h("p", dataset.atStake));
  if (!losses.length || (await confirmed("Leave this page?", "Leave", losses))) return true;
  returnToDrawn();
  return false;
}
