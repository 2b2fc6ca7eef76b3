// Charts that compare several series, each in its own colour: lines over days, and intervals around zero.
import { h, svg } from "../core/dom.js";
import { calendarDay } from "../core/format.js";
import { plot } from "./plots.js";

const COLOURS = 6;
/** With more days than this, dots would hide the line. */
const DOTTED_DAYS = 45;

const colourOf = (place) => `series-${place % COLOURS}`;

export const seriesName = (label, place) => h("span.series", { class: colourOf(place) }, h("span.name", label));

/**
 * A line for each series, which is { label, place, points }. `place` gives its colour. It has a point for each date:
 * null, or { value, low, high }, where the last two draw a band. What lies outside `range` is cut off.
 */
export function timeline(name, dates, series, format, range) {
  const values = series.flatMap(({ points }) => points.map((point) => point?.value ?? 0));
  const [bottom, top] = range ?? [Math.min(0, ...values), Math.max(0, ...values) || 1];
  const x = (day) => (day + 0.5) / dates.length;
  const y = (value) => Math.min(1, Math.max(0, (top - value) / (top - bottom)));
  const known = ({ points }) => points.flatMap((point, day) => (point ? [{ ...point, day }] : []));
  const path = (points, part) => points.map((point) => `${x(point.day)},${y(point[part])}`).join(" ");
  const shapes = (each) => {
    const points = known(each);
    const bounded = points.filter(({ low }) => low !== undefined);
    return svg(
      "g",
      { class: colourOf(each.place) },
      svg("polygon", { points: `${path(bounded, "high")} ${path(bounded.toReversed(), "low")}` }),
      svg("polyline", { points: path(points, "value") }),
    );
  };
  const dots = (each) =>
    known(each).map(({ day, value }) => h("i", { class: colourOf(each.place), vars: { x: x(day), y: y(value) } }));
  const reading = (date, day) =>
    [calendarDay(date), ...series.map(({ label, points }) => `${label}: ${describe(points[day], format)}`)].join("\n");
  const marks = h(
    ".curve.timeline",
    bottom < 0 && h(".zero", { vars: { y: y(0) } }, h("span", format(0))),
    svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, series.map(shapes)),
    dates.length <= DOTTED_DAYS && series.map(dots),
    h(
      ".days",
      dates.map((date, day) => h("span", { title: reading(date, day) })),
    ),
  );
  const across = [...new Set([dates[0], dates.at(-1)])].map(calendarDay);
  const summary = `${name}. ${reading(dates.at(-1), dates.length - 1).replaceAll("\n", ", ")}`;
  return plot(summary, [format(top), format(bottom)], across, marks);
}

function describe(point, format) {
  if (!point) return "not known";
  return format(point.value) + (point.low === undefined ? "" : ` (${format(point.low)} to ${format(point.high)})`);
}

/** Each row is { label, place, value, low, high }: a dot in a bar from low to high, on one scale that holds zero. */
export function intervals(name, rows, format) {
  const ends = [0, ...rows.flatMap(({ low, high }) => [low, high])];
  const least = Math.min(...ends);
  const span = Math.max(...ends) - least || 1;
  const at = (value) => (value - least) / span;
  const row = ({ label, place, value, low, high }) =>
    h(
      "li",
      { class: colourOf(place) },
      seriesName(label, place),
      h(
        "span.track",
        { "aria-hidden": "true", vars: { start: at(low), size: at(high) - at(low), x: at(value) } },
        h("i"),
        h("b"),
      ),
      h("span.value", h("strong", format(value)), h("small.muted", `${format(low)} to ${format(high)}`)),
    );
  const axis = h("li", { "aria-hidden": "true" }, h("span"), h("span.axis", h("small.muted", "No change")));
  return h("ul.intervals", { "aria-label": name, vars: { zero: at(0) } }, rows.map(row), axis);
}
