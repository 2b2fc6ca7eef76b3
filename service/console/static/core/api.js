// Requests to the API. Paths are relative, so the console also works under a proxy's prefix.
import { queryString } from "./address.js";
import { currentKey, forgetKey } from "./key.js";

const UNREACHABLE = "The server cannot be reached.";

/** `problem` is the API's problem document, where it sent one. */
class ApiError extends Error {
  constructor(message, status = 0, problem = null) {
    super(message);
    this.status = status;
    this.problem = problem ?? {};
  }

  /** The message's sentences that each begin with a field's path. */
  get faults() {
    return this.message.split(/(?<=\.) (?=[a-z_]+(?:\.[^:]*)?: )/);
  }
}

export async function request(method, path, { query = {}, body, signal } = {}) {
  const headers = { ...authorization(), ...(body && { "Content-Type": "application/json" }) };
  const options = { method, headers, signal, cache: "no-store", body: body && JSON.stringify(body) };
  const response = await fetch(path + queryString(query), options).catch(() => null);
  const reply = await response?.json().catch(() => null);
  signal?.throwIfAborted();
  if (!response) throw new ApiError(UNREACHABLE);
  return checked(response.status, reply);
}

/** Reads end with the page that `pageSignal` belongs to. */
export function datasetApi(name, pageSignal) {
  const root = `v1/datasets/${name}`;
  return {
    get: (path, query) => request("GET", root + path, { query, signal: pageSignal }),
    ask: (path, body) => request("POST", root + path, { body, signal: pageSignal }),
    post: (path, body) => request("POST", root + path, { body }),
    put: (path, body) => request("PUT", root + path, { body }),
    delete: (path) => request("DELETE", root + path),
    patch: (body) => request("PATCH", root, { body }),
    upload: (file, query, watch) => upload(`${root}/imports${queryString(query)}`, file, watch),
  };
}

/** Unlike fetch, XMLHttpRequest tells how much of a file has been sent. */
async function upload(url, file, { onprogress, signal }) {
  const sending = new XMLHttpRequest();
  sending.open("POST", url);
  sending.responseType = "json";
  // For a form, the browser writes the content type itself, with the boundary.
  const type = file instanceof FormData ? {} : { "Content-Type": "application/octet-stream" };
  const headers = { ...authorization(), ...type };
  for (const [name, value] of Object.entries(headers)) sending.setRequestHeader(name, value);
  sending.upload.onprogress = ({ loaded, total }) => onprogress(loaded / total);
  signal?.addEventListener("abort", () => sending.abort());
  await new Promise((resolve) => {
    sending.onloadend = resolve;
    sending.send(file);
  });
  signal?.throwIfAborted();
  if (!sending.status) {
    throw new ApiError("The file was not sent. The server is away, or the file is too large, or has changed on disk.");
  }
  return checked(sending.status, sending.response);
}

const authorization = () => (currentKey() ? { Authorization: `Bearer ${currentKey()}` } : {});

function checked(status, reply) {
  if (status === 204 || (status < 300 && reply)) return reply;
  const error = new ApiError(reply?.detail ?? `The server's answer (${status}) could not be read.`, status, reply);
  if (status === 401) {
    const detail = currentKey() && error.message;
    forgetKey();
    dispatchEvent(new CustomEvent("key-needed", { detail }));
  }
  throw error;
}
