// A user's history, to which items can be added, and from which they can be taken, for a what-if.
import { fill, h } from "../core/dom.js";
import { counted, day, rounded, titleOf } from "../core/format.js";
import { card } from "../core/parts.js";
import { awaited, nothing } from "../core/states.js";
import { itemLink, productOf, readRecord } from "./records.js";
import { findItems, searchBox } from "./search.js";

const EVENTS_PER_PAGE = 500;

export function historyCard(api, whatIf) {
  /** Each product's events. */
  const stored = new Map();
  /** Promises of the titles of added items, as a bookmark holds only their ids. */
  const titles = new Map();
  const list = h("ul.history");
  let cursor = null;
  let reading = null;

  async function readPage() {
    const page = await api.get("/interactions", { user_id: whatIf.user, limit: EVENTS_PER_PAGE, cursor });
    for (const event of page.interactions) {
      stored.set(productOf(event), [...(stored.get(productOf(event)) ?? []), event]);
    }
    cursor = page.next_cursor;
  }

  async function addedRow(id) {
    if (!titles.has(id))
      titles.set(
        id,
        readRecord(api, "item", id).then(
          (item) => item?.title,
          () => null,
        ),
      );
    return row("added", id, await titles.get(id), "added", () => whatIf.toggle(whatIf.added, id));
  }

  function storedRow(events) {
    const { item_id: id, title } = latest(events);
    return row(whatIf.removed.has(id) && "removed", id, title, describe(events), () =>
      whatIf.toggle(whatIf.removed, id),
    );
  }

  const content = awaited(async () => {
    try {
      await (reading ??= whatIf.user && readPage());
    } catch (error) {
      reading = null;
      throw error;
    }
    const added = await Promise.all([...whatIf.added].reverse().map(addedRow));
    if (!added.length && !stored.size) return nothing("No history yet.");
    const scrolled = list.scrollTop;
    fill(list, added, [...stored.values()].sort(newestFirst).map(storedRow));
    // A list that is put back into the page forgets how far it was scrolled.
    requestAnimationFrame(() => (list.scrollTop = scrolled));
    const more = () => {
      reading = null;
      content.reload();
    };
    const total = `${counted(stored.size, "stored item")}${cursor ? " so far" : ""}`;
    return [
      list,
      h(".row", h("small.muted", total), cursor && h("button.quiet", { key: "more", onclick: more }, "Load more")),
    ];
  });

  const onpick = ({ id, title }) => {
    titles.set(id, title);
    list.scrollTop = 0;
    whatIf.add(id);
  };
  whatIf.addEventListener("change", content.reload);
  const search = searchBox({ label: "Add an item", find: (text) => findItems(api, text), onpick });
  const lead = "Add or remove items to see what would change. An added item has just happened. Nothing is saved.";
  return card("History", lead, search, content);
}

function row(state, id, title, note, onclick) {
  const [verb, sign] = state === "removed" ? ["Restore", "↺"] : ["Remove", "×"];
  const label = `${verb} ${title || id}`;
  const button = h(
    "button.quiet",
    { key: `${state === "added"}-${id}`, "aria-label": label, title: verb, onclick },
    sign,
  );
  return h("li", { class: state }, h("", itemLink(id, title), note && h("small.muted", note)), button);
}

const timeOf = ({ timestamp }) => (timestamp ? Date.parse(timestamp) : -Number.MAX_SAFE_INTEGER);
const latest = (events) => events.reduce((one, other) => (timeOf(other) > timeOf(one) ? other : one));

function newestFirst(one, other) {
  return timeOf(latest(other)) - timeOf(latest(one)) || titleOf(one[0]).localeCompare(titleOf(other[0]));
}

function describe(events) {
  const { type, rating, weight, timestamp } = latest(events);
  const parts = [
    type,
    rating !== null && `rated ${rounded(rating)}`,
    weight !== null && weight !== 1 && `weight ${rounded(weight)}`,
    timestamp && day(timestamp),
    events.length > 1 && `last of ${events.length} events`,
  ];
  return parts.filter(Boolean).join(" · ");
}
