// Jobs, past and present.
import { link } from "../core/address.js";
import { modelWords } from "../core/components.js";
import { h } from "../core/dom.js";
import { duration, moment, plain } from "../core/format.js";
import { badge, table, term } from "../core/parts.js";
import { attempt, nothing } from "../core/states.js";

const TONES = { succeeded: "good", failed: "bad", running: "warn" };
const TRIGGERS = { request: "On request", schedule: "By the schedule", erasure: "To forget a deleted user" };

export const isUnfinished = ({ status }) => status === "queued" || status === "running";

export function cancelButton(api, job, outlet) {
  const onclick = attempt(outlet, () => api.post(`/jobs/${job.id}/cancel`));
  return h("button", { key: `cancel-${job.id}`, "aria-label": `Cancel job ${job.id}`, onclick }, "Cancel");
}

export function jobTable({ api, canWrite }, jobs) {
  if (!jobs.length) return nothing("No job has run yet.");
  const outlet = h("");
  const outcome = (job) => {
    if (isUnfinished(job)) return canWrite && cancelButton(api, job, outlet);
    if (job.error) return h("span.cause", job.error);
    return (
      job.model_version &&
      h("a", { href: link("models", { version: job.model_version }) }, `Version ${job.model_version}`)
    );
  };
  const row = (job) => [
    String(job.id),
    badge(job.status, TONES[job.status]),
    outcome(job),
    [term(modelWords(job.model), job.model), h("small.muted", plain(job.params))],
    [moment(job.created_at), h("small.muted", TRIGGERS[job.trigger])],
    job.started_at && job.finished_at && duration((Date.parse(job.finished_at) - Date.parse(job.started_at)) / 1000),
  ];
  return [outlet, table("Jobs", ["Job", "Status", "Outcome", "Model", "Asked for", "Took"], jobs.map(row))];
}
