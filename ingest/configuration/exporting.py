"""Writing a dataset's configuration, with no secret."""

import re
from typing import Any

import httpx
import orjson
from sqlalchemy import Connection, select

from ingest.feeds.definitions import FeedDefinition
from ingest.feeds.storage import read_definitions
from solver.models.registry import COMPLETION
from store.domain.placements import Placement
from store.impressions.placements import read_placements, versions_in_use
from store.sql.audit import record_export
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.tables import models

_PLAIN_WORD = re.compile(
    r"[a-z]{0,3}|v?[0-9]?|(feed|product|item|catalog|catalogue|export|file|upload|download|price)s?"
    r"|google|merchant|shopping|facebook|meta|shop|store|stock|data|media|public|content|jsonl?|parquet|xlsx"
)
"""Any other word in a path may be a token."""


def export_configuration(db: Database, dataset: Dataset) -> bytes:
    """Return the file. The same configuration gives the same bytes, so that two files can be compared."""
    with db.read() as connection:
        dataset = dataset_by_id(connection, dataset.id)
        feeds = read_definitions(connection, dataset)
        variables = _variables(list(feeds))
        document = {
            "settings": dataset.settings.model_dump(mode="json"),
            "placements": {each.name: placement_entry(each) for each in read_placements(connection, dataset)},
            "feeds": {name: _address(feed, variables[name]) | feed_rules(feed) for name, feed in feeds.items()},
        }
        if named := versions_in_use(connection, dataset):
            checksums = model_checksums(connection, dataset)
            document["models"] = {str(version): checksums[version] for version in sorted(named)}
    record_export(db, dataset.id, "configuration")
    return orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def placement_entry(placement: Placement) -> dict[str, Any]:
    return placement.redefined(placement.whole_request, placement.variants).as_given()


def feed_rules(feed: FeedDefinition) -> dict[str, Any]:
    """Return all of a feed but its address."""
    return feed.model_dump(mode="json", by_alias=True, exclude_defaults=True, include={"schedule", "options"})


def model_checksums(connection: Connection, dataset: Dataset) -> dict[int, str]:
    """Return the checksum of each recommender, by version."""
    own = models.c.dataset_id == dataset.id, models.c.model != COMPLETION
    return dict(connection.execute(select(models.c.version, models.c.checksum).where(*own)).all())


def _address(feed: FeedDefinition, variable: str) -> dict[str, str]:
    url = httpx.URL(feed.url)
    has_plain_path = all(map(_PLAIN_WORD.fullmatch, re.split("[/._-]", url.path)))
    is_plain = has_plain_path and not (url.userinfo or url.query or url.fragment)
    return {"url": feed.url} if is_plain else {"url_from": variable}


def _variables(feed_names: list[str]) -> dict[str, str]:
    """Name an environment variable for each feed. `a-b` and `a.b` must not share one."""
    variables: dict[str, str] = {}
    for name in feed_names:
        variable = "FEED_URL_" + re.sub("[.-]", "_", name).upper()
        while variable in variables.values():
            variable += "_"
        variables[name] = variable
    return variables
