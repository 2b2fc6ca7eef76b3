"""What fatigue reads and keeps: each user's recent lists, and the strength that was learned from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import orjson
from sqlalchemy import func, select, text, tuple_, update

from solver.models.fatigue import DAY, MEMORY_DAYS, PLACES_SEEN, Strength
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import datasets, exposures

MOST_LISTS = 2_000
QUICK_LISTS = 200
"""The event loop reads a user who has no more."""

# Adding zero, and a bound that every experiment meets, make a planner take the index by user and not read every user's
# lists. A search is a part of a visit, but its items count as not shown: its user was after one thing, and each key
# that they pressed may have given a list.
_RECENT = """
    SELECT shown_at, CASE WHEN EXISTS (
        SELECT 1 FROM searches s WHERE s.dataset_id = :dataset AND s.shown_at = i.shown_at AND s.nonce = i.nonce
    ) THEN '[]' ELSE item_ids END, experiment, variant FROM impressions i
    WHERE dataset_id = :dataset AND user_id = :user AND experiment > 0 AND shown_at + 0 BETWEEN :first AND :last
"""
_FEW = f"{_RECENT} LIMIT {QUICK_LISTS + 1}"
_LATEST = f"{_RECENT} ORDER BY shown_at + 0 DESC LIMIT {MOST_LISTS}"


class ShownList(NamedTuple):
    """A list that a user was shown."""

    time: float
    """In epoch seconds."""
    stored_item_ids: str
    experiment: int
    variant: int

    @property
    def seen_item_ids(self) -> list[str]:
        return orjson.loads(self.stored_item_ids)[:PLACES_SEEN]


class Learned(NamedTuple):
    """A dataset's strength of fatigue, and the time up to which visits have been counted for it, if any have."""

    strength: Strength
    until: float | None


def read_learned(db: Database, dataset: Dataset) -> Learned:
    own = datasets.c
    query = select(own.fatigue_strength, own.fatigue_precision, own.fatigue_until).where(own.id == dataset.id)
    with db.read() as connection:
        row = connection.execute(query.where(own.fatigue_until.is_not(None))).first()
    if row is None:
        return Learned(Strength(), None)
    return Learned(Strength(row.fatigue_strength, row.fatigue_precision), row.fatigue_until)


def store_learned(db: Database, dataset: Dataset, before: Learned, after: Learned) -> None:
    """Of several workers that began from the same state, only the first counts."""
    unchanged = update(datasets).where(datasets.c.id == dataset.id, datasets.c.fatigue_until == before.until)
    values = {"fatigue_strength": after.strength.mean, "fatigue_precision": after.strength.precision}
    with db.write() as connection:
        connection.execute(unchanged.values(**values, fatigue_until=after.until))


def visitors_since(
    db: Database, dataset: Dataset, variants: Sequence[tuple[int, int]], since: float, most: int
) -> list[str]:
    """Return a sample of the users who have had a list of some experiments' variants since a time."""
    seen = exposures.c
    query = select(seen.user_id).where(
        seen.dataset_id == dataset.id,
        tuple_(seen.experiment, seen.variant).in_(variants),
        seen.last_at >= since * 1e6,
        text(dataset.not_ignored("exposures.user_id")),
    )
    # The microseconds of a user's first list are as good as a random number.
    sample = query.group_by(seen.user_id).order_by(func.min(seen.first_at) % 1_000_003, seen.user_id).limit(most)
    with db.read(slow=True) as connection:
        return list(connection.scalars(sample))


def read_lists(db: Database, dataset: Dataset, user_id: str, since: float, until: float) -> list[ShownList]:
    """Return the lists that count on the visits within a period, and those visits' own, oldest first."""
    return _in_order(db.lookup(_LATEST, _params(dataset, user_id, since, until)))


async def read_few_lists(db: Database, dataset: Dataset, user_id: str, at: float) -> list[ShownList] | None:
    """As `read_lists` for one moment, from the event loop. Return None, without reading them all, if they are many."""
    rows = await db.lookup_async(_FEW, _params(dataset, user_id, at, at))
    return _in_order(rows) if len(rows) <= QUICK_LISTS else None


def _params(dataset: Dataset, user_id: str, since: float, until: float) -> dict[str, str | int]:
    # A visit that is under way may have begun the day before.
    first = (since // DAY - MEMORY_DAYS - 2) * DAY
    return {"dataset": dataset.id, "user": user_id, "first": round(first * 1e6), "last": round(until * 1e6)}


def _in_order(rows: Sequence[Any]) -> list[ShownList]:
    return sorted(ShownList(shown_at / 1e6, *rest) for shown_at, *rest in rows)
