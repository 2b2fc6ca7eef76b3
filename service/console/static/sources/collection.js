// What webhooks and feeds share: a list that keeps itself current, adding to it by name, and deleting from it.
import { announce, fill, h } from "../core/dom.js";
import { confirmed } from "../core/parts.js";
import { attempt, failure, nothing, skeleton } from "../core/states.js";
import { watch } from "../core/watch.js";

export const nameInput = (placeholder) =>
  h("input", { required: true, pattern: "[A-Za-z0-9][\\w.\\-]{0,63}", placeholder, autocomplete: "off" });

/**
 * The members of `/feeds` or `/sources`, as `route` says. `draw` gives one member's `{ badges, tools, content }`, and
 * `effect` says what deleting it does.
 */
export function collection({ api, dataset, signal }, { route, none, effect, draw, isBusy }) {
  const element = h(".stack", skeleton());
  const outlet = h("");
  let exists = Boolean(dataset);
  let names = [];
  const read = async () => (exists ? (await api.get(`/${route}`))[route] : []);
  const show = (members) => {
    names = members.map(({ name }) => name);
    fill(element, outlet, members.length ? members.map(article) : nothing(none));
  };
  const look = watch({ read, isBusy, signal }, show, (error) => fill(element, failure(error, () => look())));

  /** A button that does something to a member, and then shows what came of it. */
  function tool(label, name, action) {
    const onclick = attempt(outlet, () => action().then(look));
    return h("button", { "aria-label": `${label}: ${name}`, key: `${label} ${name}`, onclick }, label);
  }

  function article(member) {
    const { name } = member;
    const { badges, tools, content } = draw(member, tool);
    const remove = tool("Delete", name, async () => {
      if (!(await confirmed(`Delete “${name}”?`, "Delete", h("p", effect)))) return;
      await api.delete(`/${route}/${name}`);
      announce(`“${name}” is deleted.`);
    });
    const header = h("header.row", h("h3", name), badges, h(".row.end", tools, remove));
    return h("article.source.stack", { "aria-label": name }, header, content);
  }

  /** Resolves to whether it was saved. One of the same name is replaced only after a question. */
  async function save(name, body) {
    const warning = h("p", "There is one of this name already. What you have typed takes the place of its settings.");
    if (names.includes(name) && !(await confirmed(`Replace “${name}”?`, "Replace", warning))) return false;
    await api.put(`/${route}/${name}`, body);
    exists = true;
    await look();
    announce(`“${name}” is saved.`);
    return true;
  }

  return { element, save };
}
