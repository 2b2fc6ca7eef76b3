// What the events say that a shop can act on. Each card leads with the server's sentence, and then shows its examples.
import { bars } from "../charts/bars.js";
import { h } from "../core/dom.js";
import { count, counted, day, moment, percent } from "../core/format.js";
import { card } from "../core/parts.js";
import { nothing } from "../core/states.js";
import { itemLink } from "../explore/records.js";

/** The sentence with which a chart begins. */
export const lead = (...sentence) => h("p.finding", sentence);

const named = ({ item_id, title }) => itemLink(item_id, title);
const noted = (name, note) => [name, note && h("small.muted", note)];
const peopleRow = (label, users) => ({ label, to: users, text: count(users) });

export function findings(found, days) {
  const period = `the ${days === 1 ? "day" : `${days} days`} to ${day(found.until)}`;
  const { rising, seldom_bought: seldom, bundles, never_shown: unshown, out_of_stock: soldOut } = found;
  const questions = [
    {
      title: "What is rising",
      finding: rising,
      caption: `People who showed interest, in ${period}. The largest gain is first.`,
      rows: rising.items.map(risingRow),
      advice: "Check their stock, and give them a place on the front page.",
    },
    {
      title: "Often viewed, seldom bought",
      finding: seldom,
      caption: "The share of its viewers who bought it, over all time",
      rows: seldom.items.length ? [...seldom.items.map(viewersRow), usualRow(seldom.usual_share)] : [],
      advice: "Look at their price, pictures and description, and at which sizes are left.",
    },
    {
      title: "Pairs that would make a bundle",
      finding: bundles,
      caption: "People who had both in one basket, over all time",
      rows: bundles.pairs.map(pairRow),
      advice: "Offer them as a set, or show the second on the first's page.",
    },
    {
      title: "Out of stock but wanted",
      finding: soldOut,
      caption: `People who showed interest, in ${period}`,
      rows: soldOut.items.map(soldOutRow),
      advice: "Restock these first. If one is not for sale at all, such as a charge, hide it and it leaves this list.",
    },
    {
      title: "Never shown",
      finding: unshown,
      caption: "People who showed interest all the same, over all time",
      rows: unshown.items.map((item) => peopleRow(named(item), item.users)),
      advice: "See whether a placement's filter keeps them out, or let a placement try items that it seldom shows.",
    },
  ];
  const isFound = ({ finding }) => finding.status === "found";
  const others = questions.filter((question) => !isFound(question));
  return [
    h(".columns.found", questions.filter(isFound).map(foundCard)),
    others.length > 0 && h(".columns.brief", others.map(briefCard)),
    h("small.muted", basis(found)),
  ];
}

function foundCard({ title, finding, caption, rows, advice }) {
  const chart = h("figure.described", h("figcaption", caption), bars(caption, rows));
  return card(title, null, lead(finding.summary), chart, h("p.next-step", advice));
}

const briefCard = ({ title, finding }) =>
  card(title, null, nothing(finding.status === "unknown" && h("strong", "Not known. "), finding.summary));

function risingRow({ users, users_before: before, is_new: isNew, ...item }) {
  return peopleRow(noted(named(item), `${isNew ? "New · " : ""}Up from ${count(before)}`), users);
}

function viewersRow({ viewers, buyers, ...item }) {
  const label = noted(named(item), `${count(buyers)} of ${counted(viewers, "viewer")}`);
  return { label, to: buyers / viewers, text: percent(buyers / viewers), tone: "against" };
}

const usualRow = (share) => ({ label: "All products", to: share, text: percent(share), tone: "rest" });

function pairRow({ first, second, users, baskets, baskets_of_first: all }) {
  const note = `In ${count(baskets)} of the first's ${counted(all, "basket")}`;
  return peopleRow(noted([named(first), " + ", named(second)], note), users);
}

function soldOutRow({ is_child: isChild, users, waiting, ...item }) {
  const notes = [isChild && `Only ${item.item_id}`, waiting > 0 && `${count(waiting)} in a cart or on a wish list`];
  return peopleRow(noted(named(item), notes.filter(Boolean).join(" · ")), users);
}

function basis({ counted_at: at, users, users_counted: some }) {
  const who = some < users ? `a sample of ${count(some)} of the ${counted(users, "user")}` : counted(users, "user");
  return `Counted on ${moment(at)} from the events of ${who}. Ignored users are left out, and sizes count as one product.`;
}
