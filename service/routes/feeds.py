"""Routes that set, read, run and delete the feeds of a catalogue. All need the admin key."""

from typing import Annotated

from fastapi import Path, Query, Response

from ingest.feeds import storage
from ingest.feeds.addresses import check_written_host, parse_url
from ingest.feeds.definitions import Feed, FeedDefinition, FeedList
from service.http.access import Access, requires
from service.http.dependencies import DatasetName, Db, ExistingDataset, ThisBackend
from service.http.preconditions import TAGGED, Expected, ExpectedDataset, ExpectedOrNew, set_tag
from service.http.routing import guarded_router
from store.sql.datasets import NAME_PATTERN

router = guarded_router("Feeds")

FeedName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["catalogue"])]
Force = Annotated[bool, Query(description="Import it even if it is unchanged, looks cut, or takes away over half.")]


@router.get("/feeds", openapi_extra=requires(Access.ADMIN))
def list_feeds(dataset: ExistingDataset, db: Db) -> FeedList:
    """List the feeds, by name."""
    return FeedList(feeds=storage.list_feeds(db, dataset))


@router.put("/feeds/{name}", responses=TAGGED, openapi_extra=requires(Access.ADMIN))
def put_feed(
    response: Response,
    dataset: DatasetName,
    backend: ThisBackend,
    name: FeedName,
    body: FeedDefinition,
    expected: ExpectedOrNew,
) -> Feed:
    """Have a worker import the catalogue at an address: now, and then on a schedule."""
    check_written_host(parse_url(body.url), backend.settings.feed_networks)
    feed, tag = storage.put_feed(backend.db, dataset, name, body, expected)
    set_tag(response, tag)
    return feed


@router.get("/feeds/{name}", responses=TAGGED, openapi_extra=requires(Access.ADMIN))
def get_feed(response: Response, dataset: ExistingDataset, db: Db, name: FeedName) -> Feed:
    """Read one feed, with its last report or error."""
    feed, tag = storage.get_feed(db, dataset, name)
    set_tag(response, tag)
    return feed


@router.post("/feeds/{name}/run", status_code=202, openapi_extra=requires(Access.ADMIN))
def run_feed(dataset: ExistingDataset, db: Db, name: FeedName, force: Force = False) -> Feed:
    """Have a worker fetch a feed now. It is done once its `status` is neither `queued` nor `running`."""
    return storage.request_run(db, dataset, name, force=force)


@router.delete("/feeds/{name}", status_code=204, openapi_extra=requires(Access.ADMIN))
def delete_feed(dataset: ExpectedDataset, db: Db, name: FeedName, expected: Expected) -> None:
    """Stop fetching a feed. Its items stay as they are."""
    storage.delete_feed(db, dataset, name, expected)
