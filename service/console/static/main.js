// Draws the page that the address names, and again whenever the address or the key changes.
import { address, link, markDrawn } from "./core/address.js";
import { datasetApi, request } from "./core/api.js";
import { fill, h } from "./core/dom.js";
import { mayLeave } from "./core/leaving.js";
import { empty, failure, skeleton } from "./core/states.js";
import { explorePage } from "./explore/page.js";
import { drawMasthead } from "./frame/masthead.js";
import { signIn } from "./frame/sign-in.js";
import { insightsPage } from "./insights/page.js";
import { keysPage } from "./keys/page.js";
import { modelsPage } from "./models/page.js";
import { placementsPage } from "./placements/page.js";
import { resultsPage } from "./results/page.js";
import { settingsPage } from "./settings/page.js";
import { sourcesPage } from "./sources/page.js";
import { startPage } from "./start/page.js";

const PAGES = new Map([
  ["start", { title: "Start", draw: startPage, makesDataset: true }],
  ["sources", { title: "Sources", draw: sourcesPage, makesDataset: true }],
  ["explore", { title: "Explore", draw: explorePage }],
  ["placements", { title: "Placements", draw: placementsPage }],
  ["results", { title: "Results", draw: resultsPage }],
  ["insights", { title: "Insights", draw: insightsPage }],
  ["models", { title: "Models and jobs", draw: modelsPage }],
  ["settings", { title: "Settings", draw: settingsPage }],
  ["keys", { title: "Keys", draw: keysPage }],
]);

const main = document.querySelector("main");
let visit = new AbortController();

/** Ends the last page's requests and timers. */
function beginVisit() {
  visit.abort();
  visit = new AbortController();
  return visit.signal;
}

async function show() {
  const signal = beginVisit();
  fill(main, skeleton());
  try {
    const { datasets, role, load_errors: loadErrors } = await request("GET", "v1/datasets", { signal });
    const { name, page, query } = completeAddress(datasets);
    markDrawn();
    const dataset = datasets.find((each) => each.name === name);
    drawMasthead({ datasets, role, name, page, pages: PAGES });
    document.title = `${PAGES.get(page).title} · ${name} · whyrec`;
    if (!dataset && role !== "admin") {
      fill(main, empty("This key is for another dataset", h("a", { href: "#/" }, "Open its dataset")));
    } else if (!dataset && !PAGES.get(page).makesDataset) {
      fill(main, empty(`“${name}” has no data yet`, h("a.button.primary", { href: link("start") }, "Add a file")));
    } else {
      const api = datasetApi(name, signal, dataset?.instance);
      const context = { dataset, query, signal, role, api, canWrite: role !== "read" };
      fill(
        main,
        Object.hasOwn(loadErrors, name) && h(".notice.bad", { role: "alert" }, loadErrors[name]),
        PAGES.get(page).draw(context),
      );
    }
  } catch (error) {
    if (signal.aborted) return;
    // A key that may not list datasets still needs its way out.
    if (error.status === 403) drawMasthead(null);
    fill(main, failure(error, show));
  }
}

function completeAddress(datasets) {
  const { name, page } = address();
  if (!name || !PAGES.has(page)) {
    const named = datasets.find((each) => each.name === (name || "default"));
    const dataset = name ? named : (named ?? datasets[0]);
    const first = link(dataset?.active_model ? "explore" : "start", {}, dataset?.name ?? (name || "default"));
    history.replaceState(null, "", first);
  }
  return address();
}

const submitsForm = (target) => target.closest("form button")?.type === "submit";

addEventListener("hashchange", async () => {
  if (!(await mayLeave())) return;
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
  show();
});
addEventListener("key-changed", show);
addEventListener("key-needed", ({ detail }) => {
  beginVisit();
  drawMasthead(null);
  fill(main, signIn(detail));
  main.querySelector("input").focus();
});
// A file dropped beside its target would otherwise replace the console.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
// A double click sends a form once, however quickly the server answers.
addEventListener("click", (event) => event.detail > 1 && submitsForm(event.target) && event.preventDefault());
document.getElementById("skip").addEventListener("click", () => main.focus());
show();
