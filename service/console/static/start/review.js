// One file on its way in: a dry run after every correction, and then the import.
import { fill, h } from "../core/dom.js";
import { bytes, counted, percent } from "../core/format.js";
import { setAtStake } from "../core/leaving.js";
import { badge, field, select } from "../core/parts.js";
import { failure } from "../core/states.js";
import { columnTable } from "./columns.js";
import { Corrections } from "./corrections.js";
import { preview, refusal, remarks } from "./report.js";
import { KINDS, kindNamed } from "./kinds.js";
import { controlsFor, optionsPanel } from "./options.js";
import { awaitOutcome, followImport, forgetOutcome, newImportId, showImported } from "./outcome.js";

export function fileReview({ api, signal }, file, onimport) {
  // Every try has the same id, so the file is stored once however many arrive.
  const id = newImportId();
  const corrections = new Corrections(file);
  const [status, found, actions] = [h("span.muted", { role: "status" }), h(".stack"), h(".row")];
  const options = optionsPanel(correct, () => offerImport("Import", storeIfClear));
  const form = h("fieldset.stack", found, options, actions);
  const header = h("header.row", h("h3.name", file.name), h("span.muted", bytes(file.size)), status);
  const element = h("article.file", { "aria-label": file.name, "data-import": id }, header, form);
  const discard = h("button.quiet", { onclick: close }, "Discard");
  // One button lasts throughout, since the click that leaves a box of text also begins a check.
  const importer = h("button.primary");
  let checking = new AbortController();
  let following = new AbortController();
  let checked = null;

  const progress = (verb) => (sent) => fill(status, sent < 1 ? `Sending, ${percent(sent, 0)}` : `${verb}…`);

  function close() {
    checking.abort();
    following.abort();
    element.remove();
  }

  function offerImport(label, onclick) {
    Object.assign(importer, { textContent: label, disabled: !onclick, onclick });
    if (!importer.isConnected) fill(actions, importer, discard);
  }

  function correct(option, value) {
    corrections.set(option, value);
    check();
  }

  function check() {
    if (importer.onclick !== storeIfClear) offerImport("Import", null);
    checked = dryRun();
  }

  /** Resolves to the report, unless the file is refused. */
  async function dryRun() {
    checking.abort();
    checking = new AbortController();
    const watch = { onprogress: progress("Reading"), signal: AbortSignal.any([signal, checking.signal]) };
    try {
      const report = await api.upload(corrections.body(), { ...corrections.query(), dry_run: true }, watch);
      draw(report);
      return report;
    } catch (error) {
      if (!watch.signal.aborted) draw(error.problem ?? {}, error);
      return null;
    }
  }

  function draw(report, error) {
    const kind = kindNamed(report.kind ?? corrections.options.kind);
    const onassign = (column, role) => {
      corrections.options.kind = kind?.name;
      corrections.assign(report.columns, column, role);
      check();
    };
    const kinds = [...(kind ? [] : [["", "Automatic"]]), ...KINDS.map(({ name, label }) => [name, label])];
    const onchange = ({ target }) => correct("kind", target.value);
    fill(status, error ? badge("Needs attention", "bad") : `${report.format}, ${counted(report.rows, "row")}`);
    fill(
      found,
      error && (error.status === 422 ? refusal(report) : failure(error, check)),
      h(".row", field("This file holds", select(kinds, kind?.name, { key: "kind", onchange }))),
      report.columns?.length > 0 && columnTable({ columns: report.columns, kind, error }, corrections, onassign),
      remarks(report),
      preview(report.preview),
    );
    options.ask(error ? controlsFor(report) : []);
    const label = error ? "Import" : `Import ${counted(report.imported, "row")}`;
    offerImport(label, report.imported ? store : null);
  }

  /** For a click that comes before the check has ended. What would leave the catalogue must be seen first. */
  async function storeIfClear() {
    const report = await checked;
    if (report?.imported && !report.items_absent) await store();
  }

  async function store() {
    if (form.disabled) return;
    form.disabled = true;
    following.abort();
    awaitOutcome(api, id, file.name);
    setAtStake(element, `“${file.name}” is still being sent.`);
    const onprogress = (sent) => {
      if (sent === 1) setAtStake(element, null);
      progress("Importing")(sent);
    };
    try {
      const query = { ...corrections.query(), import_id: id };
      showImported(status, await api.upload(corrections.body(), query, { onprogress }));
      forgetOutcome(api, id);
      finish();
    } catch (error) {
      if (error.isUnanswered) lookUp(error);
      else {
        forgetOutcome(api, id);
        fill(status, badge("Not imported", "bad"));
        offerAgain(error, check);
      }
    }
    setAtStake(element, null);
  }

  function lookUp(error) {
    following = new AbortController();
    const context = { api, signal: AbortSignal.any([signal, following.signal]) };
    followImport(context, id, status, { onimport: finish, onfailure: () => offerAgain(error, store) });
  }

  function finish() {
    form.remove();
    element.tabIndex = -1;
    element.focus({ preventScroll: true });
    onimport();
  }

  function offerAgain(error, retry) {
    form.disabled = false;
    fill(actions, failure(error, retry), discard);
  }

  check();
  return element;
}
