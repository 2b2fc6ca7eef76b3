// Keys: the dataset's keys, making one, and revoking one.
import { copyable } from "../core/copyable.js";
import { announce, fill, h } from "../core/dom.js";
import { moment } from "../core/format.js";
import { currentKey } from "../core/key.js";
import { badge, card, confirmed, field, heading, select, table } from "../core/parts.js";
import { attempt, awaited, empty, nothing } from "../core/states.js";

const ROLES = new Map([
  [
    "read",
    { label: "Read", use: "For your server. It gets lists and reads all of this dataset, and changes nothing." },
  ],
  ["write", { label: "Write", use: "For your server. It also sends events and items, trains, and changes settings." }],
  [
    "public",
    { label: "Public", use: "Safe in a web page. It only gets public placements, and sends views and clicks." },
  ],
]);

export function keysPage({ api, role }) {
  if (role !== "admin") return empty("Keys need the admin key", h("p.muted", "Sign out, and sign in with it."));
  const outlet = h("");
  const secrets = h(".stack");
  const list = awaited(async () => {
    const { keys } = await api.get("/keys");
    if (!keys.length) return nothing("This dataset has no keys yet.");
    return table("Keys", ["Name", "Role", "Begins with", "Made", ""], keys.map(row));
  });

  function row(key) {
    const name = key.name || key.id;
    const onclick = attempt(outlet, async () => {
      const effect = h("p", "Whatever uses it is refused from the next request on. This cannot be undone.");
      if (!(await confirmed(`Revoke “${name}”?`, "Revoke", effect))) return;
      await api.delete(`/keys/${key.id}`);
      secrets.querySelector(`[data-id="${key.id}"]`)?.remove();
      announce(`“${name}” is revoked.`);
      await list.reload();
    });
    return [
      key.name ? h("span.name", key.name) : h("span.muted", "No name"),
      badge(ROLES.get(key.role)?.label ?? key.role),
      h("code", `wr_${key.id}`),
      moment(key.created_at),
      h(".row.end", h("button", { "aria-label": `Revoke ${name}`, onclick }, "Revoke")),
    ];
  }

  const oncreate = ({ id, key }) => {
    const warning = h(".notice.good", { role: "status" }, "Copy the key now. It is never shown again.");
    secrets.prepend(h(".stack", { "data-id": id }, warning, copyable("The new key", key)));
    list.reload();
  };
  const isOpen = !currentKey();
  return [
    heading("Keys", "A key opens this dataset alone. Give each program its own, so that you can revoke it."),
    isOpen &&
      h(
        ".notice.warn",
        "This server has no admin key, so a request with no key may do anything. Set WHYREC_ADMIN_KEY.",
      ),
    card("Make a key", null, keyForm(api, oncreate), secrets),
    card("Keys in use", null, outlet, list),
  ];
}

function keyForm(api, oncreate) {
  const outlet = h("");
  const name = h("input", { maxlength: 64, placeholder: "Such as checkout", autocomplete: "off" });
  const use = h("p.muted", ROLES.get("read").use);
  const options = [...ROLES].map(([role, { label }]) => [role, label]);
  const role = select(options, "read", { onchange: () => fill(use, ROLES.get(role.value).use) });
  const onsubmit = attempt(outlet, async () => {
    oncreate(await api.post("/keys", { role: role.value, name: name.value }));
    name.value = "";
  });
  const fields = h(".row.bottom", field("Name", name), field("Role", role), h("button.primary", "Make the key"));
  return h("form.stack", { onsubmit }, fields, use, outlet);
}
