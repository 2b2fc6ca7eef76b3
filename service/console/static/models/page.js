// Models and jobs: the versions that are kept, the one in use, and how new ones are made.
import { remember } from "../core/address.js";
import { fill, h } from "../core/dom.js";
import { card, heading } from "../core/parts.js";
import { awaited, nothing } from "../core/states.js";
import { jobTable } from "./jobs.js";
import { modelRecord } from "./record.js";
import { scheduleForm } from "./schedule.js";
import { training } from "./training.js";
import { versionList } from "./versions.js";

export function modelsPage(context) {
  const { api, query, canWrite } = context;
  const jobs = h("");
  let opened = Number(query.get("version"));

  const onopen = async (version) => {
    opened = version;
    remember({ version });
    await versions.reload();
    versions.lastElementChild.scrollIntoView({ block: "nearest" });
  };
  const versions = awaited(async () => {
    const { models } = await api.get("/models");
    if (!models.length) return card("Versions", null, nothing("No model yet. Until there is one, popularity answers."));
    const shown = models.find(({ version }) => version === opened) ?? models.find(({ active }) => active) ?? models[0];
    const lead = "Each was measured on a held-back part of the data of its time, beside simple rules.";
    return [
      card("Versions", lead, versionList(context, models, shown, { onopen, onactivate: versions.reload })),
      modelRecord(shown),
    ];
  });

  const trainer = training(context, {
    onmodel: versions.reload,
    onjobs: (listed) => fill(jobs, jobTable(context, listed)),
  });
  const schedule = awaited(async () => scheduleForm(api, (await api.get("")).settings.schedule, canWrite));
  return [
    heading("Models and jobs", "A job that succeeds puts its model to use. Any kept version can take its place."),
    h(".columns", card("Train", null, trainer), card("Schedule", null, schedule)),
    versions,
    card("Jobs", null, jobs),
  ];
}
