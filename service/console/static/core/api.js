// Requests to the API. Paths are relative, so the console also works under a proxy's prefix.
import { queryString } from "./address.js";
import { currentKey, forgetKey } from "./key.js";

const UNREACHABLE = "The server cannot be reached.";
const NOT_SENT = "The file was not sent. The server is away, or the file is too large, or has changed on disk.";
const NO_ANSWER = "The file was sent, but no answer came.";
const STALE = "Nothing was changed, because somebody else has just changed this. Look at it again first.";

/** `problem` is the API's problem document, where it sent one. */
class ApiError extends Error {
  constructor(message, status = 0, problem = null) {
    super(message);
    this.status = status;
    this.problem = problem ?? {};
    /** Whether it may have been carried out all the same: no answer came, or a proxy or the database gave up. */
    this.isUnanswered = status === 0 || status >= 500;
  }

  /** The message's sentences that each begin with a field's path. */
  get faults() {
    return this.message.split(/(?<=\.) (?=[a-z_]+(?:\.[^:]*)?: )/);
  }
}

export const request = async (method, path, options) => (await tagged(method, path, options)).reply;

/** Resolves to the reply and its ETag, as { reply, tag }. */
async function tagged(method, path, options = {}) {
  const response = await send(method, path, options);
  const reply = await response.json().catch(() => null);
  options.signal?.throwIfAborted();
  return { reply: checked(response.status, reply), tag: response.headers.get("ETag") };
}

/** `tag` is the ETag that a save expects to find. With null, it expects nothing to be there. */
async function send(method, path, { query = {}, body, signal, tag, instance }) {
  const condition = tag === null ? { "If-None-Match": "*" } : tag && { "If-Match": tag };
  const headers = { ...identities(instance), ...condition, ...(body && { "Content-Type": "application/json" }) };
  const options = { method, headers, signal, cache: "no-store", body: body && JSON.stringify(body) };
  const response = await fetch(path + queryString(query), options).catch(() => null);
  signal?.throwIfAborted();
  if (!response) throw new ApiError(UNREACHABLE);
  return response;
}

/** Resolves to the reply as a Blob, unparsed. */
async function download(path, query) {
  const response = await send("GET", path, { query });
  if (!response.ok) checked(response.status, await response.json().catch(() => null));
  return response.blob().catch(() => Promise.reject(new ApiError("The download was cut short.")));
}

/**
 * Reads end with the page that `pageSignal` belongs to. `instance` is the dataset's, if it existed when that was
 * drawn. A write then fails once the dataset is deleted, and does not make it anew.
 */
export function datasetApi(name, pageSignal, instance) {
  const root = `v1/datasets/${name}`;
  const write = (method, path, body, tag) => request(method, root + path, { body, tag, instance });
  return {
    name,
    get: (path, query) => request("GET", root + path, { query, signal: pageSignal }),
    getTagged: (path) => tagged("GET", root + path, { signal: pageSignal }),
    download: (path, query) => download(root + path, query),
    ask: (path, body) => request("POST", root + path, { body, signal: pageSignal }),
    post: (path, body, tag) => write("POST", path, body, tag),
    put: (path, body, tag) => write("PUT", path, body, tag),
    delete: (path, tag) => write("DELETE", path, undefined, tag),
    patch: (body, tag) => write("PATCH", "", body, tag),
    upload: (file, query, watch) => upload(`${root}/imports${queryString(query)}`, file, { ...watch, instance }),
  };
}

/** Unlike fetch, XMLHttpRequest tells how much of a file has been sent. */
async function upload(url, file, { onprogress, signal, instance }) {
  const sending = new XMLHttpRequest();
  sending.open("POST", url);
  sending.responseType = "json";
  // For a form, the browser writes the content type itself, with the boundary.
  const type = file instanceof FormData ? {} : { "Content-Type": "application/octet-stream" };
  const headers = { ...identities(instance), ...type };
  for (const [name, value] of Object.entries(headers)) sending.setRequestHeader(name, value);
  let isSent = false;
  sending.upload.onload = () => (isSent = true);
  sending.upload.onprogress = ({ loaded, total }) => onprogress(loaded / total);
  signal?.addEventListener("abort", () => sending.abort());
  await new Promise((resolve) => {
    sending.onloadend = resolve;
    sending.send(file);
  });
  signal?.throwIfAborted();
  if (!sending.status) throw new ApiError(isSent ? NO_ANSWER : NOT_SENT);
  return checked(sending.status, sending.response);
}

const identities = (instance) => ({
  ...(currentKey() && { Authorization: `Bearer ${currentKey()}` }),
  ...(instance && { "Dataset-Instance": instance }),
});

function checked(status, reply) {
  if (status === 204 || (status < 300 && reply)) return reply;
  const error = new ApiError(reply?.detail ?? `The server's answer (${status}) could not be read.`, status, reply);
  if (status === 412) error.message = STALE;
  if (status === 401) {
    const detail = currentKey() && error.message;
    forgetKey();
    dispatchEvent(new CustomEvent("key-needed", { detail }));
  }
  throw error;
}
