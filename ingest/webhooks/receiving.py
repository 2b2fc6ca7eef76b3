"""Taking a delivery: reading it beside other writes, and then storing it with its count and its log."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from pydantic import BaseModel, Field, ValidationError
from sqlalchemy import Connection

from ingest.imports import Record
from ingest.webhooks.changes import Changes, Webhook
from ingest.webhooks.item_details import describe_items
from ingest.webhooks.memory import Memory
from ingest.webhooks.purchases import Replacement, replace_order, settle_tracked
from ingest.webhooks.senders import SENDERS
from store.domain.errors import InvalidError, NotFoundError, TooLargeError
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.locks import Intent, lock_links, lock_users
from store.sql.merged_ids import forwards
from store.sql.source_states import erasure_key
from store.sql.sources import LOG_LENGTH, Credentials, SourceEvent, note_delivery
from store.sql.tables import items
from store.writing.deletes import delete_user, merge_users
from store.writing.entities import merge_entities
from store.writing.events import pair_of
from store.writing.interactions import OvertakenError
from store.writing.replacements import replace_events


class Receipt(BaseModel):
    """What a delivery came to."""

    accepted: int = Field(description="Interactions, items, sign-ins and erasures. It is 0 if nothing was of use.")
    error: str | None = Field(None, description="Why some or all of it was not taken. Sending it again will not help.")


def receive(db: Database, source: Credentials, webhook: Webhook, error: str | None = None) -> Receipt:
    """Store a delivery. `error` is what is already known to be wrong with it."""
    done = Changes()
    while True:
        with db.read(slow=True) as connection:
            dataset = dataset_by_id(connection, source.dataset_id)
            memory, changes = _read(source, webhook, connection, dataset)
        _change_users(db, memory, changes, done)
        cause = changes.error or error
        with suppress(OvertakenError), db.write() as connection:
            dataset = _lock(connection, source)
            if not memory.is_current(connection):
                raise OvertakenError
            memory.save(connection)
            outcomes = list(_outcomes(changes, done, _store(connection, dataset, changes)))
            note_delivery(connection, source, _log(webhook, outcomes, cause), cause)
            return Receipt(accepted=len(outcomes), error=cause)


def note_refusal(db: Database, source: Credentials, error: str) -> None:
    """Count a signed delivery whose body could not be parsed."""
    with db.write() as connection:
        _lock(connection, source)
        note_delivery(connection, source, [], error)


def _lock(connection: Connection, source: Credentials) -> Dataset:
    lock_links(connection, source.dataset_name, Intent.DELIVER)
    return dataset_by_id(connection, source.dataset_id)


def _read(source: Credentials, webhook: Webhook, connection: Connection, dataset: Dataset) -> tuple[Memory, Changes]:
    """A delivery that cannot be read leaves no trace in the memory."""
    memory = Memory(connection, dataset)
    try:
        return memory, SENDERS[source.kind].read(webhook, memory)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc'])) or 'body'}: {first['msg'].removeprefix('Value error, ')}."
    except (InvalidError, TooLargeError) as error:
        cause = str(error)
    return Memory(connection, dataset), Changes(error=f"{webhook.topic}, {cause}")


def _change_users(db: Database, memory: Memory, changes: Changes, done: Changes) -> None:
    """Carry out the merges and erasures, each in transactions of its own, and add them to those that are `done`."""
    dataset = memory.dataset
    for visitor, user_id in changes.sign_ins.items():
        # An erasure since the sign-in was read must not be undone by it.
        merge_users(db, dataset, visitor, user_id, partial(memory.is_current, keys=[erasure_key(dataset, user_id)]))
    for user_id in changes.erasures - done.erasures:
        with suppress(NotFoundError):
            delete_user(db, dataset, user_id)
    done.sign_ins |= changes.sign_ins
    done.erasures |= changes.erasures


def _store(connection: Connection, dataset: Dataset, changes: Changes) -> Replacement:
    named = {event.user_id for event in changes.events}.union(
        *(order.user_ids for order in changes.tracked_orders.values())
    )
    if changes.shop_order and changes.shop_order.earlier_buyer:
        named.add(changes.shop_order.earlier_buyer)
    merged = forwards(connection, dataset.id, named)
    user_ids = {merged.get(user_id, user_id) for user_id in named}
    lock_users(connection, dataset.name, user_ids)
    events = [event._replace(user_id=merged.get(event.user_id, event.user_id)) for event in changes.events]
    if changes.shop_order:
        written = replace_order(connection, dataset, user_ids, changes.shop_order, events)
    else:
        written = settle_tracked(connection, dataset, user_ids, changes.tracked_orders, events)
    replace_events(connection, dataset, written.old, written.new)
    if changes.items:
        merge_entities(connection, items, dataset.id, changes.items)
    describe_items(connection, dataset, changes.details)
    return written


def _outcomes(changes: Changes, done: Changes, written: Replacement) -> Iterator[Record]:
    """Yield what was done, with the fields of a `SourceEvent`. That names nobody who was erased."""
    for visitor in done.sign_ins:
        yield {"action": "sign-in", "user_id": changes.sign_ins.get(visitor)}
    for _ in done.erasures:
        yield {"action": "erasure"}
    kept = set(map(pair_of, written.new))
    for event in written.old:
        if pair_of(event) not in kept:
            yield {"action": "removal", "item_id": event.item_id, "type": event.type}
    for event in written.new:
        yield {"action": "interaction", **event._asdict()}
    for item in changes.items:
        yield {"action": "item", **item, "parent_id": item.get("parent_id") or None}


def _log(webhook: Webhook, outcomes: Sequence[Record], error: str | None) -> list[SourceEvent]:
    shown: Sequence[Record] = outcomes[-LOG_LENGTH:] or ([] if error else [{"action": "nothing"}])
    common = {"received_at": webhook.received_at, "topic": webhook.topic}
    return [SourceEvent.model_validate(outcome | common) for outcome in shown]
