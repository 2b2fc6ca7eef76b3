// Asking for one placement's list, or for all those of a page.
import { eventsSent, sendPreflight } from "./events.js";
import { queryOf } from "./queries.js";
import { post } from "./server.js";
import { onceSeen } from "./visibility.js";
import { endToken, signedIn, userId } from "./visitor.js";

const MAX_SHELVES = 20;
const MAX_EXCLUDED = 1000;
// An error would quote any other name in a form of its own, by which its shelf could not be told.
const PLACEMENT_NAME = /^[\w.-]{1,64}$/;

/** Ask for a placement. The reply is that of POST /recommendations. */
export function recommend(placement, { itemIds, offset, query } = {}) {
  return askAsVisitor("recommendations", requestOf({ placement, itemIds, offset, query }));
}

/**
 * Ask for shelves, each as {placement, itemIds, offset, query}, with no product twice. `shown` are the replies that
 * the page shows already. Resolves to a reply for each shelf, which is null, with the cause in the console, if it failed.
 */
export async function recommendPage(shelves, { shown = [] } = {}) {
  const requests = shelves.map(requestOf);
  const replies = new Map();
  for (const request of requests.filter(({ placement }) => !PLACEMENT_NAME.test(placement))) {
    console.error(`whyrec: “${request.placement}” is not a placement's name.`);
    replies.set(request, null);
  }
  const unanswered = () => requests.filter((request) => !replies.has(request)).slice(0, MAX_SHELVES);
  for (let batch; (batch = unanswered()).length;) {
    try {
      const answered = await askForShelves(batch, [...shown, ...replies.values()].filter(Boolean));
      batch.forEach((request, place) => replies.set(request, answered[place]));
    } catch (error) {
      console.error(error.message);
      // A page that fails logs no list, so the others can be asked for again.
      const faulty = batch.filter((request, place) => isCause(error, request, place));
      for (const request of faulty) replies.set(request, null);
      if (!faulty.length) break;
    }
  }
  return requests.map((request) => replies.get(request) ?? null);
}

function requestOf({ placement, itemIds, offset, query }) {
  return { placement, item_ids: itemIds?.length ? itemIds : undefined, offset, query: queryOf(query) };
}

async function askForShelves(shelves, shown) {
  const exclude = shown.flatMap(({ items }) => items.map((item) => item.item_id)).slice(-MAX_EXCLUDED);
  const anchors = shown.flatMap(({ anchor }) => anchor?.item_id ?? []);
  try {
    return (await askAsVisitor("pages", { shelves, exclude, used_anchors: anchors })).shelves;
  } catch (error) {
    // During an upgrade, a server that has no such route may answer.
    if (![404, 405].includes(error.status)) throw error;
    const alone = (shelf) => askAsVisitor("recommendations", shelf).catch(({ message }) => console.error(message));
    return Promise.all(shelves.map(alone));
  }
}

// The server names a shelf by its place, or else by the placement that is not public.
function isCause({ message }, { placement }, place) {
  const named = /^whyrec: shelves\.(\d+)\b/.exec(message);
  return named ? Number(named[1]) === place : message.includes(`placement '${placement}' `);
}

async function askAsVisitor(route, body) {
  await new Promise(onceSeen);
  await eventsSent();
  const user = signedIn;
  try {
    const reply = await post(route, { ...body, user_id: userId() }, user?.token);
    if (user) sendPreflight(user.token);
    return reply;
  } catch (error) {
    if (!user || error.status !== 401) throw error;
    // A shelf for an anonymous visitor is better than none.
    endToken(user, error);
    return askAsVisitor(route, body);
  }
}
