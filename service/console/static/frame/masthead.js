// The bar above every page: the dataset, the pages, and the key in use.
import { address, link } from "../core/address.js";
import { fill, h } from "../core/dom.js";
import { currentKey, forgetKey } from "../core/key.js";
import { badge, confirmed, field, menu } from "../core/parts.js";

const NEW = "+";

/** `place` is null while a key is awaited. */
export function drawMasthead(place) {
  fill(document.getElementById("datasets"), place && datasetChooser(place));
  fill(document.getElementById("pages"), place && pageLinks(place));
  fill(document.getElementById("access"), place?.role === "read" && badge("Read only"), currentKey() && signOut());
}

function pageLinks({ page, pages }) {
  return [...pages].map(([each, { title }]) =>
    h("a", { href: link(each), "aria-current": each === page && "page" }, title),
  );
}

function datasetChooser({ datasets, role, name }) {
  const names = [...new Set([...datasets.map((dataset) => dataset.name), name])];
  const options = [...names.map((each) => [each, each]), ...(role === "admin" ? [[NEW, "New dataset…"]] : [])];
  const onchange = ({ target }) => {
    const chosen = target.value;
    target.value = name;
    if (chosen === NEW) nameDataset();
    else location.assign(link(address().page, {}, chosen));
  };
  return menu(options, name, { "aria-label": "Dataset", onchange });
}

async function nameDataset() {
  const input = h("input", { required: true, pattern: "[A-Za-z0-9][\\w.\\-]{0,63}" });
  const rule = h("p.muted", "Letters, digits, dots, hyphens and underscores. It comes into being with its first file.");
  if (await confirmed("New dataset", "Continue", field("Name", input), rule))
    location.assign(link("start", {}, input.value));
}

function signOut() {
  const onclick = () => {
    forgetKey();
    dispatchEvent(new Event("key-changed"));
  };
  return h("button.quiet", { onclick }, "Sign out");
}
