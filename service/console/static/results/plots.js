// A report's days, as plots over time.
import { seriesName, timeline } from "../charts/series.js";
import { fill, h } from "../core/dom.js";
import { amount, change, percent } from "../core/format.js";
import { choiceInput } from "../core/inputs.js";

/** How far the lift's plot reaches past the latest intervals. The first days' are so wide that they would flatten it. */
const LIFT_MARGIN = 2;

export const variantName = ({ name }) => name ?? "Everyone";

export const eventName = (type) => type || "No type";

export const eventTypes = (variants) => [...new Set(variants.flatMap(({ events }) => Object.keys(events)))].sort();

export const eventCount = ({ events }, type) => (Object.hasOwn(events, type) ? events[type] : 0);

/** The report's own currency comes first. The empty one is for payments that name none. */
export function currenciesOf({ currency, variants }) {
  const all = variants.flatMap(({ revenue_by_currency: sums }) => Object.keys(sums));
  return [...new Set([currency ?? "", ...all.sort()])];
}

export const liftPoint = ({ lift }) => lift && { value: lift.estimate, low: lift.low, high: lift.high };

export function plots(report) {
  const { variants, days } = report;
  const dates = days.map(({ date }) => date);
  const seriesOf = (pointOf) =>
    variants.map((variant, place) => ({
      label: variantName(variant),
      place,
      points: days.map((day) => pointOf(day.variants[place])),
    }));
  const chart = (name, valueOf, format) =>
    timeline(
      name,
      dates,
      seriesOf((day) => ({ value: valueOf(day) })),
      format,
    );
  const figure = (name, note, ...content) => h("figure", h("figcaption", name, h("small.muted", note)), content);
  const simple = (name, note, valueOf, format) => figure(name, note, chart(name, valueOf, format));

  const lifts = seriesOf(liftPoint).filter(({ points }) => points.some(Boolean));
  const types = eventTypes(variants);
  const eventChart = (type) => chart(`Events: ${eventName(type)}`, (day) => eventCount(day, type), amount);
  const events = h("", types.length > 0 && eventChart(types[0]));
  const chooser = choiceInput(
    types.map((type) => [type, eventName(type)]),
    types[0],
    (type) => fill(events, eventChart(type)),
    { "aria-label": "Kind of event" },
  );
  const revenueChart = (currency) => {
    const sumOf = (figures) => figures.revenue_by_currency[currency] ?? 0;
    const name = currency ? `Revenue in ${currency}` : "Revenue";
    return variants.some(sumOf) && simple(name, "Credited to that day's lists, less refunds.", sumOf, amount);
  };
  return [
    variants.length > 1 &&
      h(
        ".row",
        variants.map((variant, place) => seriesName(variantName(variant), place)),
      ),
    h(
      ".columns",
      lifts.length > 0 &&
        figure(
          "Lift over the control, so far",
          "The band narrows as more users are compared. Clear of zero, it shows a real difference.",
          timeline("Lift", dates, lifts, change, liftRange(lifts)),
        ),
      simple(
        "Users who responded, so far",
        "Of those shown a list up to that day.",
        (day) => day.response_rate,
        percent,
      ),
      report.metric !== "response" && [
        simple("Users who bought, so far", "Through the lists or not.", (day) => day.conversion_rate, percent),
        simple("Revenue per user, so far", "Of all purchases, less refunds.", (day) => day.revenue_per_user, amount),
      ],
      simple("Lists shown", "Each day, in UTC.", (day) => day.lists, amount),
      types.length > 0 && figure(["Events ", chooser], "Credited to that day's lists.", events),
      currenciesOf(report).map(revenueChart),
    ),
  ];
}

function liftRange(lifts) {
  const latest = lifts.map(({ points }) => points.findLast(Boolean));
  const bottom = Math.min(0, ...latest.map(({ low }) => low));
  const top = Math.max(0, ...latest.map(({ high }) => high));
  const margin = ((top - bottom || 1) * (LIFT_MARGIN - 1)) / 2;
  return [Math.min(bottom, Math.max(-1, bottom - margin)), top + margin];
}
