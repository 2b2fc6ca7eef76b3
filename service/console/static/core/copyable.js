// Text to be pasted elsewhere, with a button that copies it.
import { announce, fill, h } from "./dom.js";

export function copyable(label, text) {
  const code = h("code", text);
  const onclick = async () => {
    try {
      await navigator.clipboard.writeText(text);
      fill(button, "Copied");
      announce(`${label}: copied.`);
    } catch {
      // A page served over plain HTTP has no clipboard, except on localhost.
      getSelection().selectAllChildren(code);
      fill(button, "Selected");
      announce(`${label}: selected. Copy it with the keyboard.`);
    }
  };
  const button = h("button", { type: "button", onclick }, "Copy");
  return h(".copyable", { role: "group", "aria-label": label }, h("pre", code), button);
}
