"""Counting, from a dataset's events, how often people come back to each item."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.meanings import HAVING, INTEREST, Meaning, Standing, Subject
from solver.models.comebacks import ComebackCounts, Comebacks, looks_lead_on
from solver.models.data import EventLog, TrainingData
from solver.models.signals import SESSION_SECONDS
from solver.numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from worker.matrices.events import LogBlock, blocks

_BINS_PER_OCTAVE = 64
_BINS = 40 * _BINS_PER_OCTAVE
"""Spans of time are compared in bins about 1% wide, so that the counts of different users add up."""


class _Pairs(NamedTuple):
    """Pairs of user and item in rising order."""

    pairs: Indices
    comebacks: Vector
    log_gaps: Vector
    """The mean log of the seconds that its comebacks took."""
    stays: Indices
    """The bin of the time for which the user was still seen after its first event."""
    gaps: Indices
    """Of all these pairs' comebacks, those that took the time of each bin."""


@dataclass(frozen=True)
class ComebackSums:
    """What some users' events say of coming back, in a form that adds up."""

    by_item: Matrix
    """(3, n) the `ComebackCounts` but for the trials."""
    gaps: Indices
    looks_followed: int
    """The purchases, and the looks that someone came back to."""
    look_gaps: Indices
    look_stays: Indices
    """The pairs with a look, by bin."""

    def __add__(self, other: "ComebackSums") -> "ComebackSums":
        return ComebackSums(*(own + vars(other)[name] for name, own in vars(self).items()))


class ComebackCounter:
    """The comebacks in a log. Its trials depend on everyone's gaps, so they are counted second."""

    def __init__(self, log: EventLog, width: int) -> None:
        self._width = width
        self._stays: list[tuple[Indices, Indices]] = []
        no_bins = np.zeros(_BINS, np.int64)
        self.sums = ComebackSums(np.zeros((3, width)), no_bins, 0, no_bins, no_bins)
        for block in blocks(log, width):
            self.sums += self._count(log, block)

    def trials(self, gaps: Indices) -> Vector:
        """Return these users' part of each item's trials, given the `gaps` of all users' sums."""
        shares = _shares_seen(gaps)
        trials = np.zeros(self._width)
        for items, stays in self._stays:
            trials += np.bincount(items, shares[stays], self._width)
        return trials

    def _count(self, log: EventLog, block: LogBlock) -> ComebackSums:
        """Count having an item again or, where the dataset has nothing so strong, looking at it again."""
        width = self._width
        meanings = _counted_meanings(log, block, width)
        looks: tuple[int, Indices, Indices] = 0, np.zeros(_BINS, np.int64), np.zeros(_BINS, np.int64)
        if log.has_stronger_than_wants:
            # A like after a play is no second play. A purchase is one, whatever its type is called.
            kinds = np.where(meanings == Meaning.PURCHASE, -1, log.types[block.places])
            found = _comebacks(log, block, width, np.isin(meanings, HAVING), kinds)
            if (meanings == Meaning.LOOK).any():
                looks = _after_looks(log, block, width, meanings)
        else:
            found = _comebacks(log, block, width, np.isin(meanings, INTEREST), np.zeros(len(meanings), np.int64))
        items = found.pairs % width
        self._stays.append((items.astype(np.int32), found.stays))
        columns = found.comebacks.clip(max=1), found.comebacks, found.log_gaps
        return ComebackSums(np.array([np.bincount(items, column, width) for column in columns]), found.gaps, *looks)


def learn_comebacks(data: TrainingData) -> Comebacks:
    assert data.events
    counter = ComebackCounter(data.events, data.positives.shape[1])
    return estimate_comebacks(data, counter.sums, counter.trials(counter.sums.gaps))


def estimate_comebacks(data: TrainingData, sums: ComebackSums, trials: Vector) -> Comebacks:
    """Learn from the counts of all users."""
    assert data.events
    has_stronger = data.events.has_stronger_than_wants
    features = data.items.features
    categories = [Sparse(features[:, columns] != 0, dtype=np.float32) for columns in data.item_categories]
    looks_stay = has_stronger and looks_lead_on(
        sums.looks_followed, float(sums.look_stays @ _shares_seen(sums.look_gaps))
    )
    counts = ComebackCounts(trials, *sums.by_item)
    return Comebacks.estimate(counts, categories, of_looks=not has_stronger, looks_stay=looks_stay)


def _counted_meanings(log: EventLog, block: LogBlock, width: int) -> Indices:
    """Return each event's meaning, or `NONE` if it has no time, was cancelled, or is a verdict on the item."""
    feedback = block.feedback
    standings = feedback.standings[feedback.pairs.searchsorted(block.users * width + log.items[block.places])]
    is_verdict = np.isin(standings, [Standing.RATED, Standing.DISLIKES])
    is_verdict |= log.rules.subjects[log.types[block.places]] == Subject.RATINGS
    counts = (feedback.event_kept > 0) & ~is_verdict & ~np.isnan(log.times[block.places])
    return np.where(counts, feedback.event_meanings, Meaning.NONE)


def _after_looks(log: EventLog, block: LogBlock, width: int, meanings: Indices) -> tuple[int, Indices, Indices]:
    """Return the last three fields of `ComebackSums`."""
    pairs = block.users * width + log.items[block.places]
    found = _comebacks(log, block, width, np.isin(meanings, INTEREST), np.zeros(len(meanings), np.int64))
    is_looked_at = np.isin(found.pairs, pairs[meanings == Meaning.LOOK])
    is_bought = np.isin(found.pairs, pairs[meanings == Meaning.PURCHASE])
    led_on = np.count_nonzero(is_bought | (is_looked_at & (found.comebacks > 0)))
    return int(led_on), found.gaps, np.bincount(found.stays[is_looked_at], minlength=_BINS)


def _comebacks(log: EventLog, block: LogBlock, width: int, counted: Mask, kinds: Indices) -> _Pairs:
    """A comeback is an event of the same kind on the same item, after an hour or after another basket."""
    users = block.users[counted]
    times = log.times[block.places[counted]]
    baskets = np.cumsum((np.diff(users, prepend=-1) != 0) | (np.diff(times, prepend=0) != 0))
    pairs, firsts, places = np.unique(users * width + log.items[block.places[counted]], True, True)
    order = np.lexsort((kinds[counted], places))
    gaps = np.diff(times[order])
    is_alike = (np.diff(places[order]) == 0) & (np.diff(kinds[counted][order]) == 0)
    is_comeback = is_alike & ((gaps >= SESSION_SECONDS) | (np.diff(baskets[order]) > 1))
    gaps = gaps[is_comeback]
    of_pair = places[order[1:][is_comeback]]
    comebacks = np.bincount(of_pair, minlength=len(pairs)).astype(np.float64)
    log_gaps = np.bincount(of_pair, np.log(gaps), len(pairs)) / np.maximum(comebacks, 1)
    stays = _bin_of(log.times[log.ends[users[firsts]] - 1] - times[firsts])
    return _Pairs(pairs, comebacks, log_gaps, stays, np.bincount(_bin_of(gaps), minlength=_BINS))


def _bin_of(seconds: Vector) -> Indices:
    """Only no time at all is in the first bin."""
    return np.ceil(_BINS_PER_OCTAVE * np.log2(1 + seconds)).clip(max=_BINS - 1).astype(np.int16)


def _shares_seen(gaps: Indices) -> Vector:
    """Return, for a user who was still seen for the time of each bin, the share of the gaps that fit into it."""
    return (np.arange(_BINS) > 0) * (gaps.cumsum() + 1) / (gaps.sum() + 1)
