// Who the visitor is: the user of a token, or else an anonymous id in a cookie.
import { attempt, randomId } from "./platform.js";

const COOKIE = "whyrec_id";
const SPENT_ID = "whyrec_spent_id";
const COOKIE_SECONDS = 365 * 86400;
const TOKEN = /^[\w-]+\.([\w-]+)\.[\w-]+$/;
export const ANONYMOUS_ID = /^anon:[\w-]{22,200}$/;

let anonymousId = null;
/** The user of the token, as {id, token}, or null. */
export let signedIn = null;

/** The id under which lists are asked for and events are sent: the signed-in user's, or else an anonymous one. */
export function userId() {
  if (signedIn) return signedIn.id;
  const cookie = readCookie();
  // It is not written again. Safari would cut to seven days the life that the shop's server has given it.
  if (ANONYMOUS_ID.test(cookie) && cookie !== attempt(() => localStorage.getItem(SPENT_ID))) return cookie;
  if (!anonymousId) {
    anonymousId = `anon:${randomId()}`;
    writeCookie(anonymousId, COOKIE_SECONDS);
  }
  return anonymousId;
}

// A sign-in merges the anonymous id into the user, so whoever has the browser after them needs another.
export function actAs(token) {
  signedIn = userOf(String(token).trim());
  if (!signedIn) return console.warn("whyrec: this is not a token from POST /user-tokens. The visitor is anonymous.");
  anonymousId = null;
  const spent = readCookie();
  attempt(() => localStorage.setItem(SPENT_ID, spent ?? ""));
  // Safari clears that note after seven days away. Once a script has written the cookie, it lasts no longer.
  if (spent) writeCookie(spent, COOKIE_SECONDS);
}

/** Go on anonymously, as the server has refused this user's token. */
export function endToken(user, error) {
  console.warn(error.message);
  if (signedIn === user) signedIn = null;
}

/** Forget who the visitor was, but for what the cookie says. */
export function forgetVisitor() {
  signedIn = null;
  anonymousId = null;
}

function userOf(token) {
  const claims = attempt(() => {
    const text = atob(TOKEN.exec(token)[1].replaceAll("-", "+").replaceAll("_", "/"));
    return JSON.parse(new TextDecoder().decode(Uint8Array.from(text, (letter) => letter.charCodeAt(0))));
  });
  return claims?.sub && typeof claims.sub === "string" ? { id: claims.sub, token } : null;
}

export function readCookie() {
  return attempt(() => document.cookie.match(`(?:^|; )${COOKIE}=([^;]*)`)[1]);
}

export function writeCookie(value, seconds) {
  const secure = location.protocol === "https:" ? "; Secure" : "";
  attempt(() => (document.cookie = `${COOKIE}=${value}; Max-Age=${seconds}; Path=/; SameSite=Lax${secure}`));
}
