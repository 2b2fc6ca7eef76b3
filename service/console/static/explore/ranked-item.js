// One row of a list: the item, the rules that touched it, its reason and its score. It opens to its explanation.
import { h } from "../core/dom.js";
import { decimal, plain, titleOf } from "../core/format.js";
import { badge, term } from "../core/parts.js";

/** A summary says "you" to the shopper, so whoever runs the shop sees it as a quotation. */
const reason = ({ explanation }, isSent) =>
  h("span.reason", isSent ? "The shopper reads: " : "Reason, not sent to the shopper: ", h("q", explanation.summary));

/** `mark` is a further badge. `ontoggle` is told whether a person is opening the row. */
export function rankedItem(item, { rank, mark, open, ontoggle, isReasonSent = true }, content) {
  const boost = item.explanation.signals.rules ?? 0;
  const marks = [
    mark,
    item.pinned && badge("pinned", "good"),
    item.promoted && badge("promoted", "good"),
    item.explored && badge(term("being tried", "explored"), "warn"),
    boost > 0 && badge("boosted", "good"),
    boost < 0 && badge("buried", "warn"),
    item.explanation.signals.fatigue < 0 && badge(term("shown before", "fatigue"), "warn"),
  ];
  const features = Object.entries(item.features ?? {}).map(([name, value]) => `${name}: ${plain(value)}`);
  const summary = h(
    "summary",
    { key: `why-${item.item_id}`, onclick: () => ontoggle(!details.open) },
    h("span.rank", String(rank)),
    h(
      "span",
      h("strong.name", titleOf(item)),
      marks.filter(Boolean).map((each) => [" ", each]),
      reason(item, isReasonSent),
      features.length > 0 && h("small.features", features.join(" · ")),
    ),
    h("span.value", { title: "Its score, which orders this list" }, decimal(item.score)),
  );
  const details = h("details", { name: "why", open }, summary, content);
  return h("li", details);
}
