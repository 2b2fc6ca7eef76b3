// What a person has said about a file, and the import's request that says the same.

/** A column's role is a field's name, or one of these. */
export const IGNORED = "left-out";
export const FEATURE = "feature";
export const TEXT_FEATURE = "text-feature";
export const LIST_FEATURE = "list-feature";
export const DATE_FEATURE = "date-feature";
export const ITEM_LIST = "item-list";
/** Before a field's name, for one of several columns that make it up, as a price and a discount do the revenue. */
export const PART_OF = "part-of:";

const IDS = ["user_id", "item_id", "source", "target"];
const FEATURES = [FEATURE, TEXT_FEATURE, LIST_FEATURE, DATE_FEATURE];
const SHARED_ROLES = [IGNORED, ...FEATURES];
/** These change what the columns are, or what they may be. */
const RESHAPING = ["kind", "header", "separator", "encoding", "part", "join"];

export class Corrections {
  #file;
  /** By the column's name, or by its position where two columns share a name. */
  #roles = new Map();
  options = {};

  constructor(file) {
    this.#file = file;
  }

  set(option, value) {
    this.options[option] = value;
    if (RESHAPING.includes(option)) this.#roles.clear();
  }

  /** Null for a column of which neither the person nor the server has said anything. */
  roleOf(columns, column) {
    return this.#roles.get(referenceTo(columns, column))?.role ?? reportedRole(column);
  }

  /** What the server made of a column before it was corrected. */
  firstRoleOf(columns, column) {
    const given = this.#roles.get(referenceTo(columns, column));
    return given ? given.first : reportedRole(column);
  }

  /** A field has one column, so its last holder gives it up. Two ids change places. */
  assign(columns, column, role) {
    const former = this.roleOf(columns, column);
    const holder =
      !SHARED_ROLES.includes(role) &&
      !role.startsWith(PART_OF) &&
      columns.find((other) => other !== column && fieldOf(this.roleOf(columns, other)) === fieldOf(role));
    if (holder && IDS.includes(role) && IDS.includes(former)) this.#give(columns, holder, former);
    else if (holder) this.#roles.delete(referenceTo(columns, holder));
    this.#give(columns, column, role);
  }

  /** Its first role is restored by saying nothing: a price that is named as the revenue is no longer multiplied. */
  #give(columns, column, role) {
    const first = this.firstRoleOf(columns, column);
    if (role === first) this.#roles.delete(referenceTo(columns, column));
    else this.#roles.set(referenceTo(columns, column), { role, first, name: column.name });
  }

  /** The file, or a form with the file and the one that is joined to it. */
  body() {
    if (!this.options.join) return this.#file;
    const form = new FormData();
    form.append("file", this.#file);
    form.append("join", this.options.join);
    return form;
  }

  query() {
    const { join, user_id, type, item_path, list_separator, lowercase, fill_down, ...plain } = this.options;
    const query = { ...plain, filename: this.#file.name, column: [], ignore: [], as_text: [], as_date: [], list: [] };
    query.set = Object.entries({ user_id, type }).flatMap(([field, value]) => (value ? [`${field}=${value}`] : []));
    if (item_path) query.column.push(`item_id=${item_path}`);
    query.lowercase = namesIn(lowercase);
    query.fill_down = namesIn(fill_down);
    for (const [reference, { role, name }] of this.#roles) {
      if (role === IGNORED) query.ignore.push(reference);
      else if (FEATURES.includes(role)) query.column.push(`features.${name.replaceAll("=", " ")}=${reference}`);
      else query.column.push(`${fieldOf(role)}=${reference}`);
      if (role === TEXT_FEATURE) query.as_text.push(reference);
      if (role === DATE_FEATURE) query.as_date.push(reference);
      if (role === LIST_FEATURE || role === ITEM_LIST) query.list.push(`${reference}=${list_separator || ","}`);
    }
    return query;
  }
}

function reportedRole({ field, is_part: isPart }) {
  if (field?.startsWith("features.")) return FEATURE;
  return isPart && !IDS.includes(field) ? PART_OF + field : field;
}

const fieldOf = (role) => (role === ITEM_LIST ? "item_id" : role);

const referenceTo = (columns, { name, position }) =>
  columns.filter((other) => other.name === name).length === 1 ? name : position;

const namesIn = (text = "") =>
  text
    .split(",")
    .map((name) => name.trim())
    .filter(Boolean);
