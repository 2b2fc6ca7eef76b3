"""What earlier webhooks have said, by which a repeated or outdated one is told from a new one.

A state is JSON under a key. One that holds anything of a person names them as its `user_id`, and their erasure
empties it. States outlive their source, so that another for the same shop goes on from them.
"""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, delete, exists, select, update

from store.sql.database import upsert
from store.sql.datasets import Dataset
from store.sql.event_changes import id_key
from store.sql.merged_ids import names_any
from store.sql.tables import in_slices, source_log, source_states, sources


class State(NamedTuple):
    """A row of `source_states`."""

    data: Any
    user_id: str | None = None
    basket_id: str | None = None
    """That of a shop's order, whose time an import then leaves alone."""


ERASED = State("erased")
"""The state of an erased user's order, of which no later word is taken."""


def read_states(connection: Connection, dataset_id: int, keys: Collection[str]) -> dict[str, State]:
    own = select(source_states).where(source_states.c.dataset_id == dataset_id)
    parts = (connection.execute(own.where(source_states.c.key.in_(part))) for part in in_slices(list(keys)))
    return {row.key: State(orjson.loads(row.data), row.user_id, row.basket_id) for rows in parts for row in rows}


def write_states(connection: Connection, dataset_id: int, states: Mapping[str, State]) -> None:
    if states:
        statement = upsert(connection, source_states).values(dataset_id=dataset_id)
        replaced = {name: statement.excluded[name] for name in State._fields}
        connection.execute(
            statement.on_conflict_do_update(index_elements=list(source_states.primary_key), set_=replaced),
            [{"key": key, **_columns(state)} for key, state in states.items()],
        )


def erasure_key(dataset: Dataset, user_id: str) -> str:
    """The key of the time, in epoch seconds, at which a user was last erased. It holds only a hash of their id."""
    return f"erasure {id_key(dataset.uid + user_id)}"


def forget_users(connection: Connection, dataset: Dataset, user_ids: Sequence[str]) -> None:
    """Take erased users out of the states and the log, and note when, since a shop tells of old orders again."""
    empty_states(connection, dataset, user_ids)
    if connection.scalar(select(exists().where(sources.c.dataset_id == dataset.id))):
        erasures = dict.fromkeys((erasure_key(dataset, user_id) for user_id in user_ids), State(time.time()))
        write_states(connection, dataset.id, erasures)


def empty_states(connection: Connection, dataset: Dataset, user_ids: Sequence[str]) -> None:
    """Take users out of the states and the log."""
    for part in in_slices(user_ids):
        theirs = source_states.c.dataset_id == dataset.id, source_states.c.user_id.in_(part)
        connection.execute(update(source_states).where(*theirs).values(_columns(ERASED)))
        logged = source_log.c.dataset_id == dataset.id, source_log.c.user_id.in_(part)
        connection.execute(delete(source_log).where(*logged))


def tracked_order_key(basket_id: str) -> str:
    """The key of an order's buyer and refunds, as a tracker told them."""
    return f"tracked order {basket_id}"


def forget_orders(connection: Connection, dataset: Dataset, buyers: Collection[str], baskets: Collection[str]) -> None:
    """Empty the states of some buyers' expired orders. A shop's later word of one does not bring its lines back."""
    states = source_states.c
    is_order = states.basket_id.in_(baskets) | states.key.in_(list(map(tracked_order_key, baskets)))
    theirs = states.dataset_id == dataset.id, is_order, names_any(states.user_id, dataset.id, buyers)
    connection.execute(update(source_states).where(*theirs).values(_columns(ERASED)))


def _columns(state: State) -> dict[str, str | None]:
    return state._asdict() | {"data": orjson.dumps(state.data).decode()}
