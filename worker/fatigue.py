"""Learning the strength of fatigue, once a day, from the visits since the last time."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby
from typing import TypeAlias

import numpy as np

from solver.meanings import INTEREST
from solver.models.fatigue import (
    DAY,
    VISIT_GAP_SECONDS,
    Offer,
    Showings,
    Strength,
    count_passes,
    learn_strength,
    visit_starts,
)
from solver.numerics.arrays import Indices
from store.domain.feedback import seconds_of
from store.domain.list_requests import layered
from store.impressions.fatigue import Learned, ShownList, read_learned, read_lists, store_learned, visitors_since
from store.impressions.placements import list_placements
from store.reading.families import read_families
from store.reading.live import read_user
from store.sql.database import Database
from store.sql.datasets import Dataset

MOST_USERS = 3_000
MOST_DAYS = 7
"""Earlier visits were served under rules that may since have changed."""
HALF_LIFE_DAYS = 14
"""Of what was learned before, so that the strength follows a change in people's habits."""
_SETTLING_SECONDS = 4 * VISIT_GAP_SECONDS
"""A visit is left this long to end, and for its events to arrive."""

Served: TypeAlias = Mapping[tuple[int, int], float]
"""The strength that each experiment's variants are served with."""


def learn_fatigue(db: Database, dataset: Dataset, now: float) -> None:
    """Bring the dataset's strength up to date, unless that was done within a day."""
    before = read_learned(db, dataset)
    until = now - _SETTLING_SECONDS
    if before.until is not None and until < before.until + DAY:
        return
    since = max(before.until or 0, until - MOST_DAYS * DAY)
    served = _served_strengths(db, dataset, before.strength.mean)
    users = visitors_since(db, dataset, sorted(served), since, MOST_USERS)
    offers = [offer for user_id in users for offer in _offers(db, dataset, user_id, served, (since, until), now)]
    least = Strength().precision
    kept = (before.strength.precision - least) * 0.5 ** ((until - since) / DAY / HALF_LIFE_DAYS)
    strength = learn_strength(offers, Strength(before.strength.mean, least + kept))
    store_learned(db, dataset, before, Learned(strength, until))


def _served_strengths(db: Database, dataset: Dataset, strength: float) -> Served:
    """Only personal lists teach it. In the others, what people take up goes by the page or by their words."""
    requests = {
        (assignment.experiment, assignment.position): layered(assignment.layers).fields
        for placement in list_placements(db, dataset)
        for assignment in placement.assignments
    }
    return {
        variant: strength * fields.get("fatigue", 0)
        for variant, fields in requests.items()
        if fields.get("strategy", "for-you") in ("for-you", "trending", "new")
    }


def _offers(
    db: Database, dataset: Dataset, user_id: str, served: Served, period: tuple[float, float], now: float
) -> Iterator[Offer]:
    """Yield what each placement showed a user, on each visit that began within the period."""
    since, until = period
    stored = read_user(db, dataset, user_id).events
    is_interest = np.array([dataset.meanings.of(name) in INTEREST for name in stored.types], bool)
    event_times = seconds_of(np.array(stored.times(), np.int64))[is_interest]
    if not (event_times >= since).any() or not (lists := read_lists(db, dataset, user_id, since, now)):
        return
    item_ids = [each.seen_item_ids for each in lists]
    events, *shown = _products(db, dataset, [stored.item_ids, *item_ids])
    event_items = events[is_interest]
    starts = visit_starts(np.array([each.time for each in lists]))
    showings = Showings(np.concatenate(shown), starts.repeat(list(map(len, shown))))
    for began, places in groupby(range(len(lists)), starts.__getitem__):
        if not since <= began < until:
            continue
        visit = {lists[place]: shown[place] for place in places}
        is_before = event_times < began
        passes = count_passes(showings, event_items[is_before], event_times[is_before], began)
        taken = event_items[~is_before & (event_times < max(visit).time + VISIT_GAP_SECONDS)]
        for variant, items in _first_lists(visit).items():
            if variant in served:
                yield Offer(passes.of(items), np.isin(items, taken), served[variant])


def _first_lists(visit: Mapping[ShownList, Indices]) -> dict[tuple[int, int], Indices]:
    """Return each variant's first list of a visit. A later one follows from what the user did meanwhile."""
    return {(each.experiment, each.variant): items for each, items in reversed(list(visit.items()))}


def _products(db: Database, dataset: Dataset, item_ids: Sequence[Sequence[str]]) -> list[Indices]:
    """Give the products of some runs of items a numbering of their own."""
    with db.read() as connection:
        families = read_families(connection, dataset.id, chain.from_iterable(item_ids))
    numbers: dict[str, int] = {}
    return [
        np.array([numbers.setdefault(families.product_of(name), len(numbers)) for name in names], np.int64)
        for names in item_ids
    ]
