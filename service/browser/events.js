// Sending events: in order, again if need be, and even while the page closes.
import { attempt, randomId, sleep } from "./platform.js";
import { queryOf } from "./queries.js";
import { post, requireServer, server } from "./server.js";
import { hasBeenSeen, onceSeen } from "./visibility.js";
import { ANONYMOUS_ID, endToken, signedIn, userId } from "./visitor.js";

const BATCH_SIZE = 20;
// An event counts at its arrival, so one that came much later would pass for what the visitor has just done.
const RETRY_FOR_MS = 30 * 60_000;
const WAIT_FOR_EVENTS_MS = 1000;

// The events that the server has not acknowledged, as {event, at}. They pass to the tab's next page.
let outbox = [];
let sending = null;
let hasPreflight = false;
const inFlight = new Set();

/** Send an event, such as a "view". `query` is the search that led to it. */
export function track(type, itemId, { recommendationId, query } = {}) {
  requireServer();
  if (!hasBeenSeen()) return onceSeen(() => track(type, itemId, { recommendationId, query }));
  const event = {
    user_id: userId(),
    item_id: itemId,
    type,
    recommendation_id: recommendationId ?? undefined,
    query: queryOf(query),
    // By its id the server tells a second view from the first one sent again.
    event_id: randomId(),
  };
  outbox.push({ event, at: Date.now() });
  writeOutbox();
  if (document.visibilityState === "hidden") sendTheRest();
  else flush();
}

/** What the visitor has just done should count in the next list, but a slow write must not keep a shelf empty. */
export function eventsSent() {
  return Promise.race([sending, sleep(WAIT_FOR_EVENTS_MS)]);
}

// An empty batch puts the preflight in the browser's cache, so that a click that leaves the page need not wait for one.
export function sendPreflight(token) {
  if (!hasPreflight) post("interactions", [], token).catch(() => {});
  hasPreflight = true;
}

function flush() {
  if (!sending && nextBatch(1).length) sending = sendInOrder();
}

async function sendInOrder() {
  let size = BATCH_SIZE;
  let pause = 500;
  for (let batch; (batch = nextBatch(size)).length;) {
    const outcome = await send(batch);
    // One bad event has its whole batch refused, so the events are then tried one by one.
    if (outcome === "refused") size = 1;
    if (outcome === "failed") await sleep((pause = Math.min(2 * pause, 30_000)) * (0.5 + Math.random() / 2));
  }
  sending = null;
}

// A page that is closing cannot wait for one reply before it sends the next batch.
export function sendTheRest() {
  for (let batch; (batch = nextBatch(BATCH_SIZE)).length;) send(batch).then(flush);
}

function nextBatch(size) {
  outbox = outbox.filter(({ at }) => Date.now() - at < RETRY_FOR_MS);
  const mayBeSent = ({ user_id }) => user_id === signedIn?.id || ANONYMOUS_ID.test(user_id);
  return outbox.filter((entry) => !inFlight.has(entry) && mayBeSent(entry.event)).slice(0, size);
}

async function send(batch) {
  const events = batch.map(({ event }) => event);
  const user = events.some(({ user_id }) => user_id === signedIn?.id) ? signedIn : null;
  for (const entry of batch) inFlight.add(entry);
  try {
    await post("interactions", events, user?.token);
  } catch (error) {
    if (!error.status || error.status === 429 || error.status >= 500) return "failed";
    // During an upgrade, a server that knows no ids may answer. The next try may reach one that does.
    if (error.status === 422 && error.message.includes("event_id")) return "failed";
    if (error.status === 401 && user) return passToVisitor(user, error);
    if (batch.length > 1) return "refused";
    console.error(error.message);
  } finally {
    for (const entry of batch) inFlight.delete(entry);
  }
  outbox = outbox.filter((entry) => !batch.includes(entry));
  writeOutbox();
  return "done";
}

// The page goes on anonymously, and so do the events that the token was to vouch for.
function passToVisitor(user, error) {
  endToken(user, error);
  for (const { event } of signedIn ? [] : outbox) {
    if (event.user_id === user.id) event.user_id = userId();
  }
  writeOutbox();
  return "again";
}

/** Drop the events of the dataset that was named before, and take over those that wait for this one. */
export function openOutbox() {
  outbox = [];
  onceSeen(resumeOutbox);
}

// Take over what the tab's other pages have left unsent.
export function resumeOutbox() {
  const left = attempt(() => JSON.parse(sessionStorage.getItem(`whyrec ${server.api}`))) ?? [];
  const own = new Set(outbox.map(({ event }) => event.event_id));
  outbox.push(...left.filter(({ event }) => !own.has(event.event_id)));
  flush();
}

function writeOutbox() {
  const name = `whyrec ${server.api}`;
  if (outbox.length) attempt(() => sessionStorage.setItem(name, JSON.stringify(outbox)));
  else attempt(() => sessionStorage.removeItem(name));
}
