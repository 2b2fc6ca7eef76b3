"""Segment's calls, which RudderStack's copy.

A browser chooses its own anonymous id, so that id is given the prefix `anon:`. It can then neither write as a known
user nor merge one away.
"""

from collections import defaultdict
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from ingest.cells.text import UNSET_WORDS
from ingest.imports import Record
from ingest.layouts.payloads import Payload
from ingest.report import FileError
from ingest.webhooks.changes import Changes, TrackedOrder, Webhook
from ingest.webhooks.memory import Memory
from ingest.webhooks.rows import Interactions, read_calls
from solver.meanings import Meaning
from store.domain.records import ANONYMOUS_PREFIX, Id, Timestamp
from store.sql.merged_ids import forwards
from store.sql.source_states import ERASED, State, tracked_order_key

_OF_USERS = "identify", "alias", "delete"
_FIELDS = "type", "event", "messageId", "userId", "timestamp", "originalTimestamp", "sentAt", "receivedAt"
_OF_REFUND = "type", "timestamp", "event_id", "revenue"


def _known(user_id: Any) -> Any:
    return None if isinstance(user_id, str) and user_id.strip() in UNSET_WORDS else user_id


def _visitor(anonymous_id: Any) -> str | None:
    if type(anonymous_id) not in (str, int) or _known(anonymous_id) is None:
        return None
    return ANONYMOUS_PREFIX + str(anonymous_id).removeprefix(ANONYMOUS_PREFIX)


class _UserCall(Payload):
    """An `identify`, an `alias` or a `delete`."""

    type: str
    user_id: Annotated[Id | None, BeforeValidator(_known)] = Field(None, alias="userId")
    anonymous_id: Annotated[Id | None, BeforeValidator(_visitor)] = Field(None, alias="anonymousId")
    previous_id: Annotated[Id | None, BeforeValidator(_visitor)] = Field(None, alias="previousId")
    timestamp: Timestamp | None = None
    original_timestamp: Timestamp | None = Field(None, alias="originalTimestamp")


def read(webhook: Webhook, memory: Memory) -> Changes:
    """Return what a call or a batch of calls changes. A call that cannot be read does not cost the others."""
    changes = Changes()
    by_event: dict[str, list[Record]] = defaultdict(list)
    for call in _calls(webhook.body):
        if not isinstance(call, dict) or "type" not in call:
            changes.error = "A call has no `type`. Send each whole, as a JSON object, and map none of its fields."
        elif call["type"] in _OF_USERS:
            try:
                _change_users(memory, changes, _UserCall.model_validate(call), webhook.received_at)
            except ValidationError as error:
                changes.error = f"A call of the type {call['type']} has a bad {error.errors()[0]['loc'][0]}."
        elif call["type"] == "track" and isinstance(call.get("properties"), dict) and call["properties"]:
            by_event[str(call.get("event"))].append(_as_exported(call))
    # Apart, so that how one kind of event is read does not depend on what else is in its batch.
    for calls in by_event.values():
        try:
            _track(memory, changes, read_calls(calls))
        except FileError as error:
            changes.error = str(error)
    return changes


def removes_users(webhook: Webhook) -> bool:
    return any(isinstance(call, dict) and call.get("type") in _OF_USERS for call in _calls(webhook.body))


def topic_of(body: Any) -> str:
    """A call's type stands in for a topic."""
    calls = _calls(body)
    return str(calls[0].get("type", "")) if len(calls) == 1 and isinstance(calls[0], dict) else "batch"


def _calls(body: Any) -> list[Any]:
    calls = body.get("batch", body) if isinstance(body, dict) else body
    return calls if isinstance(calls, list) else [calls]


def _as_exported(call: Record) -> Record:
    """A `track`, with the columns that other calls would give its export: without an order's, a cart is a basket."""
    return {
        "messageId": None,
        "userId": None,
        **{name: call[name] for name in _FIELDS if name in call},
        "anonymousId": _visitor(call.get("anonymousId")),
        "properties": {"order_id": None} | call["properties"],
    }


def _change_users(memory: Memory, changes: Changes, call: _UserCall, received_at: float) -> None:
    visitor = call.previous_id if call.type == "alias" else call.anonymous_id
    time = call.timestamp or call.original_timestamp
    if call.user_id is None:
        return
    is_erased = memory.was_erased(call.user_id, time.timestamp() if time else received_at)
    if call.type == "delete":
        changes.erasures.update([] if is_erased else [call.user_id])
        return
    if visitor is None or call.user_id.startswith(ANONYMOUS_PREFIX):
        return
    # Two people may share a browser, and their sign-ins would otherwise pass the visitor to and fro.
    if forwards(memory.connection, memory.dataset.id, [visitor]):
        return
    if is_erased:
        changes.erasures.add(visitor)
    else:
        changes.sign_ins.setdefault(visitor, call.user_id)


def _track(memory: Memory, changes: Changes, told: Interactions) -> None:
    events = memory.unerased(told.events)
    changes.events += events
    changes.details += told.details
    changes.error = told.error or changes.error
    meanings = memory.dataset.meanings
    for event in events:
        if event.basket_id and meanings.of(event.type) is Meaning.PURCHASE:
            _note_order(memory, changes, event.basket_id, event.user_id, None)
    for refund in told.order_refunds:
        _note_order(memory, changes, refund["basket_id"], refund["user_id"], refund)


def _note_order(memory: Memory, changes: Changes, basket_id: str, user_id: str | None, refund: Record | None) -> None:
    """Remember an order's buyer, or a refund of it, for whichever of the two comes second."""
    key = tracked_order_key(basket_id)
    known = memory.state(key)
    if known is None or known == ERASED:
        known = State([])
    refunds = list(known.data)
    if refund and (kept := {name: refund[name] for name in _OF_REFUND}) not in refunds:
        refunds.append(kept)
    memory.put(key, refunds, known.user_id or (None if refund else user_id))
    earlier = changes.tracked_orders.get(basket_id, TrackedOrder(set(), []))
    changes.tracked_orders[basket_id] = TrackedOrder(
        {*earlier.user_ids, *filter(None, [user_id, known.user_id])}, refunds
    )
