// Webhooks: adding one, its address, and its last events as they were understood.
import { address } from "../core/address.js";
import { copyable } from "../core/copyable.js";
import { fill, h } from "../core/dom.js";
import { count, counted, moment, money } from "../core/format.js";
import { currentKey } from "../core/key.js";
import { badge, card, field, select, table } from "../core/parts.js";
import { attempt, nothing } from "../core/states.js";
import { collection, nameInput } from "./collection.js";

const SENDERS = new Map([
  [
    "shopify",
    {
      label: "Shopify",
      choosesSecret: true,
      steps:
        "Under Settings, Notifications, Webhooks, send this address the creation, update and deletion of orders " +
        "and of products, as JSON. That page shows the secret.",
    },
  ],
  [
    "woocommerce",
    {
      label: "WooCommerce",
      steps:
        "Under WooCommerce, Settings, Advanced, Webhooks, add this address and the secret for orders and products " +
        "that are created, updated, deleted and restored.",
    },
  ],
  [
    "segment",
    { label: "Segment", steps: "Add the destination Webhooks (Actions) with this address, and the shared secret." },
  ],
  [
    "rudderstack",
    {
      label: "RudderStack",
      steps: "Add the destination Webhook with this address, and the header Authorization: Bearer and the secret.",
    },
  ],
]);

const ACTIONS = new Map([
  ["interaction", (event) => event.type || "Interaction"],
  ["item", (event) => (event.available ? "Item for sale" : "Item not for sale")],
  ["removal", () => "Taken off an order"],
  ["sign-in", () => "Sign-in"],
  ["erasure", () => "User erased"],
  ["nothing", () => h("span.muted", "Nothing new")],
]);

export function webhooksCard(context) {
  const webhooks = collection(context, {
    route: "sources",
    none: "This dataset has no webhooks yet.",
    effect: "Its sender is refused from now on. What it has sent stays.",
    draw: webhook,
  });
  return card(
    "Webhooks",
    "Your shop or your analytics tool sends orders, views and changes of products as they happen.",
    !currentKey() && h(".notice.warn", "With no admin key, this server refuses other machines. Set WHYREC_ADMIN_KEY."),
    webhookForm(webhooks.save),
    webhooks.element,
  );
}

function webhookForm(save) {
  const outlet = h("");
  const made = h("");
  const name = nameInput("Such as shop");
  const secret = h("input", { type: "password", minlength: 16, autocomplete: "new-password" });
  const onchange = () => {
    const { label, choosesSecret = false } = SENDERS.get(kind.value);
    secret.required = choosesSecret;
    secret.placeholder = choosesSecret ? `From ${label}` : "Empty makes one";
  };
  const options = [...SENDERS].map(([value, { label }]) => [value, label]);
  const kind = select(options, "shopify", { onchange });
  onchange();
  const onsubmit = attempt(outlet, async () => {
    const random = !secret.value && randomSecret();
    if (!(await save(name.value, { kind: kind.value, secret: random || secret.value }))) return;
    const warning = h(".notice.good", { role: "status" }, `Copy the secret of “${name.value}”. It is never shown again.`);
    fill(made, random && h(".stack", warning, copyable("The new secret", random)));
    name.value = secret.value = "";
  });
  const fields = [field("Sender", kind), field("Name", name), field("Secret", secret)];
  return h("form.stack", { onsubmit }, h(".row.bottom", fields, h("button.primary", "Add the webhook")), outlet, made);
}

const randomSecret = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(24)), (byte) => byte.toString(16).padStart(2, "0")).join("");

function webhook(source) {
  const { label, steps } = SENDERS.get(source.kind);
  const url = new URL(`v1/datasets/${address().name}/sources/${source.name}/events`, location.href).href;
  const isFailing = source.last_error && Date.parse(source.last_delivery_at) - Date.parse(source.last_error_at) < 1000;
  const content = [
    copyable("Its address", url),
    h("p.muted", source.deliveries ? totals(source) : steps),
    source.last_error &&
      h(".notice", { class: isFailing ? "bad" : "warn" }, `${moment(source.last_error_at)}: ${source.last_error}`),
    source.recent.length > 0 &&
      table("Last events", ["Received", "Sent as", "Understood as", "User", "Item", "Details"], source.recent.map(row)),
    !source.deliveries && nothing("Nothing has come with a good signature yet. A sender that gets 401 has another secret."),
  ];
  return { badges: badge(label), content };
}

const totals = ({ deliveries, unused, failed, last_delivery_at: last }) =>
  `${counted(deliveries, "webhook")}: ${count(unused)} with nothing new, and ${count(failed)} with an error. ` +
  `The last came on ${moment(last)}.`;

function row(event) {
  const details = [
    event.title,
    event.parent_id && `of ${event.parent_id}`,
    event.weight != null && `× ${count(event.weight)}`,
    event.revenue != null && `for ${money(event.revenue, event.currency ?? "")}`,
  ];
  return [
    moment(event.received_at),
    h("code", event.topic),
    ACTIONS.get(event.action)(event),
    event.user_id && h("span.name", event.user_id),
    event.item_id && h("span.name", event.item_id),
    details.filter(Boolean).join(" "),
  ];
}
