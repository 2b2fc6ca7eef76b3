"""An experiment's verdict, in plain sentences."""

from collections.abc import Sequence
from typing import NamedTuple

from service.experiments.statistics import ALPHA, Sample, lift_interval, lift_intervals, split_is_wrong, winner
from store.domain.placements import Variant
from store.files.report import counted


class Verdict(NamedTuple):
    """The name of the winning variant if there is one, and what a reader should know."""

    winner: str | None
    summary: str
    warnings: Sequence[str] = ()


def judge(variants: Sequence[Variant], samples: Sequence[Sample]) -> Verdict:
    """Judge an experiment, which has one sample for each variant, or a single one if there are no variants."""
    users = sum(sample.users for sample in samples)
    if not users:
        return Verdict(None, "No user has been shown a list yet.")
    live = [(variant, sample) for variant, sample in zip(variants, samples, strict=False) if variant.share]
    if len(live) < 2:
        responders = sum(sample.responders for sample in samples)
        advice = "To learn what the lists add, share the users between two variants."
        return Verdict(None, f"{responders:,} of {users:,} users responded. {advice}")
    if split_is_wrong([sample.users for sample in samples], [variant.share for variant in variants]):
        return Verdict(None, "There is no verdict, because the split looks wrong.", [_wrong_split(variants, samples)])
    best = winner(samples)
    if best is None:
        so_far = counted(users, "user")
        return Verdict(None, f"No winner yet: with {so_far} so far, the difference could still be chance.")
    if best == 0:
        return Verdict(variants[0].name, f"{variants[0].name}, the control, wins: its users respond more often.")
    return Verdict(variants[best].name, _win(variants, samples, best), _close_rivals(variants, samples, best))


def _win(variants: Sequence[Variant], samples: Sequence[Sample], best: int) -> str:
    control = variants[0].name
    opening = f"{variants[best].name} wins: {samples[best].rate:.1%} of its users responded"
    if not samples[0].responders:
        return f"{opening}, and none with {control}."
    low, high = lift_intervals(samples)[best - 1]
    return f"{opening}, against {samples[0].rate:.1%} with {control}. The lift is between {low:+.1%} and {high:+.1%}."


def _close_rivals(variants: Sequence[Variant], samples: Sequence[Sample], best: int) -> list[str]:
    alpha = ALPHA / (len(samples) - 1)
    return [
        f"{variants[best].name!r} beats the control, but is not yet known to beat {variants[other].name!r}."
        for other in range(1, len(samples))
        if other != best and samples[other].users and lift_interval(samples[other], samples[best], alpha).low <= 0
    ]


def _wrong_split(variants: Sequence[Variant], samples: Sequence[Sample]) -> str:
    users = sum(sample.users for sample in samples)
    parts = ", ".join(
        f"{variant.name!r} has {sample.users / users:.1%} where {variant.share:.1%} were due"
        for variant, sample in zip(variants, samples, strict=True)
    )
    return (
        f"The split of users does not fit the shares (a sample-ratio mismatch): {parts}."
        " Look for a variant whose requests fail, or for code that treats the variants differently."
    )
