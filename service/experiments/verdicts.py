"""An experiment's verdict, or what it is waiting for, in plain sentences."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ingest.report import counted
from service.experiments.comparison import alpha_of, compare, in_span, so_far, winner
from service.experiments.statistics import lift_interval, split_is_wrong
from store.domain.dataset_settings import DAY, DatasetSettings
from store.domain.placements import Variant
from store.impressions.cohorts import Cohorts, UserCounts, total
from store.impressions.placements import Experiment

_UNITS = {"day": DAY, "hour": 3600, "minute": 60, "second": 1}


class Verdict(NamedTuple):
    """The name of the winning variant if there is one, and what a reader should know."""

    winner: str | None
    summary: str
    warnings: Sequence[str] = ()
    is_split_wrong: bool = False


def judge(experiment: Experiment, cohorts: Cohorts, settings: DatasetSettings, now: int) -> Verdict:
    """Judge an experiment by its users, as they were counted at `now`, in epoch microseconds."""
    variants = experiment.variants
    counts = cohorts.totals
    everyone = total(counts)
    if cohorts.earliest is None:
        return Verdict(None, "No user has been shown a list yet.")
    if sum(variant.share > 0 for variant in variants) < 2:
        advice = "To learn what the lists add, share the users between two variants."
        return Verdict(None, f"{everyone.responders:,} of {everyone.users:,} users responded. {advice}")
    drawn = [each.users + each.absorbed for each in counts]
    if split_is_wrong(drawn, [variant.share for variant in variants]):
        summary = "There is no verdict, because the split looks wrong."
        return Verdict(None, summary, [_wrong_split(variants, drawn)], is_split_wrong=True)
    if not everyone.compared:
        reason = _why_none_is_compared(experiment, settings, (now - cohorts.earliest) / 1e6)
        return Verdict(None, f"{reason} {_rates_so_far(variants, counts)}")
    span = _span(settings)
    best = winner(counts)
    if best is None:
        return Verdict(None, _undecided(experiment, counts, span))
    if best == 0:
        return Verdict(variants[0].name, f"{variants[0].name}, the control, wins: its users respond more often.")
    return Verdict(variants[best].name, _win(variants, counts, best, span), _close_rivals(variants, counts, best))


def _why_none_is_compared(experiment: Experiment, settings: DatasetSettings, seconds_run: float) -> str:
    span = _span(settings)
    if experiment.ended_at is not None:
        return f"There is no verdict: the experiment ended before any user had had {span} to respond."
    if settings.keep_impressions_days <= settings.attribution_days:
        advice = "Set keep_impressions_days well above attribution_days."
        return f"There can be no verdict: lists are deleted before their users have had {span} to respond. {advice}"
    left = settings.attribution_days * DAY - seconds_run
    return f"No winner yet: each user gets {span} to respond, so the comparison begins in {_roughly(left)}."


def _rates_so_far(variants: Sequence[Variant], counts: Sequence[UserCounts]) -> str:
    shown = [(variant, each) for variant, each in zip(variants, counts, strict=True) if each.users]
    rates = ", ".join(f"{so_far(each).rate:.1%} with {variant.name}" for variant, each in shown)
    return f"Responded so far: {rates}."


def _undecided(experiment: Experiment, counts: Sequence[UserCounts], span: str) -> str:
    everyone = total(counts)
    doubt = "the difference could still be chance"
    by_user = (lift_interval(in_span(counts[0]), in_span(other), alpha_of(counts)) for other in counts[1:])
    if any(low > 0 or high < 0 for low, high in by_user) and everyone.to_old_lists != everyone.in_span:
        doubt = "the difference could still be chance, or responses that merely came sooner"
    finding = f"among the {counted(everyone.compared, 'user')} who had {span} to respond, {doubt}."
    if experiment.ended_at is not None:
        return f"No winner: {finding}"
    waiting = everyone.users - everyone.compared
    return f"No winner yet: {finding}" + (f" It is too soon to count {waiting:,} more." if waiting else "")


def _win(variants: Sequence[Variant], counts: Sequence[UserCounts], best: int, span: str) -> str:
    control = variants[0].name
    opening = f"{variants[best].name} wins: {in_span(counts[best]).rate:.1%} of its users responded within {span}"
    if not counts[0].in_span:
        return f"{opening}, and none with {control}."
    low, high = compare(counts[0], counts[best], alpha_of(counts))
    lift = f"at least {low:+.1%}" if math.isinf(high) else f"between {low:+.1%} and {high:+.1%}"
    return f"{opening}, against {in_span(counts[0]).rate:.1%} with {control}. The lift is {lift}."


def _close_rivals(variants: Sequence[Variant], counts: Sequence[UserCounts], best: int) -> list[str]:
    return [
        f"{variants[best].name!r} beats the control, but is not yet known to beat {variants[other].name!r}."
        for other in range(1, len(counts))
        if other != best and counts[other].users and compare(counts[other], counts[best], alpha_of(counts)).low <= 0
    ]


def _wrong_split(variants: Sequence[Variant], drawn: Sequence[int]) -> str:
    parts = ", ".join(
        f"{variant.name!r} has {users / sum(drawn):.1%} where {variant.share:.1%} were due"
        for variant, users in zip(variants, drawn, strict=True)
    )
    return (
        f"The split of users does not fit the shares (a sample-ratio mismatch): {parts}."
        " Look for a variant whose requests fail, or for code that treats the variants differently."
    )


def _span(settings: DatasetSettings) -> str:
    days = settings.attribution_days
    return f"{days:g} days" if days > 1 else _roughly(days * DAY)


def _roughly(seconds: float) -> str:
    """Return a duration in the largest unit of which it has at least two."""
    unit = next((name for name, length in _UNITS.items() if seconds >= 2 * length), "second")
    return counted(max(round(seconds / _UNITS[unit]), 1), unit)
