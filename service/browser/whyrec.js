// whyrec's client for web pages. It shows placements and sends events, with a public key. See docs/browser.md.
//
//   <script type="module" src="https://recs.example.com/whyrec.js" data-key="wr_…" data-dataset="shop"></script>
//   <whyrec-shelf placement="home" link="/products/{item_id}"></whyrec-shelf>

const COOKIE = "whyrec_id";
const SPENT_ID = "whyrec_spent_id";
const ANONYMOUS_ID = /^anon:[\w-]{22,200}$/;
const COOKIE_SECONDS = 365 * 86400;
const BATCH_SIZE = 20;
// An event counts at its arrival, so one that came much later would pass for what the visitor has just done.
const RETRY_FOR_MS = 30 * 60_000;
const WAIT_FOR_EVENTS_MS = 1000;

let settings = null;
let anonymousId = null;
let signedIn = null;
// The events that the server has not acknowledged, as {event, at}. They pass to the tab's next page.
let outbox = [];
let sending = null;
let hasPreflight = false;
const inFlight = new Set();
// A page that is prerendered, or opened in the background, may never be looked at. Until it is, it sends nothing.
let hasBeenSeen = false;
const waitingToBeSeen = [];
// The shelves that are to load when the page is visible, since each reply is logged as shown.
const putOff = new Set();

/** Name the public key and the dataset, if the script's tag does not. `url` is the server's, by default this file's. */
export function configure({ key, dataset = "default", url = new URL(".", import.meta.url).href, userToken }) {
  if (!key) throw new TypeError("whyrec: configure() needs a public key.");
  const api = `${url.replace(/\/$/, "")}/v1/datasets/${encodeURIComponent(dataset)}`;
  settings = { key, api };
  outbox = [];
  if (userToken) actAs(userToken);
  onceSeen(resumeOutbox);
  refresh();
}

/** The id under which lists are asked for and events are sent: the signed-in user's, or else an anonymous one. */
export function userId() {
  if (signedIn) return signedIn.id;
  const cookie = readCookie();
  if (ANONYMOUS_ID.test(cookie) && cookie !== attempt(() => localStorage.getItem(SPENT_ID))) return cookie;
  if (!anonymousId) {
    anonymousId = `anon:${randomId()}`;
    writeCookie(anonymousId, COOKIE_SECONDS);
  }
  return anonymousId;
}

/** Act as the user whom a token from POST /user-tokens names. */
export function signIn(token) {
  actAs(token);
  refresh();
}

/** Forget the user and the anonymous id, and go on as a new visitor. */
export function signOut() {
  signedIn = null;
  anonymousId = null;
  writeCookie("", 0);
  refresh();
}

/** Ask for a placement. The reply is that of POST /recommendations. */
export async function recommend(placement, { itemIds, offset } = {}) {
  await new Promise(onceSeen);
  // What the visitor has just done should count, but a slow write must not keep the shelf empty.
  await Promise.race([sending, sleep(WAIT_FOR_EVENTS_MS)]);
  const user = signedIn;
  const body = { placement, user_id: userId(), item_ids: itemIds?.length ? itemIds : undefined, offset };
  try {
    const reply = await post("recommendations", body, user?.token);
    if (user) sendPreflight(user.token);
    return reply;
  } catch (error) {
    if (!user || error.status !== 401) throw error;
    // The token has ended. A shelf for an anonymous visitor is better than none.
    console.warn(error.message);
    if (signedIn === user) signedIn = null;
    return recommend(placement, { itemIds, offset });
  }
}

/** Send an event, such as a "view". It is sent again if need be, and even if the page is closing. */
export function track(type, itemId, { recommendationId } = {}) {
  requireSettings();
  if (!hasBeenSeen) return onceSeen(() => track(type, itemId, { recommendationId }));
  const event = { user_id: userId(), item_id: itemId, type, recommendation_id: recommendationId ?? undefined };
  // By its id the server tells a second view from the first one sent again.
  outbox.push({ event: { ...event, event_id: randomId() }, at: Date.now() });
  writeOutbox();
  if (document.visibilityState === "hidden") sendTheRest();
  else flush();
}

function isVisible() {
  return document.visibilityState === "visible" && !document.prerendering;
}

function onceSeen(action) {
  if (hasBeenSeen) action();
  else waitingToBeSeen.push(action);
}

function followVisibility() {
  if (!isVisible()) return sendTheRest();
  hasBeenSeen = true;
  for (const action of waitingToBeSeen.splice(0)) action();
  for (const shelf of putOff) shelf.refresh();
  putOff.clear();
}

