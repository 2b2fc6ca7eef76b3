// Sending one request: its time limit, its retries, and the error that a failure becomes.

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 30_000;
const MOST_KEPT_ALIVE = 4_096;
const TOO_MANY = 429;
const UNAVAILABLE = [502, 503, 504];
// To repeat one of these would make a second job or key, or log a campaign's lists twice.
const NOT_REPEATABLE = /\/(jobs|keys|recommendations\/batch|exports\/recommendations)$/;

/** A failed request, with the server's message. Where no reply came, `status` is undefined. */
export class WhyrecError extends Error {
  override name = "WhyrecError";

  constructor(
    message: string,
    readonly status?: number,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export interface Patience {
  /** How long each try may take. By default, 30,000. */
  timeoutMs?: number;
  /** How often to try again after a broken connection, a timeout, or a 429, 502, 503 or 504. By default, 3. */
  retries?: number;
}

/** Return a `fetch` that gives only successful replies, and throws a WhyrecError for the rest. */
export function patientFetch({ timeoutMs = 30_000, retries = 3 }: Patience) {
  return async (request: Request): Promise<Response> => {
    const { host, pathname } = new URL(request.url);
    const isRepeatable = request.method === "GET" || !NOT_REPEATABLE.test(pathname);
    // A click's event must outlive the page that it leaves. A browser allows that for small bodies alone.
    const keepalive = pathname.endsWith("/interactions") && (await request.clone().blob()).size < MOST_KEPT_ALIVE;
    for (let attempt = 0; ; attempt++) {
      let pause = FIRST_PAUSE_MS * 2 ** attempt * (0.5 + Math.random() / 2);
      let error: WhyrecError;
      try {
        const signal = AbortSignal.any([request.signal, AbortSignal.timeout(timeoutMs)]);
        const response = await fetch(request.clone(), { signal, keepalive });
        if (response.ok) return response;
        error = await errorOf(response);
        pause += 1000 * (Number(response.headers.get("Retry-After")) || 0);
      } catch (cause) {
        request.signal.throwIfAborted();
        error = new WhyrecError(`No reply from ${host}: ${(cause as Error).message}`, undefined, { cause });
      }
      const mayPass = error.status === undefined || UNAVAILABLE.includes(error.status);
      if (attempt >= retries || !(error.status === TOO_MANY || (mayPass && isRepeatable))) throw error;
      await sleep(Math.min(pause, LONGEST_PAUSE_MS));
    }
  };
}

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

async function errorOf(response: Response): Promise<WhyrecError> {
  // A proxy's own page is no JSON.
  const problem = await response.json().catch(() => null);
  return new WhyrecError(problem?.detail ?? `The server answered ${response.status}.`, response.status);
}
