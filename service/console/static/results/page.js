// Results: what a placement showed, what came of it, and which variant won.
import { intervals, seriesName } from "../charts/series.js";
import { link, remember } from "../core/address.js";
import { announce, h } from "../core/dom.js";
import { change, count, moment, money, percent } from "../core/format.js";
import { badge, card, confirmed, field, heading, menu, table, term } from "../core/parts.js";
import { attempt, awaited, empty, nothing } from "../core/states.js";
import { placementPath } from "../placements/builder.js";
import { currenciesOf, eventCount, eventName, eventTypes, liftPoint, plots, variantName } from "./plots.js";
import { queryCards } from "./queries.js";

const LIFT_BASES = {
  response: "In the share of compared users who responded in time.",
  conversion: "In the share of compared users who bought anything in time.",
  revenue: "In the revenue of each compared user, with the largest spenders capped.",
};

export function resultsPage({ api, query, canWrite }) {
  return awaited(async () => {
    const { placements } = await api.get("/placements");
    if (!placements.length) {
      const create = h("a.button.primary", { href: link("placements", { new: 1 }) }, "Make one");
      return empty(
        "Results need a placement",
        h("p.muted", "Only lists that are asked for by name are counted."),
        create,
      );
    }
    const names = placements.map(({ name }) => name);
    const first = placements.find(({ variants }) => variants.length) ?? placements[0];
    const view = { placement: query.get("placement") ?? first.name, from: query.get("from"), to: query.get("to") };
    view.currency = query.get("currency");
    if (!names.includes(view.placement)) {
      return empty(`There is no placement “${view.placement}”`, h("a", { href: link("results") }, "See the others"));
    }
    const content = awaited(async () => {
      const { placement, ...period } = view;
      // Read first, so that it is no newer than the variants that the report shows.
      const { tag } = await api.getTagged(placementPath(placement));
      const found = await api.get(`${placementPath(placement)}/report`, period);
      const mayAdopt = canWrite && !found.ended_at && found.variants.length > 1;
      return report(found, mayAdopt && adoption(api, found, tag, content));
    });
    const onchange = ({ target }) => {
      view[target.name] = target.value;
      if (target.name === "placement") forgetItsLinks();
      remember(view);
      content.reload();
    };
    // A currency, and the moment at which an experiment ended, come from links in one placement's report.
    const forgetItsLinks = () => {
      view.currency = null;
      if (view.to?.includes("T")) view.to = tools.querySelector("[name=to]").value = null;
    };
    const date = (name) => h("input", { type: "date", name, value: view[name]?.slice(0, 10), onchange });
    const tools = h(
      ".row.bottom",
      field(
        "Placement",
        menu(
          names.map((name) => [name, name]),
          view.placement,
          { name: "placement", onchange },
        ),
      ),
      field("From", date("from")),
      field("To", date("to")),
      h("button", { onclick: content.reload }, "Refresh"),
    );
    return [heading("Results", "What each placement showed, and what came of it.", tools), content];
  });
}

/** A button for each variant, which ends the experiment with it. */
function adoption(api, { placement, variants, verdict }, tag, content) {
  const outlet = h("");
  const button = ({ name }) => {
    const onclick = attempt(outlet, async () => {
      const doubt = name !== verdict && (verdict === null ? " There is no winner yet." : ` “${verdict}” did better.`);
      const effect = h("p", "The experiment ends, and every user gets this variant. Its results are kept.", doubt);
      if (!(await confirmed(`Adopt “${name}”?`, "Adopt", effect))) return;
      await api.post(`${placementPath(placement)}/adopt`, { variant: name }, tag);
      announce(`“${name}” is adopted.`);
      await content.reload();
    });
    return h("button", { class: name === verdict && "primary", onclick }, `Adopt “${name}”`);
  };
  return [outlet, h(".row", variants.map(button))];
}

