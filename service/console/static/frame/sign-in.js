// Asking for a key.
import { h } from "../core/dom.js";
import { keepKey } from "../core/key.js";
import { checkbox, field } from "../core/parts.js";

/** `refusal` is the server's reason, if a key was tried. */
export function signIn(refusal) {
  // A header cannot carry other characters.
  const key = h("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "current-password" });
  const lasting = checkbox("Remember it in this browser");
  const onsubmit = (event) => {
    event.preventDefault();
    keepKey(key.value.trim(), lasting.control.checked);
    dispatchEvent(new Event("key-changed"));
  };
  return h(
    "form.card.sign-in",
    { onsubmit },
    h("h1", "This server needs a key"),
    h("p.muted", "The admin key opens every dataset. A dataset's read or write key opens that one."),
    refusal && h(".notice.bad", { role: "alert" }, refusal),
    field("Key", key),
    lasting,
    h("button.primary", "Sign in"),
  );
}
