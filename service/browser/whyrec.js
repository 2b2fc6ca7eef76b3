// whyrec's client for web pages. It shows placements, searches and sends events, with a public key. See docs/browser.md.
//
//   <script type="module" src="https://recs.example.com/whyrec.js" data-key="wr_…" data-dataset="shop"></script>
//   <whyrec-shelf placement="home" link="/products/{item_id}"></whyrec-shelf>

import { openOutbox, resumeOutbox, sendTheRest, track } from "./events.js";
import { recommend, recommendPage } from "./lists.js";
import { loadAllShelves, loadWaitingShelves, namePageProduct } from "./page.js";
import { SearchBox } from "./search-box.js";
import { nameServer, server } from "./server.js";
import { Shelf } from "./shelf.js";
import { addStyle } from "./style.js";
import { followVisibility } from "./visibility.js";
import { actAs, forgetVisitor, readCookie, userId, writeCookie } from "./visitor.js";

export { configure, recommend, recommendPage, signIn, signOut, track, userId };

// It marks a tag that has been acted on. A page that loads this file by two addresses runs it twice.
const TAG_IS_READ = Symbol.for("whyrec.tag-is-read");

/**
 * Name the public `key` and the `dataset`, if the script's tag does not. `url` is the server's, by default this file's.
 * `timeout` is in seconds.
 */
function configure({ userToken, ...settings }) {
  nameServer(settings);
  if (userToken) actAs(userToken);
  openOutbox();
  loadAllShelves();
}

/** Act as the user whom a token from POST /user-tokens names. */
function signIn(token) {
  actAs(token);
  loadAllShelves();
}

/** Forget the user and the anonymous id, and go on as a new visitor. */
function signOut() {
  forgetVisitor();
  writeCookie("", 0);
  loadAllShelves();
}

// After a redirect this file's address is not the tag's, which is then known by the form of its key.
function findTag() {
  const tags = [...document.querySelectorAll("script[src][data-key]")];
  return tags.find(({ src }) => src === import.meta.url) ?? tags.find(({ dataset }) => dataset.key.startsWith("wr_"));
}

// The back button may restore a page as it was left, and run no script. It then does what a new load would.
function followHistory(sendView) {
  let cookieOnLeaving;
  addEventListener("pagehide", () => {
    cookieOnLeaving = readCookie();
    sendTheRest();
  });
  addEventListener("pageshow", ({ persisted }) => {
    if (!persisted || !server) return;
    // Another page has signed the visitor out.
    if (readCookie() !== cookieOnLeaving) forgetVisitor();
    resumeOutbox();
    sendView();
    loadAllShelves();
  });
}

function start() {
  addStyle();
  followVisibility({ onshown: loadWaitingShelves, onhidden: sendTheRest });
  const tag = findTag();
  const isFirst = tag && !tag[TAG_IS_READ];
  const sendView = () => isFirst && tag.dataset.view && track("view", tag.dataset.view);
  if (tag?.dataset.key) {
    tag[TAG_IS_READ] = true;
    namePageProduct(tag.dataset.view);
    configure({ ...tag.dataset });
    sendView();
  }
  followHistory(sendView);
  for (const [name, kind] of Object.entries({ "whyrec-shelf": Shelf, "whyrec-search": SearchBox })) {
    if (!customElements.get(name)) customElements.define(name, kind);
  }
}

start();
