"""All that is held on one person, as one JSON document that is made a page at a time."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import chain
from typing import Annotated, Any

import orjson
from pydantic import Field
from sqlalchemy import Column, ColumnElement, Connection, Row, exists, literal, or_, select, tuple_
from typing_extensions import TypedDict

from store.domain.kinds import Kind
from store.domain.records import from_micros
from store.impressions.lists import Impression, find_queries
from store.impressions.placements import list_experiments
from store.journal.records import serials
from store.reading.listings import (
    EDGES,
    INTERACTIONS,
    USERS,
    Listing,
    StoredEdge,
    StoredInteraction,
    StoredUser,
    edge_conditions,
    list_records,
)
from store.sql.audit import record_export
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.merged_ids import forwards
from store.sql.tables import (
    JOURNALS,
    impressions,
    interactions,
    key_columns,
    merged_users,
    no_such,
    source_log,
    source_states,
    user_edges,
    users,
)

ROWS_PER_PAGE = 500


class ShownList(TypedDict):
    """A list that a user was shown."""

    recommendation_id: str
    shown_at: datetime
    placement: Annotated[str | None, Field(description="Null if it has been deleted.")]
    variant: str | None
    item_ids: list[str]
    query: str | None


class UserData(TypedDict):
    """All that is held on one person."""

    user_id: str
    user: Annotated[StoredUser | None, Field(description="Null for someone who was only shown lists.")]
    merged_into: Annotated[str | None, Field(description="The user whom this id has become, and who has its data.")]
    interactions: list[StoredInteraction]
    edges: list[StoredEdge]
    impressions: list[ShownList]
    merged_ids: Annotated[list[str], Field(description="The ids that have become this user.")]
    from_sources: Annotated[list[Any], Field(description="What is remembered of webhooks about them, as stored.")]
    from_imports: Annotated[list[Any], Field(description="What is kept of them to undo recent imports, as stored.")]


def export_user_data(db: Database, dataset: Dataset, user_id: str) -> Iterator[bytes]:
    """Return the pieces of a `UserData`, or raise NotFoundError if nothing is held.

    Each page is its own transaction, so a slow download holds no connection.
    """
    with db.read() as connection:
        if not _is_known(connection, dataset, user_id):
            raise no_such(users, user_id)
        merged_into = forwards(connection, dataset.id, [user_id]).get(user_id)
    stored = list_records(db, dataset, USERS, [users.c.user_id == user_id], 1).records
    record_export(db, dataset.id, "user-data")
    pages = _Pages(db, dataset, user_id)
    parts = {
        "interactions": pages.of_records(INTERACTIONS, [interactions.c.user_id == user_id]),
        "edges": pages.of_records(EDGES[Kind.USER_EDGES], edge_conditions(Kind.USER_EDGES, user_id, None)),
        "impressions": pages.of_impressions(),
        "merged_ids": pages.of_merged_ids(),
        "from_sources": pages.of_sources(),
        "from_imports": pages.of_journals(),
    }
    return _document({"user_id": user_id, "user": stored[0] if stored else None, "merged_into": merged_into}, parts)


def _is_known(connection: Connection, dataset: Dataset, user_id: str) -> bool:
    tables = users, impressions, merged_users, source_states, source_log
    columns = [*(table.c.user_id for table in tables), merged_users.c.merged_into]
    naming = (exists().where(column.table.c.dataset_id == dataset.id, column == user_id) for column in columns)
    return bool(connection.scalar(select(or_(*naming))))


def _document(head: dict[str, Any], parts: dict[str, Iterator[Sequence[Any]]]) -> Iterator[bytes]:
    yield orjson.dumps(head).removesuffix(b"}")
    for name, pages in parts.items():
        yield f',\n"{name}":['.encode()
        for number, page in enumerate(filter(None, pages)):
            lines = b",\n".join(orjson.dumps(record, option=orjson.OPT_UTC_Z) for record in page)
            yield (b",\n" if number else b"\n") + lines
        yield b"]"
    yield b"}\n"


class _Pages:
    """The pages of each part of one user's data."""

    def __init__(self, db: Database, dataset: Dataset, user_id: str) -> None:
        self._db = db
        self._dataset = dataset
        self._user_id = user_id

    def of_records(self, listing: Listing[Any], conditions: Sequence[ColumnElement[bool]]) -> Iterator[Sequence[Any]]:
        cursor = None
        while True:
            page = list_records(self._db, self._dataset, listing, conditions, ROWS_PER_PAGE, cursor)
            yield page.records
            if not (cursor := page.next_cursor):
                return

    def of_impressions(self) -> Iterator[Sequence[ShownList]]:
        return self._of_rows(impressions.c.user_id, ("experiment", "variant", "shown_at", "nonce"), self._shown)

    def of_merged_ids(self) -> Iterator[Sequence[str]]:
        order = "merged_at", "user_id"
        return self._of_rows(merged_users.c.merged_into, order, lambda _, rows: [row.user_id for row in rows])

    def of_sources(self) -> Iterator[Sequence[Any]]:
        def states(_: Connection, rows: Sequence[Row[Any]]) -> list[Any]:
            return [{"subject": row.key, "data": orjson.loads(row.data)} for row in rows]

        def logged(_: Connection, rows: Sequence[Row[Any]]) -> list[Any]:
            return [{"subject": f"log of {row.source}", "data": orjson.loads(row.entry)} for row in rows]

        return chain(
            self._of_rows(source_states.c.user_id, ("key",), states),
            self._of_rows(source_log.c.user_id, ("source", "serial"), logged),
        )

    def of_journals(self) -> Iterator[Sequence[Any]]:
        def entries(_: Connection, rows: Sequence[Row[Any]]) -> list[Any]:
            return [{str(name): value for name, value in row._mapping.items() if name != "dataset_id"} for row in rows]

        edges = JOURNALS[user_edges].c
        naming = JOURNALS[users].c.user_id, JOURNALS[interactions].c.user_id, edges.source, edges.target
        return chain.from_iterable(self._of_rows(ids, key_columns(ids.table), entries) for ids in naming)

    def _of_rows(
        self, naming: Column[str], order: Sequence[str], convert: Callable[[Connection, Sequence[Row[Any]]], list[Any]]
    ) -> Iterator[Sequence[Any]]:
        table = naming.table
        key = [table.c[name] for name in order]
        is_theirs = naming == self._user_id
        if table in (source_states, source_log):
            # A merge leaves these under the id that the sender used.
            merged = select(merged_users.c.user_id).filter_by(dataset_id=self._dataset.id, merged_into=self._user_id)
            is_theirs = naming.in_(merged.union_all(select(literal(self._user_id))))
        theirs = select(table).where(table.c.dataset_id == self._dataset.id, is_theirs)
        if table in JOURNALS.values():
            theirs = theirs.where(table.c.serial.in_(serials(self._dataset.id)))
        query = first = theirs.order_by(*key).limit(ROWS_PER_PAGE)
        while True:
            with self._db.read() as connection:
                # A dataset that is deleted midway must not look like the end of the data.
                dataset_by_id(connection, self._dataset.id)
                rows = connection.execute(query).all()
                page = convert(connection, rows)
            yield page
            if len(rows) < ROWS_PER_PAGE:
                return
            query = first.where(tuple_(*key) > tuple(rows[-1]._mapping[column] for column in key))

    def _shown(self, connection: Connection, rows: Sequence[Row[Any]]) -> list[ShownList]:
        lists = list(map(Impression.of, rows))
        queries = find_queries(connection, self._dataset.id, lists)
        experiments = {each.id: each for each in list_experiments(connection, self._dataset)}
        return [
            ShownList(
                recommendation_id=shown.recommendation_id,
                shown_at=from_micros(shown.shown_at),
                placement=experiment.placement if (experiment := experiments.get(shown.experiment)) else None,
                variant=experiment.names[shown.variant] if experiment else None,
                item_ids=list(shown.item_ids),
                query=queries.get(shown.recommendation_id),
            )
            for shown in lists
        ]
