"""The ids that were merged into another user, to whom all that is later written for them goes.

Merges and erasures wait for the other writers, so what a writer reads here holds until it commits.
"""

from collections.abc import Collection
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, bindparam, delete, exists, insert, select, update

from store.sql.database import DATASET, now
from store.sql.tables import in_slices, merged_users, users

CLEARED_BY_MERGE: dict[str, Any] = {"own_only": None}
"""A visitor who signs in has proved to be a person, and their events then count as that user's others do."""

_MERGED = merged_users.c
_FORWARDS = select(_MERGED.user_id, _MERGED.merged_into).where(
    _MERGED.dataset_id == DATASET, _MERGED.user_id.in_(bindparam("ids", expanding=True))
)


def forwards(connection: Connection, dataset_id: int, user_ids: Collection[str]) -> dict[str, str]:
    """Return the user whom each of the ids has become, for those that were merged."""
    parts = (connection.execute(_FORWARDS, {"dataset": dataset_id, "ids": part}) for part in in_slices(list(user_ids)))
    return {row.user_id: row.merged_into for rows in parts for row in rows}


def merged_into(connection: Connection, dataset_id: int, user_id: str) -> list[str]:
    """Return the ids that have become this user."""
    query = select(_MERGED.user_id).where(_MERGED.dataset_id == dataset_id, _MERGED.merged_into == user_id)
    return list(connection.scalars(query))


def names_any(ids: Column[str], dataset_id: int, user_ids: Collection[str]) -> ColumnElement[bool]:
    """Match the rows that name one of these users, or an id that has become one."""
    merged = select(_MERGED.user_id).where(_MERGED.dataset_id == dataset_id, _MERGED.merged_into.in_(user_ids))
    stored = select(users.c.user_id).where(users.c.dataset_id == dataset_id, users.c.user_id.in_(user_ids))
    return ids.in_(merged.union_all(stored))


def forward_column(connection: Connection, dataset_id: int, ids: Column[str]) -> int:
    """Replace the merged ids in a column of a temporary table, and return how many there were."""
    own = _MERGED.dataset_id == dataset_id
    if not connection.scalar(select(exists().where(own))):
        return 0
    merged = select(_MERGED.user_id).where(own)
    present = select(_MERGED.merged_into).where(own, _MERGED.user_id == ids).scalar_subquery()
    values = {name: value for name, value in CLEARED_BY_MERGE.items() if name in ids.table.c} | {ids.name: present}
    return connection.execute(update(ids.table).where(ids.in_(merged)).values(values)).rowcount


def note_merge(connection: Connection, dataset_id: int, source: str, target: str) -> str:
    """Forward an id, with those that were merged into it, and return the user whom they now reach.

    That is whoever the target has become. If it has become the source, the earlier merge is turned round.
    """
    present = forwards(connection, dataset_id, [target]).get(target, target)
    target = target if present == source else present
    own = _MERGED.dataset_id == dataset_id
    connection.execute(delete(merged_users).where(own, _MERGED.user_id.in_([source, target])))
    connection.execute(update(merged_users).where(own, _MERGED.merged_into == source).values(merged_into=target))
    row = {"dataset_id": dataset_id, "user_id": source, "merged_into": target, "merged_at": now(connection)}
    connection.execute(insert(merged_users).values(row))
    return target


def forget_merges(connection: Connection, dataset_id: int, user_id: str) -> None:
    """Delete all that links an id to another."""
    for end in (_MERGED.user_id, _MERGED.merged_into):
        connection.execute(delete(merged_users).where(_MERGED.dataset_id == dataset_id, end == user_id))
