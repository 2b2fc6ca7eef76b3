// Keeping the list of jobs current, as the schedule and other people start them too.
import { isUnfinished } from "./jobs.js";

const BUSY_MS = 600;
const IDLE_MS = 5000;
const JOBS = 25;

/** Calls `onjobs` whenever the list changes, and `onerror` when it cannot be had. Returns a way to look at once. */
export function watchJobs({ api, signal }, onjobs, onerror) {
  let timer;
  let last;
  let newest = 0;

  async function look() {
    clearTimeout(timer);
    const turn = ++newest;
    const reply = await api.get("/jobs", { limit: JOBS }).catch((error) => error);
    if (signal.aborted || turn !== newest) return;
    if (!document.hidden) timer = setTimeout(look, reply.jobs?.some(isUnfinished) ? BUSY_MS : IDLE_MS);
    const seen = JSON.stringify(reply.jobs ?? reply.message);
    if (seen === last) return;
    last = seen;
    if (reply.jobs) onjobs(reply.jobs);
    else onerror(reply);
  }

  document.addEventListener("visibilitychange", look, { signal });
  look();
  return look;
}
