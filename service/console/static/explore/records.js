// Reading one user or item, and linking to it.
import { link } from "../core/address.js";
import { h } from "../core/dom.js";
import { facts } from "../core/parts.js";

export const itemLink = (item, title) => h("a.name", { href: link("explore", { item }) }, title || item);

export const productOf = (item) => item.parent_id ?? item.item_id;

export const userLink = (user) => h("a.name", { href: link("explore", { user }) }, user);

export const userLinks = (ids) => h(".chips", ids.map(userLink));

export const featureList = ({ features }) => Object.keys(features).length > 0 && facts(Object.entries(features));

/** `kind` is "user" or "item". Resolves to null if there is no such record. */
export async function readRecord(api, kind, id) {
  // A browser folds these two out of any path, however they are encoded.
  if (id === "." || id === "..") {
    const page = await api.get(`/${kind}s`, { search: id, limit: 1 });
    return page[`${kind}s`].find((record) => record[`${kind}_id`] === id) ?? null;
  }
  try {
    return await api.get(`/${kind}s/${encodeURIComponent(id)}`);
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}
