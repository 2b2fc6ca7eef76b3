// Keeping the list of jobs current, as the schedule and other people start them too.
import { watch } from "../core/watch.js";
import { isUnfinished } from "./jobs.js";

const JOBS = 25;

/** Calls `onjobs` whenever the list changes, and `onerror` when it cannot be had. Returns a way to look at once. */
export function watchJobs({ api, signal }, onjobs, onerror) {
  const read = async () => (await api.get("/jobs", { limit: JOBS })).jobs;
  return watch({ read, isBusy: isUnfinished, signal }, onjobs, onerror);
}
