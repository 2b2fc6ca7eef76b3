"""The rules for events that web pages post: once though retried, for visible items only, and with a voice or none."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Connection, select

from store.domain.errors import InvalidError
from store.reading.families import read_families
from store.sql.datasets import Dataset
from store.sql.tables import in_slices, items
from store.writing.deliveries import Delivery
from store.writing.events import Event
from store.writing.retries import RETRY_MICROS, Ledger
from store.writing.voices import Sent, needs_voice, take_voices

COUNTED_REPEATS = 10
"""Of one user, item and type in five minutes. Ids cost nothing to invent, so any more are `own_only`."""
MAX_REPEATS = 100
"""Any more than these come from no person, and are taken for retries."""


def enter_page_events(
    connection: Connection, dataset: Dataset, ledger: Ledger, pages: Sequence[Delivery]
) -> list[bool]:
    """Enter the events that are no retries. Say for each that needs a voice whether it has one."""
    if not (sent := [Sent(event, page.sender) for page in pages for event in page.events]):
        return []
    _check_items(connection, dataset, [each.event for each in sent])
    recent = defaultdict(list)
    for event in ledger.events:
        if abs(event.time - sent[0].event.time) <= RETRY_MICROS:
            recent[event.subject].append(event)
    anonymous = []
    for event, sender in sent:
        repeats = recent[event.subject]
        if not _is_retry(event, ledger, repeats):
            added = ledger.add(event if len(repeats) < COUNTED_REPEATS else event._replace(own_only=True))
            repeats.append(added)
            if needs_voice(dataset, added):
                anonymous.append(Sent(added, sender))
    has_voice = take_voices(connection, dataset, anonymous)
    for (event, _), counts in zip(anonymous, has_voice, strict=True):
        if not counts:
            ledger.put(event._replace(own_only=True))
    return has_voice


def _check_items(connection: Connection, dataset: Dataset, events: Sequence[Event]) -> None:
    named = {event.item_id for event in events}
    families = read_families(connection, dataset.id, named)
    stored = select(items.c.item_id, items.c.hidden).where(items.c.dataset_id == dataset.id, ~items.c.deleted)
    ids = list(named | families.products.keys())
    parts = (connection.execute(stored.where(items.c.item_id.in_(part))) for part in in_slices(ids))
    is_hidden = {row.item_id: row.hidden for part in parts for row in part}

    def is_visible(item_id: str) -> bool:
        product = families.product_of(item_id)
        # A parent need not be stored, and is then as visible as its children.
        shown = [item_id] if item_id in is_hidden else families.of(item_id) if item_id in families.products else []
        return not is_hidden.get(product) and any(is_hidden.get(each) is False for each in shown)

    for index, event in enumerate(events):
        if not is_visible(event.item_id):
            raise InvalidError(
                f"row {index + 1} (index {index}), item_id: there is no item {event.item_id!r}, or it is hidden. "
                "A public key cannot create items."
            )


def _is_retry(event: Event, ledger: Ledger, recent: Sequence[Event]) -> bool:
    """A page's retry changes nothing. With no id, it is any event that repeats a recent one and names no other list."""
    if len(recent) >= MAX_REPEATS:
        return True
    if event.event_id:
        return ledger.original_of(event) is not None
    return any(event.recommendation_id in (None, earlier.recommendation_id) for earlier in recent)
