"""Routes that store, read, merge and delete users and items."""

from typing import Annotated

from fastapi import Query

from service.http.dependencies import DatasetName, Db, ExistingDataset, Models, ThisBackend
from service.http.json_bodies import Batch
from service.http.routing import guarded_router
from service.recommender.search.records import find_items
from service.schemas import records as schemas
from service.schemas.records import Accepted, ItemSearch, Search
from store.domain.kinds import Kind
from store.domain.records import IdText, Item, User
from store.reading.listings import ITEMS, USERS, StoredItem, StoredUser, children_of, get_record, search_entities
from store.writing import deletes
from store.writing.writes import write_records

router = guarded_router("Users and items")


@router.post("/users")
def add_users(name: DatasetName, db: Db, records: Annotated[list[User], Batch]) -> Accepted:
    """Store users. Only the features that a record names change, and null removes one."""
    return Accepted(accepted=write_records(db, name, Kind.USERS, records))


@router.get("/users")
def list_users(dataset: ExistingDataset, db: Db, query: Annotated[Search, Query()]) -> schemas.UserPage:
    """List users, or find them by id."""
    page = search_entities(db, dataset, USERS, query.search, query.limit, query.cursor)
    return schemas.UserPage(users=page.records, next_cursor=page.next_cursor)


@router.get("/users/{user_id:text}")
def get_user(dataset: ExistingDataset, db: Db, user_id: IdText) -> StoredUser:
    """Read one user."""
    return get_record(db, dataset, USERS, user_id)


@router.delete("/users/{user_id:text}", status_code=204)
def delete_user(dataset: ExistingDataset, backend: ThisBackend, user_id: IdText) -> None:
    """Delete a user with their interactions, impressions, features and friendships.

    It also ends the user's tokens and merges, even where nothing is stored and the answer is 404. A write that overlaps
    it is either erased or makes a new user. Over 10,000 rows go in steps, which a worker finishes if the server dies.
    """
    # A user who has only just been shown a list would otherwise be erased with a 404.
    backend.experiments.flush()
    deletes.delete_user(backend.db, dataset, user_id)


@router.post("/merges")
def merge_users(dataset: ExistingDataset, backend: ThisBackend, merge: schemas.Merge) -> schemas.Merged:
    """Move a user's interactions, friends and features to another. At a sign-in, use `POST /user-tokens`.

    Where both have the same event, friend or feature, the target's stays. The source then gets the lists of an unknown
    visitor, and its later writes go to the target. Erasing either id ends that link.
    """
    return schemas.Merged(moved=backend.merge_users(dataset, merge.source, merge.target))


@router.post("/items")
def add_items(name: DatasetName, db: Db, records: Annotated[list[Item], Batch]) -> Accepted:
    """Store items. Only the fields and features that a record names change, and null removes a feature."""
    return Accepted(accepted=write_records(db, name, Kind.ITEMS, records))


@router.get("/items")
def list_items(
    dataset: ExistingDataset, db: Db, models: Models, query: Annotated[ItemSearch, Query()]
) -> schemas.ItemPage:
    """List items, or find them by their words, by part of an id or title, or by parent."""
    listing = ITEMS if query.parent_id is None else children_of(dataset, query.parent_id)
    ranked = find_items(models.of(dataset).state, dataset, query.search) if query.search else []
    page = search_entities(db, dataset, listing, query.search, query.limit, query.cursor, ranked)
    return schemas.ItemPage(items=page.records, next_cursor=page.next_cursor)


@router.get("/items/{item_id:text}")
def get_item(dataset: ExistingDataset, db: Db, item_id: IdText) -> StoredItem:
    """Read one item."""
    return get_record(db, dataset, ITEMS, item_id)


@router.delete("/items/{item_id:text}", status_code=204)
def delete_item(dataset: ExistingDataset, db: Db, item_id: IdText) -> None:
    """Delete an item with its interactions and edges. To keep what it taught, hide it instead."""
    deletes.delete_item(db, dataset, item_id)
