"""The one writer of interactions. Requests, pages, files and merges differ only in how their rows reach it."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from sqlalchemy import Connection

from store.domain.event_types import Meanings, meanings_of
from store.impressions.attribution import credit_written
from store.journal.recording import Journal
from store.sql.datasets import Dataset, changed_dataset, record_change
from store.sql.event_changes import log_rows
from store.sql.stored_types import note_types, with_types
from store.sql.tables import items, users
from store.writing.deliveries import Delivery, Origin, keys_suffice
from store.writing.entities import register
from store.writing.events import Event
from store.writing.links import Links, upsert_links
from store.writing.page_events import enter_page_events
from store.writing.retries import Ledger, read_rivals
from store.writing.turns import find_turns
from store.writing.voices import Voiced


class OvertakenError(Exception):
    """Another writer may have stored one of the events since they were looked up. Roll back, and write them again."""


class Source(Protocol):
    """Events on their way into the table: `InMemory`, or a file's `StagedEvents`."""

    types: Sequence[str]

    def claim(self, connection: Connection, dataset: Dataset) -> None:
        """Give the events of merged ids to the users whom they became, and lock the users."""

    def take_doubtful(self, connection: Connection, dataset: Dataset) -> Iterator[Sequence[Delivery]]:
        """Take out the events that a rule may change, in parts that share no pair of user and item."""

    def put_back(self, connection: Connection, settled: Sequence[Event]) -> None:
        """Take in the rows that a part has come to."""

    def links(self, connection: Connection) -> Sequence[Links]:
        """Return all the rows to upsert."""

    def was_overtaken(self, connection: Connection, before: Dataset) -> bool:
        """Say whether a write that no lock kept out, and that has committed since, may hold one of the events."""


def write_events(connection: Connection, dataset: Dataset, source: Source, journal: Journal | None = None) -> Voiced:
    """Store events under every rule, and return how those of anonymous visitors fared.

    This ends by taking the dataset's row, so no link may be upserted after it.
    """
    source.claim(connection, dataset)
    meanings = meanings_of(dataset.stored_settings, with_types(dataset.event_types, source.types))
    has_voice: list[bool] = []
    for part in source.take_doubtful(connection, dataset):
        events = [event for delivery in part for event in delivery.events]
        ledger = Ledger([] if keys_suffice(dataset, part) else read_rivals(connection, dataset, events))
        pages = [delivery for delivery in part if delivery.origin is Origin.PAGE]
        has_voice += enter_page_events(connection, dataset, ledger, pages)
        _enter_trusted(ledger, part, meanings)
        source.put_back(connection, ledger.apply(connection, dataset, journal))
    written = [(links, upsert_links(connection, dataset, links, journal)) for links in source.links(connection)]
    if changed := sum(count for _, count in written):
        after = changed_dataset(connection, dataset.id, events=changed)
        # Writers take that row in turn, so the later of any two sees the earlier here.
        if after.revision > dataset.revision + 1 and source.was_overtaken(connection, dataset):
            raise OvertakenError
        _record(connection, after, [links for links, count in written if count], journal)
    return Voiced(len(has_voice), has_voice.count(False))


def _enter_trusted(ledger: Ledger, part: Sequence[Delivery], meanings: Meanings) -> None:
    """Enter all events but those of pages."""
    turns = find_turns(ledger.events, [each.events for each in part if each.origin is Origin.SERVER], meanings)
    for delivery in part:
        if delivery.origin is Origin.MERGE:
            ledger.absorb(delivery.events)
        elif delivery.origin is not Origin.PAGE:
            ledger.write((event for event in delivery.events if event not in turns.resent), turns.new)


def _record(connection: Connection, dataset: Dataset, written: Sequence[Links], journal: Journal | None) -> None:
    """Bring up to date all that follows from events: the log of changes, users, items, credits and types."""
    count = sum(links.size for links in written)
    for part, links in enumerate(written):
        # Each part has a revision of its own, so that readers can take the log a part at a time.
        revision = record_change(connection, dataset.id) if part else dataset.revision
        user_ids, item_ids = links.ends
        log_rows(connection, dataset.id, revision, links.rows, count, links.params)
        if journal:
            journal.watch_new(users, user_ids.c.user_id)
            journal.watch_new(items, item_ids.c.item_id)
        register(connection, users, dataset.id, revision, user_ids.c.user_id, links.params)
        register(connection, items, dataset.id, revision, item_ids.c.item_id, links.params)
        credit_written(connection, dataset, links.rows, links.params)
    note_types(connection, dataset, (name for links in written for name in links.types))