function report(found, actions) {
  const { placement, variants, days, verdict, summary, warnings, started_at: started, ended_at: ended } = found;
  const period = ended ? `From ${moment(started)} to ${moment(ended)}. ` : `Since ${moment(started)}. `;
  const adopted = found.adopted !== null && `“${found.adopted}” was adopted. `;
  const edit = h("a", { href: link("placements", { name: placement }) }, "Open the placement");
  const lifts = variants.flatMap((variant, place) =>
    variant.lift ? [{ label: variantName(variant), place, ...liftPoint(variant) }] : [],
  );
  return [
    card(
      variants.length > 1 ? "Verdict" : "In short",
      [period, adopted, found.counted_at && `Counted ${moment(found.counted_at)}. `, edit],
      h("p.verdict", { class: verdict !== null && "good" }, summary),
      warnings.map((warning) => warningNotice(warning, found)),
      lifts.length > 0 && liftFigure(lifts, found),
      totals(found),
      actions,
    ),
    found.searches && queryCards(found.searches),
    card(
      "Day by day",
      null,
      days.length ? plots(found) : nothing("No list was shown in this time. Previews are never counted."),
    ),
  ];
}

/**
 * A warning that names the end of an earlier experiment links to it, as a date alone may not tell the two apart.
 * One about other currencies links to each.
 */
function warningNotice(warning, found) {
  const { placement } = found;
  const currencies = found.currencies.filter((currency) => currency !== found.currency);
  const [advice, to] = / For those, give to=(\S+)\.$/.exec(warning) ?? [""];
  const earlier = to && [" ", h("a", { href: link("results", { placement, to }) }, "See the earlier results")];
  const [words, hasOthers] = warning.replace(advice, "").split(/( To judge by another, .*)/);
  const judgeBy = (currency) => h("a", { href: link("results", { placement, currency }) }, `Judge by ${currency}`);
  const others = currencies.map((currency) => [" ", judgeBy(currency)]);
  return h(".notice.warn", { role: "alert" }, h("span", words, earlier, hasOthers && others));
}

function liftFigure(lifts, { metric, variants: [control] }) {
  const isEarly = metric === "response" && !control.compared_responders;
  const basis = isEarly ? "From the responses so far, while many more may still come." : LIFT_BASES[metric];
  const note = `${basis} The true lift very likely lies in the bar, however often you look.`;
  const caption = h("figcaption", "Lift", ` over “${variantName(control)}”`, h("small.muted", note));
  return h("figure.lift", caption, intervals("Lift", lifts, change));
}

const comparedColumns = () => [
  term("Users compared", "compared_users: those who have had the whole of attribution_days to respond"),
  term("Responded in time", "compared_responders: the share of the compared users who responded in those days"),
  term("Saw two variants", "mixed_users: those who also saw another variant, as on a second device. Each counts in their first."),
];

const comparedCells = ({ compared_users: users, compared_responders: responders, mixed_users: mixed }) => [
  count(users),
  users ? percent(responders / users) : "–",
  count(mixed),
];

function totals(found) {
  const { variants, verdict } = found;
  const currencies = currenciesOf(found);
  const types = eventTypes(variants);
  const isExperiment = variants.length > 1;
  const columns = [
    "Shown to",
    term("Users", "users"),
    term("Lists", "lists"),
    term("Responded", "response_rate: the share of users shown a list who looked at, wanted, had or bought one of its items"),
    ...(isExperiment ? comparedColumns() : []),
    ...types.map((type) => h("span.event", eventName(type))),
    term("Revenue via lists", "revenue: what was paid through the lists, less refunds"),
    term("Bought", "conversion_rate: the share of users who have bought anything since their first list"),
    term("Revenue per user", "revenue_per_user: all that they have paid since then, through the lists or not, less refunds"),
  ];
  const row = (variant, place) => [
    [
      seriesName(variantName(variant), place),
      verdict !== null && variant.name === verdict && [" ", badge("Winner", "good")],
      isExperiment && h("small.muted", `${percent(variant.share, 0)} of users${place ? "" : ", the control"}`),
    ],
    count(variant.users),
    count(variant.lists),
    variant.users ? percent(variant.response_rate) : "–",
    ...(isExperiment ? comparedCells(variant) : []),
    ...types.map((type) => count(eventCount(variant, type))),
    currencies.map((currency) => h("", money(variant.revenue_by_currency[currency] ?? 0, currency))),
    variant.users ? percent(variant.conversion_rate) : "–",
    variant.users ? money(variant.revenue_per_user, currencies[0]) : "–",
  ];
  return h(".totals", table("Totals", columns, variants.map(row)));
}
