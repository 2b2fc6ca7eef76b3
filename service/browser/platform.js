// Small things that the browser has no one call for.

// Storage throws where the visitor has blocked it, and the page must work all the same.
export function attempt(action) {
  try {
    return action();
  } catch {
    return undefined;
  }
}

export function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

// `crypto.randomUUID` is missing on pages that are served without TLS.
export function randomId() {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
