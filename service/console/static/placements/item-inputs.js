// Choosing items by their titles.
import { fill, h } from "../core/dom.js";
import { removeButton } from "../core/inputs.js";
import { readRecord } from "../explore/records.js";
import { findItems, searchBox } from "../explore/search.js";

/** Beyond this many, a list shows ids, as each title costs a request. */
const TITLED = 30;

/** Shows the id until the title has come. */
function itemName(api, id) {
  const name = h("span.name", { title: id }, id);
  readRecord(api, "item", id).then(
    (item) => fill(name, item ? item.title || id : `${id} (no such item)`),
    () => {},
  );
  return name;
}

const itemSearch = (api, label, onpick) => searchBox({ label, find: (text) => findItems(api, text), onpick });

export function itemsInput(given, onchange, api, label = "Add an item") {
  const names = new Map(given.map((id, place) => [id, place < TITLED ? itemName(api, id) : h("span.name", id)]));
  const chips = h("span.chosen");
  const chip = ([id, name]) =>
    h(
      "span.chip",
      name,
      removeButton(`Remove ${id}`, () => change(() => names.delete(id))),
    );
  const change = (action) => {
    action();
    fill(chips, [...names].map(chip));
    search.firstChild.focus();
    onchange([...names.keys()]);
  };
  const search = itemSearch(api, label, ({ id, title }) =>
    change(() => names.set(id, h("span.name", { title: id }, title))),
  );
  fill(chips, [...names].map(chip));
  return h(".chips-input", chips, search);
}

/** One item, which has to be chosen. */
export function itemInput(id, onchange, api) {
  if (id !== undefined) return h(".one-item", itemName(api, id));
  const search = itemSearch(api, "Find the item", (match) => {
    fill(element, h("span.name", { title: match.id }, match.title));
    onchange(match.id);
  });
  search.firstChild.required = true;
  search.firstChild.pattern = "(?!)";
  search.firstChild.title = "Choose one of the matches.";
  const element = h(".one-item", search);
  return element;
}
