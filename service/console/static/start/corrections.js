// What a person has said about a file, and the import's query that says the same.
import { KINDS } from "./kinds.js";

/** A column's role is a field's name, or one of these. */
export const IGNORED = "ignored";
export const ATTRIBUTE = "attribute";
export const TEXT_ATTRIBUTE = "text-attribute";

const IDS = ["user_id", "item_id", "source", "target"];
const SHARED_ROLES = [IGNORED, ATTRIBUTE, TEXT_ATTRIBUTE];
/** These change what the columns are, or what they may be. */
const RESHAPING = ["kind", "header", "separator", "encoding", "part"];

export class Corrections {
  #roles = new Map();

  /** An upload has no name, so a name such as user_edges.csv is passed on as the kind. */
  constructor(fileName) {
    this.options = { kind: KINDS.find(({ table }) => fileName.toLowerCase().startsWith(`${table}.`))?.name };
  }

  set(option, value) {
    this.options[option] = value;
    if (RESHAPING.includes(option)) this.#roles.clear();
  }

  /** Null for a column of which neither the person nor the server has said anything. */
  roleOf({ position, field }) {
    return this.#roles.get(position)?.role ?? (field?.startsWith("features.") ? ATTRIBUTE : field);
  }

  /** A field has one column, so its last holder gives it up. Two ids change places. */
  assign(columns, column, role) {
    const former = this.roleOf(column);
    const holder =
      !SHARED_ROLES.includes(role) && columns.find((other) => other !== column && this.roleOf(other) === role);
    if (holder && IDS.includes(role) && IDS.includes(former)) this.#give(columns, holder, former);
    else if (holder) this.#roles.delete(holder.position);
    this.#give(columns, column, role);
  }

  #give(columns, { name, position }, role) {
    const unique = name && columns.filter((other) => other.name === name).length === 1;
    this.#roles.set(position, { role, name, reference: unique ? name : position });
  }

  query() {
    const query = { ...this.options, column: [], ignore: [], as_text: [] };
    for (const { role, name, reference } of this.#roles.values()) {
      if (role === IGNORED) query.ignore.push(reference);
      else if (SHARED_ROLES.includes(role)) query.column.push(`features.${name.replaceAll("=", " ")}=${reference}`);
      else query.column.push(`${role}=${reference}`);
      if (role === TEXT_ATTRIBUTE) query.as_text.push(reference);
    }
    return query;
  }
}
