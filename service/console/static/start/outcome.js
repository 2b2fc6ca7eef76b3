// Finding out how an import ended when its answer never came, as after a lost connection or a reload.
import { announce, fill, h } from "../core/dom.js";
import { count, counted } from "../core/format.js";
import { badge } from "../core/parts.js";
import { watch } from "../core/watch.js";
import { kindNamed } from "./kinds.js";

const prefix = (api) => `whyrec.import/${api.name}/`;

export const newImportId = () =>
  [...crypto.getRandomValues(new Uint8Array(6))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

/** The tab remembers each import whose outcome it has yet to show. */
export const awaitOutcome = (api, id, name) => sessionStorage.setItem(prefix(api) + id, name);

export const forgetOutcome = (api, id) => sessionStorage.removeItem(prefix(api) + id);

export const rowsOf = ({ imported, kind }) => `${counted(imported, "row")} of ${kindNamed(kind).label.toLowerCase()}`;

export function showImported(status, file) {
  const outcome = `Imported ${rowsOf(file)}${file.skipped ? `, and skipped ${count(file.skipped)}` : ""}`;
  fill(status, badge(outcome, "good"));
  announce(outcome);
}

/**
 * Shows in `status` where an import stands. Calls `onimport` once it is stored, or `onfailure` with whether the server
 * knows of it. One that it does not know may yet come through a proxy, so the looking goes on until `signal` ends.
 */
export function followImport({ api, signal }, id, status, { onimport, onfailure }) {
  const ended = new AbortController();
  const absent = (error) => (error.status === 404 ? { status: "absent" } : Promise.reject(error));
  const read = async () => [await api.get(`/imports/${id}`).catch(absent)];
  const isBusy = (record) => record.status === "running";

  function onchange([record]) {
    if (isBusy(record)) return fill(status, "Importing…");
    forgetOutcome(api, id);
    const isKnown = record.status !== "absent";
    if (isKnown) ended.abort();
    if (!isKnown || record.status === "failed") {
      fill(status, badge("Not imported", "bad"));
      return onfailure(isKnown);
    }
    if (record.status === "imported") showImported(status, record.files[0]);
    else fill(status, badge("Imported, and undone since"));
    return onimport();
  }

  const onerror = () => fill(status, badge("Waiting for the server, to learn how it ended", "warn"));
  fill(status, "Looking up how it ended…");
  watch({ read, isBusy, signal: AbortSignal.any([signal, ended.signal]) }, onchange, onerror);
}

/** The files that were on their way when the page was left. */
export function leftImports(context, onimport) {
  const start = prefix(context.api);
  const left = Object.entries(sessionStorage).filter(([key]) => key.startsWith(start));
  return left.map(([key, name]) => {
    const id = key.slice(start.length);
    const [status, advice] = [h("span.muted", { role: "status" }), h("")];
    const onfailure = (isKnown) => {
      const cause = isKnown ? "The import was refused or cut short." : "The file has not reached the server.";
      fill(advice, h("p.muted", `${cause} Nothing was stored. Choose the file again.`));
    };
    const onstored = () => {
      fill(advice);
      onimport();
    };
    followImport(context, id, status, { onimport: onstored, onfailure });
    const header = h("header.row", h("h3.name", name), status);
    return h("article.file", { "aria-label": name, "data-import": id }, header, advice);
  });
}
