"""Embedding the items whose text has changed, in short steps that the workers share."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import orjson
import structlog
from sqlalchemy import Connection, Row, delete, select, tuple_, update

from store.domain.errors import InvalidError, NotFoundError, UnavailableError
from store.embeddings.encoder import Encoder, load_encoder
from store.embeddings.stored import Progress, Source, packed, read_progress
from store.embeddings.texts import text_to_embed
from store.sql.database import Database, now, upsert
from store.sql.datasets import Dataset, dataset_by_id, list_datasets
from store.sql.event_changes import id_key
from store.sql.tables import embedding_progress, item_embeddings, items

ITEMS_READ = 2_000
ITEMS_EMBEDDED = 128
"""A step ends after either."""
LEASE_SECONDS = 60
"""Also the pause before a model that failed is tried again."""
CATCH_UP_SECONDS = 600
_PAUSE_SECONDS = 0.2

log = structlog.get_logger()


class _Change(NamedTuple):
    item_id: str
    text: str | None


class Embedder:
    """Holds on to the models that are in use."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._encoders: dict[str, Encoder] = {}

    def step_all(self) -> bool:
        """Take one step for each dataset that needs it, and return whether any did."""
        datasets = list_datasets(self._db)
        in_use = {dataset.settings.text_model for dataset in datasets}
        self._encoders = {name: encoder for name, encoder in self._encoders.items() if name in in_use}
        with self._db.read() as connection:
            begun = set(connection.scalars(select(embedding_progress.c.dataset_id)))
        has_worked = False
        for dataset in datasets:
            try:
                if dataset.settings.text_model:
                    has_worked |= self.step(dataset)
                elif dataset.id in begun:
                    has_worked |= self._forget(dataset)
            except NotFoundError:
                continue
            except UnavailableError:
                raise
            except Exception:
                # One dataset's trouble must not stop the others, nor anyone's jobs.
                log.exception("embedding_failed", dataset=dataset.name)
        return has_worked

    def catch_up(self, dataset: Dataset, check: Callable[[], object]) -> None:
        """Work, or wait for another worker, until the dataset's items are embedded. Give up after a while."""
        deadline = time.monotonic() + CATCH_UP_SECONDS
        revision = dataset.items_revision
        while dataset.settings.text_model and time.monotonic() < deadline:
            check()
            has_worked = self.step(dataset)
            with self._db.read() as connection:
                dataset = dataset_by_id(connection, dataset.id)
                progress = read_progress(connection, dataset.id)
            if progress.error or progress.has_reached(replace(dataset, items_revision=revision)):
                return
            time.sleep(0 if has_worked else _PAUSE_SECONDS)

    def step(self, dataset: Dataset) -> bool:
        """Embed the next few items, unless all are done or another worker is at it. Return whether it did."""
        if (progress := self._claim(dataset)) is None:
            return False
        source = Source.of(dataset.settings)
        changes, reached = self._next_changes(dataset, source, progress)
        texts = list(dict.fromkeys(change.text for change in changes if change.text))
        try:
            vectors = dict(zip(texts, self._embedded(source.model, texts), strict=True))
        except InvalidError as error:
            log.warning("embedding_failed", dataset=dataset.name, cause=str(error))
            with self._db.write() as connection:
                _advance(connection, dataset, progress, error=str(error))
            return False
        rows = [
            {"item_id": item_id, "text": id_key(text or ""), "vector": vectors.get(text or "")}
            for item_id, text in changes
        ]
        with self._db.write() as connection:
            done = {"revision": reached.revision, "item_id": reached.item_id, "lease_until": 0, "error": None}
            if _advance(connection, dataset, progress, **done) and rows:
                shared = {"model": id_key(source.model), "serial": progress.serial + 1}
                statement = upsert(connection, item_embeddings).values(dataset_id=dataset.id, **shared)
                latest = {name: statement.excluded[name] for name in (*shared, "text", "vector")}
                connection.execute(
                    statement.on_conflict_do_update(index_elements=["dataset_id", "item_id"], set_=latest), rows
                )
        return True

    def _embedded(self, model: str, texts: Sequence[str]) -> list[bytes]:
        if not texts:
            return []
        encoder = self._encoders[model] = load_encoder(model)
        try:
            return packed(encoder.items(texts))
        except Exception as error:
            # A model's fault must not stop the worker's jobs.
            raise InvalidError(f"text_model: {model!r} failed on the items' text: {error!s:.300}") from error

    def _claim(self, dataset: Dataset) -> Progress | None:
        """Return where to go on from, if there is work and nobody else has the lease."""
        own = embedding_progress.c
        source = Source.of(dataset.settings).stored
        with self._db.read() as connection:
            is_leased = (own.dataset_id == dataset.id, own.source == source, own.lease_until > now(connection))
            is_done = read_progress(connection, dataset.id).has_reached(dataset)
            if is_done or connection.scalar(select(own.serial).where(*is_leased)) is not None:
                return None
        with self._db.write() as connection:
            if Source.of(dataset_by_id(connection, dataset.id, lock=True).settings).stored != source:
                return None
            before = read_progress(connection, dataset.id)
            progress = (before if before.source == source else Progress(source))._replace(serial=before.serial + 1)
            values = progress._asdict() | {"lease_until": now(connection) + LEASE_SECONDS}
            statement = upsert(connection, embedding_progress).values(dataset_id=dataset.id, **values)
            is_free = (own.source != source) | (own.lease_until <= now(connection))
            claim = statement.on_conflict_do_update(
                index_elements=["dataset_id"], set_=values, where=is_free
            ).returning(own.serial)
            return progress if connection.execute(claim).first() else None

    def _next_changes(self, dataset: Dataset, source: Source, progress: Progress) -> tuple[list[_Change], Progress]:
        """Return the next items whose text is not what was embedded, and how far that reaches."""
        rows = self._items_after(dataset, progress)
        changes: list[_Change] = []
        for number, row in enumerate(rows, 1):
            text = None if row.deleted else text_to_embed(row.title, orjson.loads(row.features), source.left_out)
            if (row.model, row.text) != (id_key(source.model), id_key(text or "")) and (text or row.model is not None):
                changes.append(_Change(row.item_id, text))
            if len(changes) == ITEMS_EMBEDDED or number == ITEMS_READ:
                return changes, progress._replace(revision=row.revision, item_id=row.item_id)
        revision = max(dataset.items_revision, progress.revision, *(row.revision for row in rows[-1:]))
        return changes, progress._replace(revision=revision, item_id=None)

    def _items_after(self, dataset: Dataset, progress: Progress) -> Sequence[Row[Any]]:
        own = items.c
        embedded = item_embeddings.c
        is_later = own.revision > progress.revision
        if progress.item_id is not None:
            is_later = tuple_(own.revision, own.item_id) > (progress.revision, progress.item_id)
        page = select(own.item_id, own.revision, own.deleted, own.title, own.features)
        page = page.where(own.dataset_id == dataset.id, own.revision >= progress.revision, is_later)
        found = page.order_by(own.revision, own.item_id).limit(ITEMS_READ).subquery()
        is_its_own = (embedded.dataset_id == dataset.id) & (embedded.item_id == found.c.item_id)
        query = select(found, embedded.model, embedded.text).outerjoin(item_embeddings, is_its_own)
        with self._db.read(slow=True) as connection:
            return connection.execute(query.order_by(found.c.revision, found.c.item_id)).all()

    def _forget(self, dataset: Dataset) -> bool:
        """Delete some vectors of a dataset that no longer has a model. The serial stays, so it never goes back."""
        own = item_embeddings.c
        with self._db.read() as connection:
            item_ids = connection.scalars(
                select(own.item_id).where(own.dataset_id == dataset.id).limit(ITEMS_READ)
            ).all()
        if item_ids:
            with self._db.write() as connection:
                of_dataset = embedding_progress.c.dataset_id == dataset.id
                connection.execute(update(embedding_progress).where(of_dataset).values(source=""))
                connection.execute(
                    delete(item_embeddings).where(own.dataset_id == dataset.id, own.item_id.in_(item_ids))
                )
        return bool(item_ids)


def _advance(connection: Connection, dataset: Dataset, claimed: Progress, **values: Any) -> bool:
    """Record a step, unless another worker has taken over since the claim, or the dataset is gone."""
    own = embedding_progress.c
    is_unchanged = own.dataset_id == dataset.id, own.serial == claimed.serial, own.source == claimed.source
    statement = update(embedding_progress).where(*is_unchanged).values(serial=claimed.serial + 1, **values)
    return connection.execute(statement.returning(own.serial)).first() is not None
