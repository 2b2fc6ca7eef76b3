// Requests to whyrec, with the public key.

const TIMEOUT_SECONDS = 10;

/** As {key, api, timeout}, or null until the page has named its key. */
export let server = null;

export function nameServer({ key, dataset = "default", url = new URL(".", import.meta.url).href, timeout }) {
  if (!key) throw new TypeError("whyrec: configure() needs a public key.");
  const api = `${url.replace(/\/$/, "")}/v1/datasets/${encodeURIComponent(dataset)}`;
  server = { key, api, timeout: timeout > 0 ? Number(timeout) : TIMEOUT_SECONDS };
}

export function requireServer() {
  if (!server) throw new Error("whyrec: give the script's tag a data-key, or call configure().");
}

/** Resolve to the reply. An error has a `status` if the server refused, and none if it did not answer. */
export async function post(route, body, token) {
  requireServer();
  const request = new AbortController();
  const giveUp = () => request.abort(new Error(`whyrec: the server did not answer within ${server.timeout} s.`));
  const timer = setTimeout(giveUp, 1000 * server.timeout);
  try {
    // With the key in the address and the body as plain text, a request needs no preflight unless it has a token.
    const response = await fetch(`${server.api}/${route}?key=${encodeURIComponent(server.key)}`, {
      method: "POST",
      body: JSON.stringify(body),
      headers: token ? { "X-Whyrec-User-Token": token } : {},
      credentials: "omit",
      keepalive: route === "interactions",
      signal: request.signal,
    });
    return await replyOf(response);
  } finally {
    clearTimeout(timer);
  }
}

async function replyOf(response) {
  if (response.ok) {
    const reply = await response.json();
    for (const warning of reply.warnings ?? []) console.warn(`whyrec: ${warning}`);
    return reply;
  }
  const problem = await response.json().catch(() => ({ detail: `The server answered ${response.status}.` }));
  throw Object.assign(new Error(`whyrec: ${problem.detail}`), { status: response.status });
}
