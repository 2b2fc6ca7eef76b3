"""Routes that store, list and delete interactions and edges."""

from typing import Annotated

from fastapi import Query, Request, Response
from starlette.concurrency import run_in_threadpool

from service.backend import Backend
from service.http.dependencies import DatasetName, Db, ExistingDataset, NameInPath
from service.http.json_bodies import Batch
from service.http.public_keys import store_events
from service.http.replies import Reply
from service.http.routing import busy_route, guarded_router
from service.schemas import records as schemas
from service.schemas.records import Accepted, EdgeQuery, InteractionQuery, WhichEdges
from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction, WhichInteractions
from store.reading.listings import EDGES, INTERACTIONS, edge_conditions, interaction_conditions, list_records
from store.sql.datasets import check_name, expected_instance
from store.sql.keys import Role
from store.writing import deletes
from store.writing.deliveries import Delivery
from store.writing.writes import write_records

router = guarded_router("Interactions and edges")


@router.post("/interactions", response_model=Accepted)
@busy_route
async def add_interactions(
    request: Request, dataset: NameInPath, records: Annotated[list[Interaction], Batch]
) -> Response:
    """Store what users did. A retry replaces its original, so it counts once.

    For one user, item and type, a retry has the same `event_id`, or else the same `timestamp`. With no `timestamp`,
    it has the same `basket_id`, or has neither id and comes within five minutes. Any other is a new event.

    An opposite event ends the five minutes, so a cart, a removal and a cart are three events. Lines of one item in one
    basket and one request are one event, with the sums of their `weight` and `revenue`.
    """
    backend: Backend = request.app.state.backend
    name = check_name(dataset)
    if (key := request.state.verified_key) and key.role is Role.PUBLIC:
        return await store_events(request, records)
    # A large body is not a list, but is parsed as it is iterated. A write with a condition shares no transaction.
    if isinstance(records, list) and expected_instance.get() is None:
        await backend.interactions.write(name, Delivery.from_server(records))
        return Reply({"accepted": len(records)})
    async with backend.write_queue.acquire(name, deletes=False):
        return Reply({"accepted": await run_in_threadpool(write_records, backend.db, name, Kind.INTERACTIONS, records)})


@router.get("/interactions")
def list_interactions(
    dataset: ExistingDataset, db: Db, query: Annotated[InteractionQuery, Query()]
) -> schemas.InteractionPage:
    """List interactions, in the order of user, item, type and time."""
    conditions = interaction_conditions(dataset, query)
    page = list_records(db, dataset, INTERACTIONS, conditions, query.limit, query.cursor)
    return schemas.InteractionPage(interactions=page.records, next_cursor=page.next_cursor)


@router.delete("/interactions", status_code=204)
def delete_interactions(dataset: ExistingDataset, db: Db, which: Annotated[WhichInteractions, Query()]) -> None:
    """Delete the interactions of a user, of an item, or between the two."""
    deletes.delete_interactions(db, dataset, which)


def _add_edge_routes(kind: Kind, meaning: str) -> None:
    path = f"/{kind.value}"
    noun = kind.table_name

    @router.post(path, name=f"add_{noun}", description=f"Store {meaning}. They have no direction.")
    def add(name: DatasetName, db: Db, records: Annotated[list[Edge], Batch]) -> Accepted:
        return Accepted(accepted=write_records(db, name, kind, records))

    @router.get(path, name=f"list_{noun}", description=f"List {meaning}.")
    def read(dataset: ExistingDataset, db: Db, query: Annotated[EdgeQuery, Query()]) -> schemas.EdgePage:
        conditions = edge_conditions(kind, query.source, query.target)
        page = list_records(db, dataset, EDGES[kind], conditions, query.limit, query.cursor)
        return schemas.EdgePage(edges=page.records, next_cursor=page.next_cursor)

    @router.delete(path, name=f"delete_{noun}", description="Delete one edge, or all at one id.", status_code=204)
    def delete(dataset: ExistingDataset, db: Db, which: Annotated[WhichEdges, Query()]) -> None:
        deletes.delete_edges(db, dataset, kind, which.source, which.target)


_add_edge_routes(Kind.USER_EDGES, "friendships")
_add_edge_routes(Kind.ITEM_EDGES, "links between related items")
