// A search box that suggests as one types: arrows move, Enter picks and Escape closes.
import { fill, h } from "../core/dom.js";
import { titleOf } from "../core/format.js";
import { productOf } from "./records.js";

const PAUSE_MS = 120;
const FETCHED = 100;
const SHOWN = 8;
let boxes = 0;

export async function findUsers(api, search) {
  const { users } = await api.get("/users", { search, limit: FETCHED });
  return users.map(({ user_id }) => ({ kind: "user", id: user_id, title: user_id }));
}

/** One item of each product, or its sizes would fill the box. An exact match comes first, and so is kept. */
export async function findItems(api, search) {
  const { items } = await api.get("/items", { search, limit: FETCHED });
  const firsts = items.filter((item, place) => items.findIndex((each) => productOf(each) === productOf(item)) === place);
  return firsts.map((item) => ({ kind: "item", id: item.item_id, title: titleOf(item) }));
}

/** Exact matches, then users whose id begins with the text, then items as the server ranked them, then other users. */
function closest(matches, text) {
  const lower = text.toLowerCase();
  const distance = ({ kind, id, title }) => {
    if (id === text || title.toLowerCase() === lower) return 0;
    return kind === "item" ? 1e4 : title.length + (title.toLowerCase().startsWith(lower) ? 0 : 1e4);
  };
  return matches.toSorted((one, other) => distance(one) - distance(other)).slice(0, SHOWN);
}

/** `find(text)` resolves to matches, { kind, id, title }. `shortcut` is a key that moves the focus here. */
export function searchBox({ label, find, onpick, shortcut }) {
  const id = `matches-${++boxes}`;
  const list = h("ul.matches", { id, role: "listbox", "aria-label": "Matches", hidden: true, tabindex: -1 });
  const input = h("input", {
    type: "search",
    role: "combobox",
    placeholder: label,
    autocomplete: "off",
    spellcheck: "false",
    "aria-label": label,
    "aria-controls": id,
    "aria-expanded": "false",
    "aria-autocomplete": "list",
    oninput: suggest,
    onfocus: suggest,
    onblur: close,
    onkeydown,
  });
  let matches = [];
  let active = 0;
  let turn = 0;
  let searching = null;

  function suggest() {
    close();
    const [text, mine] = [input.value.trim(), turn];
    if (!text) return;
    searching = (async () => {
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
      if (mine !== turn) return;
      const found = await find(text).catch((error) => error);
      if (mine !== turn) return;
      matches = found instanceof Error ? [] : closest(found, text);
      draw(0, found.message ?? "Nothing matches.");
    })();
  }

  function draw(place, otherwise) {
    active = place;
    const option = (match, at) =>
      h(
        "li",
        { id: `${id}-${at}`, role: "option", "aria-selected": String(at === active), onclick: () => pick(match) },
        h("span.name", match.title),
        h("small.muted", match.title === match.id ? match.kind : `${match.kind} ${match.id}`),
      );
    fill(list, matches.length ? matches.map(option) : h("li.muted", { role: "status" }, otherwise));
    list.hidden = false;
    input.ariaExpanded = true;
    if (matches.length) input.setAttribute("aria-activedescendant", `${id}-${active}`);
  }

  function close() {
    turn++;
    matches = [];
    list.hidden = true;
    input.ariaExpanded = false;
    input.removeAttribute("aria-activedescendant");
  }

  function pick(match) {
    input.value = "";
    close();
    onpick(match);
  }

  async function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && matches.length) {
      event.preventDefault();
      draw((active + step + matches.length) % matches.length);
    } else if (event.key === "Enter" && !event.isComposing) {
      // Inside a form, Enter would also submit it.
      event.preventDefault();
      // A quick typist is ahead of the suggestions.
      await searching;
      if (matches.length) pick(matches[active]);
    } else if (event.key === "Escape") {
      close();
    }
  }

  // A click on the list would take the focus, and so close the list before the click ends.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  if (shortcut) focusOn(shortcut, input);
  return h(".search", input, shortcut && h("kbd", { "aria-hidden": "true" }, shortcut.key), list);
}

function focusOn({ key, signal }, input) {
  const onkeydown = (event) => {
    if (event.key !== key || event.ctrlKey || event.metaKey || event.target.matches("input, select")) return;
    event.preventDefault();
    input.focus();
  };
  addEventListener("keydown", onkeydown, { signal });
}
