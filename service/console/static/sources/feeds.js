// Feeds: adding one, running it, and how its last run went.
import { copyable } from "../core/copyable.js";
import { h } from "../core/dom.js";
import { counted, moment, plain } from "../core/format.js";
import { badge, card, confirmed, facts, field, select, table } from "../core/parts.js";
import { attempt } from "../core/states.js";
import { collection, nameInput } from "./collection.js";

const SCHEDULES = [
  ["hourly", "Every hour"],
  ["daily", "Every day"],
  ["weekly", "Every week"],
  ["", "Only on request"],
];

const STATUSES = new Map([
  ["new", ["Not run yet"]],
  ["queued", ["Waiting for a worker"]],
  ["running", ["Running"]],
  ["succeeded", ["Imported", "good"]],
  ["unchanged", ["Unchanged", "good"]],
  ["failed", ["Failed", "bad"]],
]);

export function feedsCard(context) {
  const feeds = collection(context, {
    route: "feeds",
    none: "This dataset has no feeds yet.",
    effect: "It is fetched no more. Its items stay as they are.",
    draw: (member, tool) => feed(context.api, member, tool),
    isBusy: ({ status }) => status === "queued" || status === "running",
  });
  return card(
    "Feeds",
    "A catalogue at an address, such as your Google Merchant or Meta feed. Items that it lacks are no longer listed.",
    feedForm(feeds.save),
    feeds.element,
  );
}

function feedForm(save) {
  const outlet = h("");
  const name = nameInput("Such as catalogue");
  const url = h("input", { type: "url", required: true, placeholder: "https://example.com/feed.xml" });
  const schedule = select(SCHEDULES, "daily");
  const onsubmit = attempt(outlet, async () => {
    if (await save(name.value, { url: url.value, schedule: schedule.value || null })) name.value = url.value = "";
  });
  const fields = [field("Name", name), field("Address", url), field("Fetched", schedule)];
  return h("form.stack.feed-form", { onsubmit }, h(".row.bottom", fields, h("button.primary", "Add the feed")), outlet);
}

function feed(api, { name, url, status, error, warnings, report, ...times }, tool) {
  const run = `/feeds/${name}/run`;
  const force = async () => {
    const effect = h("p", "It is imported even if it looks cut short, or takes away over half of the catalogue.");
    if (await confirmed(`Import “${name}” anyway?`, "Import", effect)) await api.post(`${run}?force=true`);
  };
  const tools = [
    status === "failed" && error.includes("force") && tool("Import anyway", name, force),
    tool("Run now", name, () => api.post(run)),
  ];
  const content = [
    copyable("Its address", url),
    error && h(".notice.bad", error),
    warnings.map((warning) => h(".notice.warn", warning)),
    facts([
      ["Last run", times.last_run_at ? moment(times.last_run_at) : "Never"],
      ["Next run", times.next_run_at ? moment(times.next_run_at) : "On request"],
      ["Last import", report ? `${counted(report.imported, "item")}, ${counted(report.skipped, "row")} skipped` : "None"],
    ]),
    report?.preview.length > 0 && table("First items", ["Item", "Title", "Product", "Price"], report.preview.map(row)),
  ];
  return { badges: badge(...STATUSES.get(status)), tools, content };
}

const row = (item) => [
  [h("span.name", item.item_id), item.available === false && [" ", badge("Not for sale")]],
  item.title,
  item.parent_id,
  plain(item.features?.price),
];
