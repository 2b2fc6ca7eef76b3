// One user, or a made-up visitor: their history beside their recommendations.
import { fill, h } from "../core/dom.js";
import { counted } from "../core/format.js";
import { checkbox, heading } from "../core/parts.js";
import { attempt, failure } from "../core/states.js";
import { historyCard } from "./history.js";
import { recommendationsCard } from "./recommendations.js";
import { featureList, readRecord, userLinks } from "./records.js";
import { WhatIf } from "./what-if.js";

const FRIENDS = 200;
const DOWNLOAD_MS = 60_000;

export async function userView({ api, query, canWrite }) {
  const whatIf = new WhatIf(query);
  const id = whatIf.user;
  const [user, friends] = id ? await Promise.all([readRecord(api, "user", id), friendList(api, id)]) : [];
  const lead = id
    ? !user && "Nothing is stored under this id."
    : "Add items to their history, and watch the list change.";
  return [
    heading(id ? `User ${id}` : "A new visitor", lead, user && featureList(user)),
    user && (canWrite || user.ignored) && ignoredSwitch(api, user, canWrite, () => whatIf.changed()),
    h(".beside", h(".stack", historyCard(api, whatIf), friends), recommendationsCard(api, whatIf)),
    id && dataDownload(api, id),
  ];
}

/** Someone who was only shown lists has data too, though they are no stored user. */
function dataDownload(api, id) {
  const outlet = h("");
  const onclick = attempt(outlet, async () => {
    const href = URL.createObjectURL(await api.download("/user-data", { user_id: id }));
    h("a", { href, download: "user-data.json" }).click();
    setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MS);
  });
  return h(".stack", h(".row", h("button", { onclick }, "Download all their data")), outlet);
}

function ignoredSwitch(api, { user_id, ignored }, canWrite, onsaved) {
  const outlet = h("");
  const onchange = async ({ target }) => {
    fill(outlet);
    // Two requests at once could be stored in either order.
    target.disabled = true;
    try {
      await api.post("/users", [{ user_id, ignored: target.checked }]);
      onsaved();
    } catch (error) {
      target.checked = !target.checked;
      fill(outlet, failure(error));
    }
    target.disabled = false;
    target.focus();
  };
  const note = "An ignored user still gets lists, but none of their events counts in training, trends or reports.";
  const box = checkbox("Ignore this user, as staff or a robot", { checked: ignored, disabled: !canWrite, onchange });
  return h(".form-field", box, h("small.muted", note), outlet);
}

async function friendList(api, id) {
  const { edges, next_cursor } = await api.get("/user-edges", { source: id, limit: FRIENDS });
  const ids = edges.map(({ source, target }) => (source === id ? target : source));
  const summary = h("summary", next_cursor && "The first ", counted(ids.length, "friend"));
  return ids.length > 0 && h("details.card", summary, userLinks(ids));
}
