// The dataset's recent imports, and undoing one.
import { announce, fill, h } from "../core/dom.js";
import { counted, moment } from "../core/format.js";
import { badge, confirmed, table } from "../core/parts.js";
import { attempt, failure } from "../core/states.js";
import { watch } from "../core/watch.js";
import { rowsOf } from "./outcome.js";

const STATUSES = {
  running: ["Importing…"],
  failed: ["Not imported", "bad"],
  imported: ["Imported", "good"],
  undoing: ["Undoing…", "warn"],
  undone: ["Undone"],
};
const SHOWN = 5;

const nameOf = ({ files }) => files.map(({ name }) => name ?? "An upload").join(", ");

/** `onchange` gets the imports whenever they change after the first look. `look()` looks at once. */
export function recentImports({ api, signal, canWrite }, onchange) {
  const [outlet, list] = [h(""), h(".stack")];
  let records = null;
  let showsAll = false;

  /** `undoing` is the id of one that this page has just asked to undo. */
  function draw(undoing) {
    const present = (each) => (each.import_id === undoing ? { ...each, status: "undoing", undo_until: null } : each);
    const shown = (showsAll ? records : records.slice(0, SHOWN)).map(present);
    const onclick = () => {
      showsAll = true;
      draw();
    };
    fill(
      list,
      records.length > 0 && [
        h("h3", "Recent imports"),
        table("Recent imports", ["File", "When", "Holds", "Outcome", ""], shown.map(row)),
        shown.length < records.length && h(".row", h("button.quiet", { onclick }, `Show all ${records.length}`)),
      ],
    );
  }

  function row(record) {
    const name = nameOf(record);
    const stored = record.files.filter(({ kind }) => kind);
    const undoer = { key: record.import_id, "aria-label": `Undo ${name}`, onclick: attempt(outlet, () => undo(record)) };
    return [
      h("span.name", name),
      moment(record.started_at),
      stored.map(rowsOf).join(", "),
      badge(...STATUSES[record.status]),
      h(".row.end", canWrite && record.undo_until && h("button", undoer, "Undo")),
    ];
  }

  /** An import and all that must be undone before it, the latest first. */
  function inOrder(record) {
    const due = new Set([record.import_id]);
    for (const each of records.toReversed()) if (due.has(each.import_id)) each.undo_first.forEach((id) => due.add(id));
    return records.filter((each) => due.has(each.import_id));
  }

  async function undo(record) {
    const due = inOrder(record);
    const later = due.slice(0, -1).map((each) => h("li", `${nameOf(each)}, of ${moment(each.started_at)}`));
    const effects = [
      h("p", "What it added goes, and what it changed or replaced comes back. What was written since stays."),
      later.length > 0 && [
        h(".notice.warn", "Later imports gave some of the same records, so they are undone too:"),
        h("ul", later),
      ],
      h("p.muted", "A model keeps what it learned from the file until you train again."),
    ];
    const action = later.length ? `Undo ${counted(due.length, "import")}` : "Undo";
    if (!(await confirmed(`Undo “${nameOf(record)}”?`, action, effects))) return;
    try {
      for (const each of due) {
        draw(each.import_id);
        await api.post(`/imports/${each.import_id}/undo`);
      }
      announce(`“${nameOf(record)}” is undone.`);
    } finally {
      await look();
      draw();
    }
  }

  function show(imports) {
    const isFirst = records === null;
    records = imports;
    draw();
    if (!isFirst) onchange(imports);
  }

  const read = async () => (await api.get("/imports")).imports;
  const isBusy = ({ status }) => status === "running" || status === "undoing";
  const look = watch({ read, isBusy, signal }, show, (error) => fill(list, failure(error)));
  return Object.assign(h("", outlet, list), { look });
}
