// The pieces that every page is made of.
import { h } from "./dom.js";
import { plain } from "./format.js";

export const heading = (title, lead, ...tools) =>
  h(".heading", h("", h("h1", title), lead && h("p.muted", lead)), tools);

export function card(title, lead, ...content) {
  return h("section.card", { "aria-label": title }, h("header", h("h2", title), lead && h("p.muted", lead)), content);
}

export const badge = (text, tone) => h("span.badge", { class: tone }, text);

/** A shop's words, with the exact term on hover. */
export const term = (words, exact) => h("span.term", { title: exact }, words);

export const field = (label, control) => h("label.field", h("span", label), control);

export const checkbox = (label, attributes) => h("label.check", h("input", { type: "checkbox", ...attributes }), label);

/** `options` are [value, label] pairs. */
export function select(options, chosen, attributes = {}) {
  return h(
    "select",
    attributes,
    options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)),
  );
}

/**
 * A `select` whose choice acts at once, as by leaving the page. While one is closed, an arrow or a letter would choose
 * its next option unseen, so here they open it.
 */
export function menu(options, chosen, attributes) {
  const onkeydown = (event) => {
    const chooses =
      /^(Arrow.+|Page.+|Home|End|\S)$/u.test(event.key) && !(event.ctrlKey || event.metaKey || event.altKey);
    if (!chooses || !event.target.showPicker) return;
    event.preventDefault();
    event.target.showPicker();
  };
  return select(options, chosen, { onkeydown, ...attributes });
}

/** A row is a list of cells' contents. On a phone, its cells stand one under another, each with its column's name. */
export function table(label, columns, rows) {
  const head = h(
    "thead",
    h(
      "tr",
      columns.map((name) => h("th", { scope: "col" }, name)),
    ),
  );
  const names = [...head.querySelectorAll("th")].map((cell) => cell.textContent || null);
  const body = h(
    "tbody",
    rows.map((cells) =>
      h(
        "tr",
        cells.map((cell, place) => h("td", { "data-column": names[place] }, cell)),
      ),
    ),
  );
  return h(".scroller", h("table.records", { "aria-label": label }, head, body));
}

/** Names and their values. */
export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.map(([name, value]) => h("", h("dt", name), h("dd", plain(value)))),
  );
}

/** Large numbers, each as [label, value, note]. */
export function figures(entries) {
  return h(
    "dl.figures",
    entries.map(([label, value, note]) => h("", h("dt", label), h("dd", value), note && h("dd.muted", note))),
  );
}

/** Asks in a modal dialog, and resolves to whether the answer was yes. */
export function confirmed(title, action, ...content) {
  const buttons = h(
    ".row.end",
    h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
    h("button.primary", action),
  );
  const onsubmit = (event) => {
    event.preventDefault();
    dialog.close("yes");
  };
  const dialog = h("dialog", { "aria-label": title }, h("form.stack", { onsubmit }, h("h2", title), content, buttons));
  document.querySelector("main").append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}
