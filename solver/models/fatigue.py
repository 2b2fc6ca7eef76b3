"""Fatigue: an item that a user was shown on earlier visits, and passed over, is less likely to be taken up now.

    term = −strength × ln(1 + passes)

`passes` counts the earlier visits on which the user was shown the item, since their last event on it. Each counts for
half as much with every week. The visit that is under way never counts, so a reload changes nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from solver.numerics.arrays import Indices, Mask, Vector

DAY = 86_400
VISIT_GAP_SECONDS = 1_800
"""A pause of this length between a user's lists ends a visit."""
MEMORY_DAYS = 21
HALF_LIFE_DAYS = 7
PLACES_SEEN = 24
"""Only so many places of a list count as shown, since few people get to the end of a longer one."""
MAX_STRENGTH = 4.0
_PLACE_PRECISION = 0.25


class Showings(NamedTuple):
    """The items that one user was shown, each with the time at which its visit began."""

    items: Indices
    visits: Vector


class Passes(NamedTuple):
    """The items that a user has passed over, in rising order, and how often."""

    items: Indices
    counts: Vector

    def of(self, items: Indices) -> Vector:
        """Return the counts of any items."""
        places = self.items.searchsorted(items)
        return np.where(np.append(self.items, -1)[places] == items, np.append(self.counts, 0)[places], 0)


def visit_starts(times: Vector) -> Vector:
    """Return when the visit of each list began, given their times in rising order."""
    begins = np.diff(times, prepend=-np.inf) >= VISIT_GAP_SECONDS
    return times[begins][begins.cumsum() - 1]


def count_passes(showings: Showings, event_items: Indices, event_times: Vector, visit: float) -> Passes:
    """Count a user's passes as of the visit that began at a time. Ages go by whole days, so they hold throughout it."""
    ages = visit // DAY - showings.visits // DAY
    counts = (showings.visits < visit) & (ages <= MEMORY_DAYS)
    items, owners = np.unique(showings.items[counts], return_inverse=True)
    visits, numbers = np.unique(showings.visits[counts], return_inverse=True)
    owners, numbers = np.divmod(np.unique(owners * len(visits) + numbers), max(len(visits), 1))
    last_events = np.full(len(items), -np.inf)
    is_shown = np.isin(event_items, items)
    np.fmax.at(last_events, items.searchsorted(event_items[is_shown]), event_times[is_shown])
    weights = 0.5 ** ((visit // DAY - visits // DAY) / HALF_LIFE_DAYS)
    passes = np.bincount(owners, weights[numbers] * (visits[numbers] > last_events[owners]), len(items))
    return Passes(items[passes > 0], passes[passes > 0].astype(np.float64))


class Strength(NamedTuple):
    """What is believed of the strength of fatigue: a normal distribution."""

    mean: float = 1.0
    """With 1, an item that was passed over once counts as half as likely."""
    precision: float = 16.0


class Offer(NamedTuple):
    """A list that a user was shown: for each of its places, the item's passes and whether the user took it up."""

    passes: Vector
    taken: Mask
    served_strength: float
    """That under which they were ranked."""


def learn_strength(offers: Sequence[Offer], belief: Strength) -> Strength:
    """Return the belief after some offers, of which those with nothing taken say nothing.

    An item's place stands for its served score, and for the attention that the place gets. If the served strength was
    right, an item that was passed over does as well as a fresh one in the same place. So, within each offer,

        P(item i is the one taken) ∝ exp(a[place_i] + (served_strength − strength) × ln(1 + passes_i))

    is fitted, with the belief as the prior. Comparing within an offer leaves out how keen the user was.
    """
    offers = [offer for offer in offers if offer.taken.any()]
    if not offers:
        return belief
    owners = np.arange(len(offers)).repeat([len(offer.passes) for offer in offers])
    places = np.concatenate([np.arange(len(offer.passes)) for offer in offers])
    logs = np.log1p(np.concatenate([offer.passes for offer in offers]))
    served = np.array([offer.served_strength for offer in offers])[owners]
    # One visit is one voice, however much it clicks.
    taken = np.concatenate([offer.taken / offer.taken.sum() for offer in offers])

    def chances(unknowns: Vector) -> Vector:
        odds = np.exp(unknowns[1:][places] + (served - unknowns[0]) * logs)
        return odds / np.bincount(owners, odds)[owners]

    def objective(unknowns: Vector) -> tuple[float, Vector]:
        fitted = chances(unknowns)
        errors = fitted - taken
        offsets = unknowns - np.append(belief.mean, np.zeros(PLACES_SEEN))
        precisions = np.append(belief.precision, np.full(PLACES_SEEN, _PLACE_PRECISION))
        gradient = np.append(-errors @ logs, np.bincount(places, errors, PLACES_SEEN))
        return -taken @ np.log(fitted) + precisions @ offsets**2 / 2, gradient + precisions * offsets

    start = np.append(belief.mean, np.zeros(PLACES_SEEN))
    bounds = [(0, MAX_STRENGTH), *[(-20, 20)] * PLACES_SEEN]
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    fitted = chances(best)
    centred = logs - np.bincount(owners, fitted * logs)[owners]
    return Strength(float(best[0]), belief.precision + float(fitted @ centred**2))
