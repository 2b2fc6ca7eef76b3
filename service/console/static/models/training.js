// Starting a job, and following it to its end.
import { MODEL_KINDS, modelWords } from "../core/components.js";
import { announce, fill, h } from "../core/dom.js";
import { percent } from "../core/format.js";
import { checkbox, field, select } from "../core/parts.js";
import { attempt, failure, nothing } from "../core/states.js";
import { watchJobs } from "./job-watch.js";
import { cancelButton, isUnfinished } from "./jobs.js";

const MODELS = MODEL_KINDS.map((kind) => [kind, `${modelWords(kind)} (${kind})`]);

/** Calls `onmodel` when a job has made a model, and `onjobs` with the list whenever a job's status changes. */
export function training(context, { onmodel, onjobs }) {
  const { api, canWrite } = context;
  const [status, outlet] = [h(".stack"), h("")];
  let succeeded = null;
  let progress = null;
  let statuses = null;

  function show(jobs) {
    const current = jobs.find((job) => job.status === "running") ?? jobs.findLast(isUnfinished);
    const versions = jobs.map((job) => job.model_version).filter(Boolean);
    const fresh = succeeded && versions.find((version) => !succeeded.includes(version));
    succeeded = versions;
    // The bar is kept while its job runs, so that a click on Cancel cannot fall between two drawings.
    if (!current) fill(status, ending(jobs[0], fresh));
    else if (progress?.job !== current.id || !progress.isConnected) {
      progress = progressBar(current, canWrite && cancelButton(api, current, outlet));
      fill(status, progress);
    }
    if (current) progress.update(current);
    const latest = jobs.map((job) => `${job.id} ${job.status}`).join();
    if (latest !== statuses) onjobs?.(jobs);
    statuses = latest;
    if (fresh) {
      announce(`Version ${fresh} is ready.`);
      onmodel();
    }
  }

  const look = watchJobs(context, show, (error) => fill(status, failure(error)));
  return h(
    ".stack",
    canWrite ? orderForm(api, outlet, look) : nothing("This key can only read, so it cannot train."),
    outlet,
    status,
  );
}

function orderForm(api, outlet, onstart) {
  const model = select(MODELS, "one-class");
  const tune = checkbox("Tune it: slower, and usually better", { checked: true });
  const useTime = checkbox("Use times: order, trends and repeats", { checked: true });
  const useText = checkbox("Use titles and free text", { checked: true });
  const signals = h(".stack", useTime, useText);
  model.addEventListener("change", () => (signals.hidden = model.value !== "one-class"));
  const onsubmit = attempt(outlet, async () => {
    // Only what differs from the defaults is sent, so that the job is the same as one asked for with no parameters.
    const unticked = Object.entries({ use_time: useTime, use_text: useText }).filter(([, box]) => !box.control.checked);
    const params = signals.hidden ? {} : Object.fromEntries(unticked.map(([name]) => [name, false]));
    const { warnings = [] } = await api.post("/jobs", { model: model.value, tune: tune.control.checked, params });
    fill(
      outlet,
      warnings.map((warning) => h(".notice.warn", warning)),
    );
    await onstart();
  });
  return h(
    "form.stack",
    { onsubmit },
    h(".row", field("What to learn", model)),
    tune,
    signals,
    h(".row", h("button.primary", "Train")),
  );
}

function progressBar(job, cancel) {
  const [bar, words] = [h("progress", { "aria-label": "Training" }), h("span")];
  const element = h(".progress", h(".row", words, cancel), bar);
  element.job = job.id;
  element.update = ({ status, stage, progress, trigger }) => {
    const doing = status === "queued" ? "waiting for a worker" : `${stage ?? "starting"}, ${percent(progress, 0)}`;
    fill(words, `Job ${job.id}${trigger === "request" ? "" : ", which began by itself"}: ${doing}`);
    if (status === "running") bar.value = progress;
  };
  return element;
}

function ending(job, freshVersion) {
  if (job?.status === "failed") return h(".notice.bad", { role: "alert" }, `Job ${job.id} failed. ${job.error}`);
  if (freshVersion) return h(".notice.good", `Version ${freshVersion} is ready.`);
  return job?.status === "cancelled" && h("p.muted", `Job ${job.id} was cancelled.`);
}
