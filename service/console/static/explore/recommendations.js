// The list that a user would be served, how a what-if moves it, and the score of any other item.
import { link } from "../core/address.js";
import { announce, h } from "../core/dom.js";
import { counted, titleOf } from "../core/format.js";
import { formField } from "../core/forms.js";
import { badge, card } from "../core/parts.js";
import { sampleEventTypes } from "../core/samples.js";
import { awaited, nothing } from "../core/states.js";
import { seenTypesInput } from "../settings/event-types.js";
import { explanation } from "./explanation.js";
import { rankedItem } from "./ranked-item.js";
import { scoreMeaning } from "./scores.js";
import { findItems, searchBox } from "./search.js";

const PAGE = 10;
const MOST = 100;
const EXPLAINED = { explain: true, max_evidence: 8 };

export function recommendationsCard(api, whatIf) {
  let k = PAGE;
  const ask = (body) => api.ask("/recommendations", { seen_types: whatIf.seenTypes, ...body });
  let model = null;

  const content = awaited(async () => {
    const { visitor, changes, opened } = whatIf;
    const [reply, actual] = await Promise.all([
      ask({ ...visitor, ...EXPLAINED, k }),
      changes > 0 && ask({ user_id: visitor.user_id, k }),
    ]);
    if (reply.model_version && reply.model_version !== model?.version) {
      model = await api.get(`/models/${reply.model_version}`);
    }
    const listed = !opened || reply.items.some((item) => item.item_id === opened);
    const askOfOpened = (more) => ask({ ...visitor, ...EXPLAINED, candidates: [opened], ...more });
    const other = !listed && (await outsider(whatIf, reply.items, askOfOpened));
    const before = actual && actual.items.map((item) => item.item_id);
    const moves = reply.items.map((item, place) => before && movement(before.indexOf(item.item_id), place));
    const more = () => {
      k += PAGE;
      content.reload();
    };
    return [
      source(reply),
      reply.items.length > 0 && h("p.muted.score-meaning", scoreMeaning(reply, model)),
      before && difference(whatIf, reply.items.filter((item) => !before.includes(item.item_id)).length),
      reply.items.length
        ? h(
            "ol.ranked",
            reply.items.map((item, place) => entry(whatIf, item, place + 1, moves[place])),
          )
        : nothing("No item is left to recommend."),
      reply.items.length === k && k < MOST && h(".row", h("button", { key: "more", onclick: more }, "Show more")),
      other,
    ];
  });

  const showOpened = () => content.querySelector("[open]")?.scrollIntoView({ block: "nearest" });
  const onpick = ({ id }) => {
    whatIf.open(id);
    content.reload().then(showOpened);
  };
  content.loaded.then(showOpened);
  whatIf.addEventListener("change", content.reload);
  const search = searchBox({ label: "Why not…? Explain any other item", find: (text) => findItems(api, text), onpick });
  return card("Recommendations", null, content, search, ownItemsField(api, whatIf));
}

function ownItemsField(api, whatIf) {
  return awaited(async () => {
    const types = await sampleEventTypes(api);
    const control = seenTypesInput(whatIf.seenTypes, (chosen) => whatIf.leaveOut(chosen), types, "As in Settings");
    return formField({ path: "seen_types", label: "What takes an item out of this list" }, control);
  });
}

function source({ source, model_version: version }) {
  if (source === "model") return h("p.muted", `From model version ${version}. Open one to see why.`);
  const cause = version ? "The model knows nothing of this user that helps" : "There is no model yet";
  return h(
    ".notice.warn",
    h(
      "span",
      `${cause}, so these are the most popular items. `,
      !version && h("a", { href: link("start") }, "Train one."),
    ),
  );
}

function difference(whatIf, newcomers) {
  const text = `What if: ${counted(whatIf.changes, "change")} to the history, ${counted(newcomers, "new item")} in the list.`;
  announce(text);
  return h(".notice", h("span", text), h("button", { onclick: () => whatIf.reset() }, "Reset"));
}

function movement(before, now) {
  if (before < 0) return badge("new", "good");
  return before !== now && badge(before > now ? `up ${before - now}` : `down ${now - before}`);
}

async function outsider(whatIf, listed, ask) {
  const [unseen] = (await ask({})).items;
  const item = unseen ?? (await ask({ include_seen: true })).items[0];
  if (!item) return nothing("The item asked about is hidden, not on sale, disliked or gone, so it is in no list.");
  const sibling = item.parent_id && listed.find((each) => each.parent_id === item.parent_id);
  if (sibling) return nothing(`A list holds one item of each product, and this one has ${titleOf(sibling)}.`);
  const cause = unseen ? "its score is too low" : "it is in their history already";
  return [h("h3", `Not in this list, as ${cause}`), h("ul.ranked", entry(whatIf, item, "–"))];
}

function entry(whatIf, item, rank, mark) {
  const id = item.item_id;
  const choose = () => {
    whatIf.open(null);
    whatIf.add(id);
  };
  const actions = [
    !whatIf.added.has(id) && h("button", { onclick: choose }, "What if they chose it now?"),
    h("a.button", { href: link("explore", { item: id }) }, "Open the item"),
  ];
  const ontoggle = (isOpen) => whatIf.open(isOpen ? id : null);
  return rankedItem(item, { rank, mark, open: whatIf.opened === id, ontoggle }, explanation(item, actions));
}
