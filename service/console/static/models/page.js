// Models and jobs: the versions that are kept, the one in use, and how new ones are made.
import { remember } from "../core/address.js";
import { request } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { card, heading } from "../core/parts.js";
import { awaited, nothing } from "../core/states.js";
import { watch } from "../core/watch.js";
import { jobTable } from "./jobs.js";
import { modelRecord } from "./record.js";
import { scheduleForm } from "./schedule.js";
import { training } from "./training.js";
import { versionList } from "./versions.js";

export function modelsPage(context) {
  const { api, query, signal, canWrite } = context;
  const jobs = h("");
  const hold = h("");
  let opened = Number(query.get("version"));
  let active = context.dataset.active_model;

  const readDataset = async () =>
    (await request("GET", "v1/datasets", { signal })).datasets.find(({ name }) => name === context.dataset.name);
  const onactivate = () => versions.reload().then(lookAtDataset);
  const onopen = async (version) => {
    opened = version;
    remember({ version });
    await versions.reload();
    versions.lastElementChild.scrollIntoView({ block: "nearest" });
  };
  const versions = awaited(async () => {
    const [{ models }, current] = await Promise.all([api.get("/models"), readDataset()]);
    active = current?.active_model;
    fill(hold, current?.rolled_back_from && holdNotice(current));
    if (!models.length) return card("Versions", null, nothing("No model yet. Until there is one, popularity answers."));
    const shown = models.find(({ version }) => version === opened) ?? models.find((each) => each.active) ?? models[0];
    const lead = "Each was measured on a held-back part of the data of its time, beside simple rules.";
    return [
      card("Versions", lead, versionList(context, models, shown, { onopen, onactivate })),
      modelRecord(shown),
    ];
  });

  const trainer = training(context, {
    onmodel: versions.reload,
    onjobs: (listed) => fill(jobs, jobTable(context, listed)),
  });
  // Another tab or program may activate a version. The list of jobs tells of a server that is away.
  const lookAtDataset = watch(
    { read: async () => [await readDataset()], signal },
    ([current]) => current?.active_model !== active && versions.reload(),
    () => {},
  );
  const schedule = awaited(async () => scheduleForm(api, (await api.get("")).settings.schedule, canWrite));
  return [
    heading("Models and jobs", "A job that succeeds puts its model to use. Any kept version can take its place."),
    h(".columns", card("Train", null, trainer), card("Schedule", null, hold, schedule)),
    versions,
    card("Jobs", null, jobs),
  ];
}

function holdNotice({ active_model: held, rolled_back_from: left }) {
  return h(
    ".notice.warn",
    `A rollback holds version ${held}. The schedule waits until you train, or activate version ${left} or a later one. `,
    "Only the deadline to forget a deleted user ends it sooner.",
  );
}
