// When the dataset retrains by itself.
import { fill, h } from "../core/dom.js";
import { setAtStake } from "../core/leaving.js";
import { badge, checkbox, field } from "../core/parts.js";
import { saveSettings } from "../core/settings.js";
import { attempt } from "../core/states.js";

const HOUR = 3600;

const hoursOf = ({ interval_seconds: seconds }) => seconds && seconds / HOUR;

export function scheduleForm(api, schedule, canWrite) {
  const number = (value, limits) => h("input", { type: "number", placeholder: "Never", value, ...limits });
  const enabled = checkbox("Retrain by itself when the data has changed", { checked: schedule.enabled });
  const hours = number(hoursOf(schedule), { min: 1 / HOUR, step: "any" });
  const cron = h("input", { value: schedule.cron, placeholder: "Such as 0 3 * * *", spellcheck: "false" });
  const events = number(schedule.after_events, { min: 1 });
  const [outlet, saved] = [h(""), h("span", { role: "status" })];
  const known = { schedule };

  const drawState = () => {
    cron.disabled = events.disabled = !enabled.control.checked;
    hours.disabled = cron.disabled || cron.value.trim() !== "";
  };
  const oninput = () => {
    fill(saved);
    drawState();
    setAtStake(form, "The schedule is not saved.");
  };
  const onsubmit = attempt(outlet, async () => {
    const changed = {
      enabled: enabled.control.checked,
      cron: cron.value.trim() || null,
      interval_seconds: hours.value ? Math.round(hours.valueAsNumber * HOUR) : null,
      after_events: events.value ? events.valueAsNumber : null,
    };
    if (!(await saveSettings(api, { schedule: changed }, known, { schedule: "The schedule" }))) return;
    // A word such as `daily` is stored as its hours.
    cron.value = known.schedule.cron;
    hours.value = hoursOf(known.schedule);
    drawState();
    setAtStake(form, null);
    fill(saved, badge("Saved", "good"));
  });
  drawState();
  const fields = h(
    ".fields",
    field("Hours between runs", hours),
    field("Or cron, in UTC", cron),
    field("Early, after events", events),
  );
  const save = canWrite && h(".row", h("button", "Save the schedule"), saved);
  const controls = h("fieldset.stack", { disabled: !canWrite }, fields, enabled, outlet, save);
  const form = h("form", { onsubmit, oninput, "data-path": "schedule" }, controls);
  return form;
}