// `crypto.randomUUID` is missing on pages that are served without TLS.
function randomId() {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

function requireSettings() {
  if (!settings) throw new Error("whyrec: give the script's tag a data-key, or call configure().");
}

// A sign-in merges the anonymous id into the user, so whoever has the browser after them needs another.
function actAs(token) {
  signedIn = userOf(token);
  anonymousId = null;
  attempt(() => localStorage.setItem(SPENT_ID, readCookie() ?? ""));
}

function userOf(token) {
  const claims = attempt(() => {
    const text = atob(token.split(".")[1].replaceAll("-", "+").replaceAll("_", "/"));
    return JSON.parse(new TextDecoder().decode(Uint8Array.from(text, (letter) => letter.charCodeAt(0))));
  });
  if (!claims?.sub) throw new TypeError("whyrec: this is not a token from POST /user-tokens.");
  return { id: claims.sub, token };
}

// With the key in the address and the body as plain text, a request needs no preflight unless it has a token.
async function post(route, body, token) {
  requireSettings();
  const response = await fetch(`${settings.api}/${route}?key=${encodeURIComponent(settings.key)}`, {
    method: "POST",
    body: JSON.stringify(body),
    headers: token ? { "X-Whyrec-User-Token": token } : {},
    credentials: "omit",
    keepalive: route === "interactions",
  });
  if (response.ok) {
    const reply = await response.json();
    for (const warning of reply.warnings ?? []) console.warn(`whyrec: ${warning}`);
    return reply;
  }
  const problem = await response.json().catch(() => ({ detail: `The server answered ${response.status}.` }));
  throw Object.assign(new Error(`whyrec: ${problem.detail}`), { status: response.status });
}

// An empty batch puts the preflight in the browser's cache, so that a click that leaves the page need not wait for one.
function sendPreflight(token) {
  if (!hasPreflight) post("interactions", [], token).catch(() => {});
  hasPreflight = true;
}

function flush() {
  if (!sending && nextBatch(1).length) sending = sendInOrder();
}

async function sendInOrder() {
  let size = BATCH_SIZE;
  let pause = 500;
  for (let batch; (batch = nextBatch(size)).length; ) {
    const outcome = await send(batch);
    // One bad event has its whole batch refused, so the events are then tried one by one.
    if (outcome === "refused") size = 1;
    if (outcome === "failed") await sleep((pause = Math.min(2 * pause, 30_000)) * (0.5 + Math.random() / 2));
  }
  sending = null;
}

// A page that is closing cannot wait for one reply before it sends the next batch.
function sendTheRest() {
  for (let batch; (batch = nextBatch(BATCH_SIZE)).length; ) send(batch).then(flush);
}

function nextBatch(size) {
  outbox = outbox.filter(({ at }) => Date.now() - at < RETRY_FOR_MS);
  const mayBeSent = ({ user_id }) => user_id === signedIn?.id || ANONYMOUS_ID.test(user_id);
  return outbox.filter((entry) => !inFlight.has(entry) && mayBeSent(entry.event)).slice(0, size);
}

async function send(batch) {
  const events = batch.map(({ event }) => event);
  const needsToken = events.some(({ user_id }) => user_id === signedIn?.id);
  for (const entry of batch) inFlight.add(entry);
  try {
    await post("interactions", events, needsToken ? signedIn.token : null);
  } catch (error) {
    if (!error.status || error.status === 429 || error.status >= 500) return "failed";
    // During an upgrade, a server that knows no ids may answer. The next try may reach one that does.
    if (error.status === 422 && error.message.includes("event_id")) return "failed";
    if (batch.length > 1) return "refused";
    console.error(error.message);
  } finally {
    for (const entry of batch) inFlight.delete(entry);
  }
  outbox = outbox.filter((entry) => !batch.includes(entry));
  writeOutbox();
  return "done";
}

// Take over what the tab's other pages have left unsent.
function resumeOutbox() {
  const left = attempt(() => JSON.parse(sessionStorage.getItem(`whyrec ${settings.api}`))) ?? [];
  const own = new Set(outbox.map(({ event }) => event.event_id));
  outbox.push(...left.filter(({ event }) => !own.has(event.event_id)));
  flush();
}

function writeOutbox() {
  const name = `whyrec ${settings.api}`;
  if (outbox.length) attempt(() => sessionStorage.setItem(name, JSON.stringify(outbox)));
  else attempt(() => sessionStorage.removeItem(name));
}

function readCookie() {
  return attempt(() => document.cookie.match(`(?:^|; )${COOKIE}=([^;]*)`)[1]);
}

function writeCookie(value, seconds) {
  const secure = location.protocol === "https:" ? "; Secure" : "";
  attempt(() => (document.cookie = `${COOKIE}=${value}; Max-Age=${seconds}; Path=/; SameSite=Lax${secure}`));
}

// Storage throws where the visitor has blocked it, and the page must work all the same.
function attempt(action) {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

// `:where` weighs nothing, so any rule of the page's own wins.
const STYLE = `
:where(whyrec-shelf) { display: block }
:where(.whyrec-items) { display: grid; grid-template-columns: repeat(auto-fill, minmax(9rem, 1fr)); gap: 1rem;
  margin: 0; padding: 0; list-style: none }
:where(.whyrec-item) { display: grid; gap: 0.25rem; color: inherit; text-decoration: none; overflow-wrap: anywhere }
:where(.whyrec-image) { width: 100%; aspect-ratio: 1; object-fit: cover }
:where(.whyrec-title) { font-weight: 600 }
:where(.whyrec-reason) { font-size: 0.85em; opacity: 0.75 }`;

/** <whyrec-shelf placement="NAME">: a placement's items as links, whose clicks are credited to the list. */
class Shelf extends HTMLElement {
  static observedAttributes = ["placement", "item-id", "item-ids", "offset"];
  #loads = 0;
  #list = null;

  connectedCallback() {
    this.refresh();
  }

  attributeChangedCallback(_name, before, after) {
    if (before !== after) this.refresh();
  }

  /** Ask for the list again. Of several calls at once only the last asks, since each reply is logged as shown. */
  async refresh() {
    const load = ++this.#loads;
    await sleep(0);
    if (load !== this.#loads || !this.isConnected || !settings) return;
    if (!this.getAttribute("placement")) return this.#show(null);
    if (!isVisible()) return void putOff.add(this);
    let reply = null;
    try {
      const one = this.getAttribute("item-id");
      const itemIds = one ? [one] : JSON.parse(this.getAttribute("item-ids") || "[]");
      const offset = Number(this.getAttribute("offset")) || undefined;
      reply = await recommend(this.getAttribute("placement"), { itemIds, offset });
    } catch (error) {
      console.error(error.message);
    }
    if (load === this.#loads) this.#show(reply);
  }

  /** Make one item's card. To draw your own, set this property to a function that returns an element. */
  renderItem(item) {
    const { link: feedLink, image_link: feedImage, url = feedLink, image = feedImage, price } = item.features ?? {};
    const card = element("a", "item");
    const link = this.getAttribute("link")
      ?.replaceAll("{item_id}", encodeURIComponent(item.item_id))
      .replaceAll("{parent_id}", encodeURIComponent(item.parent_id ?? item.item_id));
    const href = webAddress(link ?? url);
    if (href) card.href = href;
    const src = webAddress(image);
    if (src) card.append(Object.assign(element("img", "image"), { src, alt: "", loading: "lazy" }));
    card.append(element("span", "title", item.title ?? item.item_id));
    if (price != null) card.append(element("span", "price", this.#money(price)));
    if (item.explanation) card.append(element("span", "reason", item.explanation.summary));
    return card;
  }

  #money(price) {
    const currency = this.getAttribute("currency");
    const format = () => price.toLocaleString(document.documentElement.lang || [], { style: "currency", currency });
    return (currency && attempt(format)) || price;
  }

  #show(reply) {
    const list = element("ul", "items");
    for (const item of reply?.items ?? []) {
      const row = list.appendChild(document.createElement("li"));
      row.append(this.renderItem(item));
      const clicked = () => track("click", item.item_id, { recommendationId: reply.recommendation_id });
      // Capturing comes before the page's own handlers, which may leave the page or stop the event.
      row.addEventListener("click", clicked, { capture: true });
      row.addEventListener("auxclick", (event) => event.button === 1 && clicked(), { capture: true });
    }
    this.#list?.remove();
    this.#list = this.appendChild(list);
    // The element's own children, such as a heading, stay, and are hidden with it.
    this.style.display = list.children.length ? "" : "none";
    this.dispatchEvent(new CustomEvent("whyrec-load", { detail: reply, bubbles: true }));
  }
}

function element(tag, name, text = "") {
  return Object.assign(document.createElement(tag), { className: `whyrec-${name}`, textContent: text });
}

// An item's features are not trusted: `javascript:` and `data:` addresses are left out.
function webAddress(text) {
  const address = typeof text === "string" && text ? attempt(() => new URL(text, document.baseURI)) : null;
  return ["http:", "https:"].includes(address?.protocol) ? address.href : null;
}

function refresh() {
  for (const shelf of document.querySelectorAll("whyrec-shelf")) shelf.refresh?.();
}

// The back button may restore a page as it was left, and run no script. It then does what a new load would.
function followHistory(tag) {
  let cookieOnLeaving;
  addEventListener("pagehide", () => {
    cookieOnLeaving = readCookie();
    sendTheRest();
  });
  addEventListener("pageshow", ({ persisted }) => {
    if (!persisted || !settings) return;
    // Another page has signed the visitor out.
    if (readCookie() !== cookieOnLeaving) signedIn = anonymousId = null;
    resumeOutbox();
    if (tag?.dataset.view) track("view", tag.dataset.view);
    refresh();
  });
}

function start() {
  attempt(() => {
    const sheet = new CSSStyleSheet();
    sheet.replaceSync(STYLE);
    document.adoptedStyleSheets = [sheet, ...document.adoptedStyleSheets];
  });
  for (const change of ["visibilitychange", "prerenderingchange"]) document.addEventListener(change, followVisibility);
  followVisibility();
  const tag = [...document.scripts].find((script) => script.src === import.meta.url && script.dataset.key);
  if (tag) configure({ ...tag.dataset });
  if (tag?.dataset.view) track("view", tag.dataset.view);
  followHistory(tag);
  if (!customElements.get("whyrec-shelf")) customElements.define("whyrec-shelf", Shelf);
}

start();
