// What people searched for in a placement, and what they did not find.
import { h } from "../core/dom.js";
import { count, percent } from "../core/format.js";
import { card, table, term } from "../core/parts.js";
import { nothing } from "../core/states.js";

const SAMPLED = "There were too many to read them all, so these figures are of the last searches of each day.";

const cells = ({ query, users, searches }) => [h("span.name", query), count(users), count(searches)];
const figures = (...parts) => h(".totals", table(...parts));

export function queryCards({ searches, empty_searches: empty, is_sample: isSample, commonest, found_nothing: unmet }) {
  const columns = () => ["Query", term("Users", "users"), term("Searches", "searches")];
  const responded = term("Responded", "responders: the share of its users who responded to the results");
  const row = (found) => [...cells(found), found.users ? percent(found.responders / found.users) : "–"];
  return [
    card(
      "Commonest queries",
      ["Unfinished words and later pages are not counted. ", isSample && SAMPLED],
      commonest.length
        ? figures("Commonest queries", [...columns(), responded], commonest.map(row))
        : nothing("No search was finished in this time."),
    ),
    card(
      "Found nothing",
      empty > 0 && `${percent(empty / searches)} of the searches: ${count(empty)} of ${count(searches)}.`,
      unmet.length ? figures("Found nothing", columns(), unmet.map(cells)) : nothing("No search came back empty."),
    ),
  ];
}
