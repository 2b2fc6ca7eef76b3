"""Keeping a user in their first variant, when a sign-in gives them another id.

A merge moves the visitor's lists to the user, so the earliest of a user's lists tells their variant.
"""

from typing import NamedTuple

from sqlalchemy import Connection, func, select, update

from store.domain.limits import MAX_VARIANTS
from store.domain.placements import Assignment, Placement
from store.impressions.lists import MICROS_PER_DAY
from store.sql.database import Database
from store.sql.datasets import Dataset
from store.sql.tables import daily_lists, impressions

# Naming every variant lets the primary key find the user. With no list stored, the id to draw by is that of the visitor
# who was last merged into them, whose first list may still be in the buffer of some process.
_VARIANT_AND_ID = f"""
    SELECT (
        SELECT variant FROM exposures
        WHERE dataset_id = :dataset AND experiment = :experiment
        AND variant IN {tuple(range(MAX_VARIANTS))} AND user_id = present.id ORDER BY first_at, variant LIMIT 1
    ), coalesce((
        SELECT user_id FROM merged_users
        WHERE dataset_id = :dataset AND merged_into = present.id ORDER BY merged_at DESC, user_id DESC LIMIT 1
    ), present.id)
    FROM (
        SELECT coalesce((SELECT merged_into FROM merged_users WHERE dataset_id = :dataset AND user_id = :user), :user)
        AS id
    ) AS present
"""


class _FirstList(NamedTuple):
    shown_at: int
    variant: int


def assign_user(db: Database, dataset: Dataset, placement: Placement, user_id: str | None) -> Assignment:
    """Return the variant that a user first had under any of their ids, or else the one that they draw."""
    if not (params := _lookup_params(dataset, placement, user_id)):
        return placement.assign(user_id)
    return _assignment(placement, *db.lookup(_VARIANT_AND_ID, params)[0])


async def assign_user_async(db: Database, dataset: Dataset, placement: Placement, user_id: str | None) -> Assignment:
    if not (params := _lookup_params(dataset, placement, user_id)):
        return placement.assign(user_id)
    return _assignment(placement, *(await db.lookup_async(_VARIANT_AND_ID, params))[0])


def count_absorbed(connection: Connection, dataset_id: int, source: str, target: str) -> None:
    """Before a merge, count the later of the two ids in each experiment that has both.

    Its draw leaves the report, and the check of the split must still see it: one variant may lead to more sign-ins.
    """
    of_source = _first_lists(connection, dataset_id, source)
    of_target = _first_lists(connection, dataset_id, target)
    days = daily_lists.c
    for experiment in sorted(of_source.keys() & of_target.keys()):
        later = max(of_source[experiment], of_target[experiment])
        its_day = update(daily_lists).where(
            days.dataset_id == dataset_id,
            days.experiment == experiment,
            days.variant == later.variant,
            days.day == later.shown_at // MICROS_PER_DAY,
        )
        connection.execute(its_day.values(absorbed_users=days.absorbed_users + 1))


def _lookup_params(dataset: Dataset, placement: Placement, user_id: str | None) -> dict[str, str | int] | None:
    """Return None if there is nothing to look up."""
    if user_id is None or len(placement.variants) < 2 or not dataset.placements_revision:
        return None
    return {"dataset": dataset.id, "experiment": placement.experiment, "user": user_id}


def _assignment(placement: Placement, first_variant: int | None, drawing_id: str) -> Assignment:
    return placement.assign(drawing_id) if first_variant is None else placement.assignments[first_variant]


def _first_lists(connection: Connection, dataset_id: int, user_id: str) -> dict[int, _FirstList]:
    """Return a user's first list in each experiment."""
    lists = impressions.c
    query = select(lists.experiment, func.min(lists.shown_at).label("first_at"), lists.variant)
    own = query.where(lists.dataset_id == dataset_id, lists.user_id == user_id)
    first: dict[int, _FirstList] = {}
    for row in connection.execute(own.group_by(lists.experiment, lists.variant).order_by("first_at", lists.variant)):
        first.setdefault(row.experiment, _FirstList(row.first_at, row.variant))
    return first
