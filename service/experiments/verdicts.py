"""An experiment's verdict, or what it is waiting for, in sentences that say what to do."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ingest.report import counted
from service.experiments.comparison import Comparison, so_far
from service.experiments.statistics import split_is_wrong
from store.domain.dataset_settings import DAY, DatasetSettings
from store.impressions.cohorts import Cohorts, UserCounts, total
from store.impressions.placements import Experiment

SMALL_LIFT = 0.05
"""A forecast is never for a smaller lift, which would take for ever to show."""
_UNITS = {"year": 365 * DAY, "month": 30 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}


class Verdict(NamedTuple):
    """The name of the winning variant if there is one, and what a reader should know."""

    winner: str | None
    summary: str
    warnings: Sequence[str] = ()
    is_split_wrong: bool = False
    days_left: float | None = None
    """Roughly how long a verdict will still take."""


def judge(experiment: Experiment, cohorts: Cohorts, settings: DatasetSettings, now: int) -> Verdict:
    """Judge an experiment by its users, as they were counted at `now`, in epoch microseconds."""
    if cohorts.earliest is None:
        return Verdict(None, "No user has been shown a list yet.")
    return _Judge(experiment, cohorts, settings, (now - cohorts.earliest) / 1e6).verdict()


class _Judge:
    """An experiment that has users, with the words for its metric."""

    def __init__(self, experiment: Experiment, cohorts: Cohorts, settings: DatasetSettings, seconds_run: float) -> None:
        self.experiment = experiment
        self.names = experiment.names
        self.metric = experiment.metric
        self.counts = cohorts.totals
        self.everyone = total(self.counts)
        self.comparison = Comparison(self.counts, experiment.metric, cohorts.cap)
        self.currency = cohorts.currency
        self.settings = settings
        self.seconds_run = seconds_run
        self.is_running = experiment.ended_at is None
        days = settings.attribution_days
        self.span = f"{days:g} days" if days > 1 else _roughly(days * DAY)
        self.time_to_act = f"{self.span} to {'respond' if self.metric == 'response' else 'buy'}"

    def verdict(self) -> Verdict:
        variants = self.experiment.variants
        if sum(variant.share > 0 for variant in variants) < 2:
            return Verdict(None, self._without_rivals())
        drawn = [each.users + each.absorbed for each in self.counts]
        if split_is_wrong(drawn, [variant.share for variant in variants]):
            summary = "There is no verdict, because the split looks wrong."
            return Verdict(None, summary, [self._wrong_split(drawn)], is_split_wrong=True)
        if self.metric == "response" and any(variant.is_holdout and variant.share for variant in variants):
            advice = "Set the placement's metric to revenue or conversion. The experiment then goes on."
            return Verdict(None, f"There can be no verdict: a holdout has no list to respond to. {advice}")
        if not self.everyone.compared:
            return Verdict(None, f"{self._why_none_is_compared()} {self._so_far()}")
        if (best := self.comparison.winner()) is None:
            return self._undecided()
        return Verdict(self.names[best], self._win(best) + self._next_step(best), self._close_rivals(best))

    def _without_rivals(self) -> str:
        everyone = self.everyone
        users = counted(everyone.users, "user")
        did = f"{everyone.responders:,} of {users} responded"
        if self.metric != "response":
            did = f"{everyone.spending.buyers:,.0f} of {users} bought something"
        return f"{did}. To learn what the lists add, share the users between two variants."

    def _why_none_is_compared(self) -> str:
        if not self.is_running:
            return f"There is no verdict: the experiment ended before any user had had {self.time_to_act}."
        if self.settings.keep_impressions_days <= self.settings.attribution_days:
            advice = "Set keep_impressions_days well above attribution_days."
            cause = f"lists are deleted before their users have had {self.time_to_act}"
            return f"There can be no verdict: {cause}. {advice}"
        left = _roughly(self.settings.attribution_days * DAY - self.seconds_run)
        return f"No winner yet: each user gets {self.time_to_act}, so the comparison begins in {left}."

    def _so_far(self) -> str:
        def mean(counts: UserCounts) -> float:
            sums = {"conversion": counts.spending.buyers, "revenue": counts.spending.revenue}
            return so_far(counts).rate if self.metric == "response" else sums[self.metric] / counts.users

        shown = [(name, each) for name, each in zip(self.names, self.counts, strict=True) if each.users]
        heading = {"response": "Responded", "conversion": "Bought", "revenue": "Revenue per user"}[self.metric]
        return f"{heading} so far: {', '.join(f'{self._figure(mean(each))} with {name}' for name, each in shown)}."

    def _undecided(self) -> Verdict:
        opening = "No winner yet" if self.is_running else "No winner"
        among = f"among the {counted(self.everyone.compared, 'user')} who had {self.time_to_act}"
        spent = self.everyone.spending.in_span
        if self.metric != "response" and not spent.buyers:
            advice = "Check that purchases are sent, with the user_id that the lists have."
            return Verdict(None, f"{opening}: {among}, none bought in that time. {advice}")
        if self.metric == "revenue" and not spent.y:
            advice = "Send revenue with each purchase, or set the placement's metric to conversion."
            return Verdict(None, f"{opening}: {among}, no purchase brought revenue that counts. {advice}")
        doubt = "the difference could still be chance"
        if any(map(self._leads_only_in_span, self.comparison.rivals)):
            doubt += f", or {'responses' if self.metric == 'response' else 'purchases'} that merely came sooner"
        finding = f"{opening}: {among}, {doubt}."
        if not self.is_running:
            return Verdict(None, finding)
        if waiting := self.everyone.users - self.everyone.compared:
            finding += f" It is too soon to count {waiting:,} more."
        seconds, lift = min(map(self._forecast, self.comparison.rivals), default=(math.inf, 0))
        if math.isinf(seconds):
            return Verdict(None, f"{finding} Keep it running.")
        outlook = f"Keep it running: at this traffic, a lift of {lift:+.0%} would show in about {_roughly(seconds)}."
        return Verdict(None, f"{finding} {outlook}", days_left=seconds / DAY)

    def _leads_only_in_span(self, position: int) -> bool:
        in_span, *others = (low > 0 or high < 0 for low, high in self.comparison.intervals(0, position))
        return in_span and not all(others)

    def _forecast(self, position: int) -> tuple[float, float]:
        """Return the seconds until an interval excludes zero if the lift is as it looks, and that lift.

        An interval narrows as the square root of the users, who are taken to come as fast as they have so far.
        """
        low, high = self.comparison.interval(0, position)
        lift = self.comparison.estimate(position)
        if low <= -1 or math.isinf(high) or not -1 < lift < math.inf:
            return math.inf, 0
        lift = math.copysign(max(abs(lift), SMALL_LIFT), lift)
        growth = ((math.log1p(high) - math.log1p(low)) / 2 / math.log1p(lift)) ** 2
        # Where the interval is already that narrow, the lift is smaller still, or the two counts disagree.
        if growth <= 1:
            return math.inf, 0
        return (growth - 1) * self.everyone.compared / self.everyone.users * self.seconds_run, lift

    def _win(self, best: int) -> str:
        if best == 0:
            does = {"response": "respond more often", "conversion": "buy more often", "revenue": "spend more"}
            return f"{self.names[0]}, the control, wins: its users {does[self.metric]}."
        of_control, of_best = self.comparison.means(0, best)
        did = {"response": "{} of its users responded", "conversion": "{} of its users bought"}
        result = did.get(self.metric, "its users spent {} each").format(self._figure(of_best))
        opening = f"{self.names[best]} wins: {result} within {self.span}"
        if not of_control:
            return f"{opening}, and none with {self.names[0]}."
        low, high = self.comparison.interval(0, best)
        lift = f"at least {low:+.1%}" if math.isinf(high) else f"between {low:+.1%} and {high:+.1%}"
        return f"{opening}, against {self._figure(of_control)} with {self.names[0]}. The lift is {lift}."

    def _next_step(self, best: int) -> str:
        if not self.is_running:
            return ""
        return " Adopt it, to show no list here." if self.experiment.variants[best].is_holdout else " Adopt it."

    def _close_rivals(self, best: int) -> list[str]:
        return [
            f"{self.names[best]!r} beats the control, but is not yet known to beat {self.names[other]!r}."
            for other in self.comparison.rivals
            if best not in (0, other) and self.comparison.interval(other, best).low <= 0
        ]

    def _wrong_split(self, drawn: Sequence[int]) -> str:
        parts = ", ".join(
            f"{variant.name!r} has {users / sum(drawn):.1%} where {variant.share:.1%} were due"
            for variant, users in zip(self.experiment.variants, drawn, strict=True)
        )
        return (
            f"The split of users does not fit the shares (a sample-ratio mismatch): {parts}."
            " Look for a variant whose requests fail, or for code that treats the variants differently."
        )

    def _figure(self, mean: float) -> str:
        return f"{mean:,.2f} {self.currency}".strip() if self.metric == "revenue" else f"{mean:.1%}"


def _roughly(seconds: float) -> str:
    """Return a duration in the largest unit of which it has at least two."""
    unit = next((name for name, length in _UNITS.items() if seconds >= 2 * length), "second")
    return counted(max(round(seconds / _UNITS[unit]), 1), unit)
