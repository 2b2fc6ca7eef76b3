"""One address is one voice: of its anonymous visitors, only one counts towards each item for everybody else.

An anonymous id costs nothing to invent. The first visitor of an address to turn to an item takes the address's voice
for that item, and the others' events on it are `own_only`. The table `voices` tells every process which are taken. It
holds a keyed hash of the address and the item, and no user: a visitor who counts is known by their own events.
"""

import hmac
import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, delete, select, update

from solver.meanings import Meaning
from store.domain.dataset_settings import DAY
from store.domain.records import ANONYMOUS_PREFIX
from store.sql.database import Database, upsert
from store.sql.datasets import Dataset
from store.sql.json_rows import execute_with_rows
from store.sql.tables import interactions, voices
from store.writing.events import Event, pair_of
from store.writing.retries import events_of_pairs
from store.writing.steps import ROWS_PER_STEP

VOICE_DAYS = 30
"""How long a voice stays taken after its last use. Addresses change hands."""

_COUNTED = """
    WITH sought AS (SELECT * FROM {{given}})
    SELECT DISTINCT t.user_id, t.item_id, t.type FROM {events}
    WHERE t.own_only IS NOT TRUE AND coalesce(t.arrived_at, t."timestamp") >= :since
"""


class Sent(NamedTuple):
    """A page's event, and a keyed hash of the address that it came from."""

    event: Event
    sender: bytes


class Voiced(NamedTuple):
    """How many of a write's new events are of anonymous visitors, and how many of those had no voice."""

    anonymous: int
    own_only: int


def needs_voice(dataset: Dataset, event: Event) -> bool:
    """A signed-in user has a voice of their own, and an event that means nothing must not use one up."""
    is_anonymous = event.user_id.startswith(ANONYMOUS_PREFIX)
    return is_anonymous and not event.own_only and dataset.meanings.of(event.type) is not Meaning.NONE


def take_voices(connection: Connection, dataset: Dataset, sent: Sequence[Sent]) -> list[bool]:
    """Say for each of some new events, which all need a voice, whether it has one and so counts for everybody."""
    if not sent:
        return []
    today = _today()
    digests = [_digest(each) for each in sent]
    free = _take_free(connection, dataset, set(digests), today)
    speakers = _counted_pairs(connection, dataset, [each.event for each in sent], today)
    has_voice = []
    for (event, _), digest in zip(sent, digests, strict=True):
        if digest in free:
            free.remove(digest)
            speakers.add(pair_of(event))
        has_voice.append(pair_of(event) in speakers)
    used = {digest for digest, counts in zip(digests, has_voice, strict=True) if counts}
    renewal = update(voices).where(voices.c.dataset_id == dataset.id, voices.c.digest.in_(used), voices.c.day < today)
    connection.execute(renewal.values(day=today))
    return has_voice


def prune_voices(db: Database, dataset: Dataset) -> None:
    """Delete the voices that are free again."""
    own = voices.c.dataset_id == dataset.id
    lapsed = select(voices.c.digest).where(own, voices.c.day < _today() - VOICE_DAYS).limit(ROWS_PER_STEP)
    while True:
        with db.read() as connection:
            if connection.scalar(lapsed.limit(1)) is None:
                return
        with db.write() as connection:
            # One that a writer holds is being taken anew, and to wait for it could deadlock.
            unheld = lapsed.with_for_update(skip_locked=True)
            if connection.execute(delete(voices).where(own, voices.c.digest.in_(unheld))).rowcount < ROWS_PER_STEP:
                return


def _take_free(connection: Connection, dataset: Dataset, digests: Collection[int], today: int) -> set[int]:
    """Take the voices that are free, and return them. All are locked, and in order, so that no writers deadlock."""
    rows = [{"dataset_id": dataset.id, "digest": digest, "day": today} for digest in sorted(digests)]
    taking = (
        upsert(connection, voices)
        .values(rows)
        .on_conflict_do_update(
            index_elements=list(voices.primary_key), set_={"day": today}, where=voices.c.day < today - VOICE_DAYS
        )
    )
    return set(connection.scalars(taking.returning(voices.c.digest)))


def _counted_pairs(
    connection: Connection, dataset: Dataset, events: Sequence[Event], today: int
) -> set[tuple[str, str]]:
    """Return the events' pairs of visitor and item that count already, and so add no voice wherever they come from."""
    query = _COUNTED.format(events=events_of_pairs(connection, "sought"))
    pairs = list(map(pair_of, events))
    since = (today - VOICE_DAYS) * DAY * 10**6
    rows = execute_with_rows(connection, query, interactions, Event._fields[:2], pairs, dataset=dataset.id, since=since)
    return {pair_of(row) for row in rows if dataset.meanings.of(row.type) is not Meaning.NONE}


def _digest(sent: Sent) -> int:
    return int.from_bytes(hmac.digest(sent.sender, sent.event.item_id.encode(), "sha256")[:8], signed=True)


def _today() -> int:
    return int(time.time() // DAY)
