"""A placement's report: what each variant earned, day by day, and whether one has won."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.experiments.comparison import Comparison, Lift, so_far
from service.experiments.queries import Searches, count_queries
from service.experiments.verdicts import judge
from service.schemas.placements import ReportQuery
from store.domain.placements import METRIC, Metric
from store.domain.records import EPOCH, from_micros
from store.impressions.cohorts import UserCounts, total
from store.impressions.counts import DayCounts, Period, count_lists
from store.impressions.currencies import Currencies, added_up
from store.impressions.placements import Experiment, list_experiments, no_such_placement
from store.impressions.searches import read_searches
from store.impressions.tallies import Tally, count_tally, final_tally
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.training.versions import purge_times

_FEW_MIXED = 0.05
"""Up to this share of the users, those who saw two variants are too few to warn of."""


class VariantDay(BaseModel):
    """One day's lists, events and revenue. The other figures are running totals, up to the end of that day."""

    name: str | None = Field(description="Null for a placement without variants.")
    users: int = Field(description="Those who were shown a list. Each counts once, in their first variant.")
    responders: int = Field(description="Those of them who have a credited look, want, have or purchase.")
    compared_users: int = Field(description="The users who have had `attribution_days` since their first list.")
    compared_responders: int = Field(description="Those of them who responded in that time.")
    mixed_users: int = Field(
        description="The users who also saw another variant, as on a second device before signing in. They make a "
        "true difference look smaller, so the report warns if they are over 5%.",
    )
    lists: int
    events: dict[str, int] = Field(
        description="The credited events, by type, but for those of a negative `weight`. Like lists and revenue, "
        "they stay with the variant that was shown.",
    )
    revenue: float = Field(description="What was paid through the lists, less refunds, in the report's `currency`.")
    revenue_by_currency: dict[str, float] = Field(description='The sum in each currency. `""` is none named.')
    response_rate: float = Field(description="`responders` over `users`, so far.")
    conversion_rate: float = Field(description="The share of `users` who have bought anything since their first list.")
    revenue_per_user: float = Field(description="All that `users` have paid since then, less refunds, and uncapped.")
    lift: Lift | None = Field(
        description="In the metric, among the compared users. Until there are any, that of `response` is from the "
        "responses so far, and allows for all that may yet come. Null for the control, and while the "
        "data set it no upper bound.",
    )


class VariantTotals(VariantDay):
    """One variant's figures for the whole period."""

    share: float


class ReportDay(BaseModel):
    """One day in UTC. An event counts on the day that its list was shown, and so does a refund however late."""

    date: date
    variants: list[VariantDay]


class Report(BaseModel):
    """The results of one experiment, which is a period in which a placement's variants did not change."""

    summary: str = Field(description="The verdict or its absence, and what to do, in a few sentences.")
    verdict: str | None = Field(
        description="The winner, once there is one: the best of the variants that beat the control, or the control "
        "if it beats them all. More variants widen each interval.",
    )
    days_to_verdict: float | None = Field(
        description="A rough forecast, if the lift is as it looks (or 5%, if that is more) and users keep coming as "
        "they have. Null until enough users are compared.",
    )
    warnings: list[str]
    placement: str
    metric: Metric = Field(description=METRIC)
    started_at: datetime
    ended_at: datetime | None = Field(description="Null while it runs.")
    adopted: str | None = Field(description="The variant with which it was ended, if one was adopted.")
    counted_at: datetime | None = Field(description="Null, unless it was adopted and its lists have begun to expire.")
    currency: str | None = Field(
        description="That of the revenue figures. Null if the payments name none. Payments that name none are taken "
        "to be in the one that the others name, and stand apart if those name several.",
    )
    currencies: list[str] = Field(description="All that the payments name. Any can be asked for as `currency`.")
    revenue_cap: float | None = Field(
        description="The most of one user's revenue that a verdict on revenue counts: the 99th percentile of what a "
        "buyer spent in `attribution_days` during the 90 days before the experiment, and at least five "
        "times the median. With under 200 such buyers, the experiment's first ones make up the number.",
    )
    variants: list[VariantTotals]
    days: list[ReportDay] = Field(description="From the first day with a list to the last.")
    searches: Searches | None = Field(description="What was searched for. Null unless some list had a `query`.")


def build_report(db: Database, dataset: Dataset, name: str, query: ReportQuery) -> Report:
    """Report on the lists shown in a period, for the experiment that was running at its end."""
    now = time.time_ns() // 1000
    period = query.period()
    with db.read() as connection:
        if not (experiments := list_experiments(connection, dataset, name)):
            raise no_such_placement(name)
        *earlier, experiment = [each for each in experiments if each.started_at < period.end] or experiments[:1]
        left_out = _left_out(connection, dataset, earlier, period)
        purging = _due_for_purging(connection, dataset, experiment)
        is_whole = not (query.start or query.currency or period.end < (experiment.ended_at or now))
        final = final_tally(connection, dataset, experiment) if is_whole else None
    tally = final or count_tally(
        db, dataset, experiment, Period() if is_whole else period, query.currency, from_rows=query.recount
    )
    with db.read() as connection:
        searches = read_searches(connection, dataset, experiment, period, tally.lists)
    currencies = Currencies(tally.payments, query.currency)
    days = list(_days(experiment, tally, currencies))
    settings = dataset.settings.model_copy(update={"attribution_days": tally.attribution_days})
    verdict = judge(experiment, tally.cohorts, settings, tally.counted_at)
    return Report(
        summary=verdict.summary,
        verdict=verdict.winner,
        days_to_verdict=verdict.days_left,
        warnings=[
            *verdict.warnings,
            *left_out,
            *_without_user(tally),
            *_in_two_variants(total(tally.cohorts.totals)),
            *purging,
            *currencies.warnings(),
            *_uncounted_revenue(experiment, tally, currencies),
        ],
        placement=name,
        metric=experiment.metric,
        started_at=from_micros(experiment.started_at),
        ended_at=None if experiment.ended_at is None else from_micros(experiment.ended_at),
        adopted=experiment.adopted,
        counted_at=from_micros(tally.counted_at) if final else None,
        currency=currencies.main or None,
        currencies=currencies.named,
        revenue_cap=(tally.cohorts.cap or None) if experiment.metric == "revenue" else None,
        variants=_totals(experiment, days, currencies),
        days=days,
        searches=count_queries(searches),
    )


def _days(experiment: Experiment, tally: Tally, currencies: Currencies) -> Iterator[ReportDay]:
    active = [day for days in tally.lists for day in days]
    cohorts = tally.cohorts
    running = [UserCounts()] * len(tally.lists)
    for day in range(min(active, default=0), max(active, default=-1) + 1):
        added = (days.get(day, UserCounts()) for days in cohorts.by_variant)
        running = list(map(UserCounts.plus, running, added))
        lifts = Comparison(running, experiment.metric, cohorts.cap).lifts()
        variants = [
            _variant_day(name, users, days.get(day, DayCounts()), lift, currencies)
            for name, users, days, lift in zip(experiment.names, running, tally.lists, lifts, strict=True)
        ]
        yield ReportDay(date=EPOCH.date() + timedelta(day), variants=variants)


def _variant_day(
    name: str | None, users: UserCounts, added: DayCounts, lift: Lift | None, currencies: Currencies
) -> VariantDay:
    sums = currencies.sums(added.revenue)
    return VariantDay(
        name=name,
        users=users.users,
        responders=users.responders,
        compared_users=users.compared,
        compared_responders=users.in_span,
        mixed_users=users.mixed,
        lists=added.lists,
        events=added.events,
        revenue=sums.get(currencies.main, 0),
        revenue_by_currency=sums,
        response_rate=so_far(users).rate,
        conversion_rate=users.spending.buyers / max(users.users, 1),
        revenue_per_user=round(users.spending.revenue / max(users.users, 1), 6),
        lift=lift,
    )


def _totals(experiment: Experiment, days: Sequence[ReportDay], currencies: Currencies) -> list[VariantTotals]:
    totals = []
    for position, name in enumerate(experiment.names):
        own = [day.variants[position] for day in days]
        last = own[-1] if own else _variant_day(name, UserCounts(), DayCounts(), None, currencies)
        sums = {
            "share": experiment.variants[position].share if experiment.variants else 1,
            "lists": sum(day.lists for day in own),
            "events": sum((Counter(day.events) for day in own), Counter()),
            "revenue": round(sum(day.revenue for day in own), 6),
            "revenue_by_currency": added_up(pair for day in own for pair in day.revenue_by_currency.items()),
        }
        totals.append(VariantTotals(**dict(last) | sums))
    return totals


def _left_out(connection: Connection, dataset: Dataset, earlier: Sequence[Experiment], period: Period) -> list[str]:
    for experiment in reversed(earlier):
        if not experiment.ended_at or experiment.ended_at <= period.start:
            continue
        if experiment.adopted or any(count_lists(connection, dataset, experiment, period)):
            moment = from_micros(experiment.ended_at).isoformat().replace("+00:00", "Z")
            cause = f"{experiment.adopted!r} was adopted" if experiment.adopted else "The variants have changed"
            return [f"{cause}, and earlier lists are not counted here. For those, give to={moment}."]
    return []


def _without_user(tally: Tally) -> list[str]:
    lists = sum(day.lists_without_user for days in tally.lists for day in days.values())
    advice = "Nothing can be credited to such a list. Give each anonymous visitor an id."
    return [f"{lists:,} of the lists had no user_id. {advice}"] if lists else []


def _uncounted_revenue(experiment: Experiment, tally: Tally, currencies: Currencies) -> list[str]:
    if experiment.metric != "revenue":
        return []
    found = [f"{tally.unpriced:,} of the purchases had no revenue, and count as zero."] if tally.unpriced else []
    if elsewhere := sum(count for currency, count in tally.payments.items() if not currencies.is_main(currency)):
        advice = "To judge by another, give currency=CODE."
        found.append(f"The verdict leaves out the payments in other currencies ({elsewhere:,}). {advice}")
    return found


def _in_two_variants(everyone: UserCounts) -> list[str]:
    if everyone.mixed <= _FEW_MIXED * everyone.users:
        return []
    return [
        f"{everyone.mixed:,} of the {everyone.users:,} users saw more than one variant, as on a second device."
        " Each counts in their first, which makes a true difference look smaller."
    ]


def _due_for_purging(connection: Connection, dataset: Dataset, experiment: Experiment) -> list[str]:
    due = purge_times(connection, dataset) if experiment.ended_at is None else {}
    return [
        f"Model version {variant.model_version} may hold an erased user, so it will be deleted on"
        f" {due[variant.model_version]:%Y-%m-%d}. {variant.name!r} will then use the active model, in a new experiment."
        for variant in experiment.variants
        if variant.model_version in due
    ]
