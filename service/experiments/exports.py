"""Lists as one file, for campaigns: a row for each user and rank, as `/recommendations` would give them."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import orjson
import pyarrow as pa

from ingest.options import ExportFormat
from ingest.writer import write_file
from service.experiments.serving import BulkLists, ListServer
from service.recommender.replies import Recommendations
from service.schemas.recommendations import ExportRequest
from service.state.catalogue import Catalogue
from store.domain.list_requests import ALL_FIELDS
from store.reading.live import user_ids_after
from store.sql.datasets import Dataset

ROWS_PER_PAGE = 10_000

_COLUMNS = {
    "user_id": pa.string(),
    "rank": pa.int32(),
    "item_id": pa.string(),
    "title": pa.string(),
    "score": pa.float64(),
    "source": pa.string(),
    "model_version": pa.int32(),
}
_OWN_NAMES = {*_COLUMNS, "variant", "recommendation_id", "summary", "features", "timestamp", "parent_id"}
"""A feature of such a name is headed `features.NAME`."""


class Export(NamedTuple):
    """A file piece by piece, and the warnings that its first list came with."""

    pieces: Iterator[bytes]
    warnings: Sequence[str]


def export_lists(server: ListServer, request: ExportRequest) -> Export:
    """Begin the file, in the order of `user_ids` or else of the ids. A request that cannot be served raises here."""
    lists = BulkLists(server)
    variants = server.variants()
    has_summary = request.explain if "explain" in request.model_fields_set else server.placement is not None
    catalogue = lists.context(server.dataset).catalogue
    texts = ["variant", "recommendation_id"] * bool(server.placement) + ["summary"] * has_summary
    texts += ["parent_id"] * bool(catalogue.products)
    texts += ["group"] * any(options.group_by for options in variants)
    texts += ["anchor_id", "heading"] * any(options.strategy == "because" for options in variants)
    fields = [name for options in variants for name in options.fields or ()]
    headings: dict[str, str] = {}
    if fields and request.format == ExportFormat.JSONL:
        texts.append("features")
    elif fields:
        headings = _headings(catalogue, fields, {*_OWN_NAMES, *texts})
    schema = pa.schema(_COLUMNS | dict.fromkeys([*texts, *headings], pa.string()))

    size = max(ROWS_PER_PAGE // max(options.length for options in variants), 1)
    replies = (
        reply
        for dataset, user_ids in _pages_of_users(server, request.user_ids, size)
        for reply in lists.each(dataset, list(map(request.query_for, user_ids)), summaries=has_summary)
    )
    first = list(islice(replies, 1))
    names = [each.variant for each in server.placement.assignments] if server.placement else [None]
    first_ranks = {name: options.offset + 1 for name, options in zip(names, variants, strict=True)}
    rows = (row for reply in chain(first, replies) for row in _rows(reply, first_ranks[reply.get("variant")], headings))
    pages = iter(lambda: list(islice(rows, ROWS_PER_PAGE)), [])
    batches = (pa.RecordBatch.from_pylist(page, schema) for page in pages)
    return Export(
        write_file(ExportFormat(request.format), schema, batches), first[0].get("warnings", ()) if first else ()
    )


def _pages_of_users(server: ListServer, named: Sequence[str] | None, size: int) -> Iterator[tuple[Dataset, list[str]]]:
    """Yield users with the dataset as it is by then."""
    db = server.models.snapshots.db
    if named is not None:
        distinct = list(dict.fromkeys(named))
        for start in range(0, len(distinct), size):
            yield user_ids_after(db, server.dataset, "", 0)[0], distinct[start : start + size]
        return
    last = ""
    while (page := user_ids_after(db, server.dataset, last, size))[1]:
        yield page
        _, user_ids = page
        last = user_ids[-1]


def _headings(catalogue: Catalogue, fields: Sequence[str], taken: Collection[str]) -> dict[str, str]:
    """Return the feature that each column holds, by its heading."""
    names = sorted(filter(catalogue.has_feature, catalogue.by_features.names)) if ALL_FIELDS in fields else fields
    return {f"features.{name}" if name.partition(".")[0] in taken else name: name for name in names}


def _rows(reply: Recommendations, first_rank: int, headings: dict[str, str]) -> Iterator[dict[str, Any]]:
    groups = {item["item_id"]: group["value"] for group in reply.get("groups", ()) for item in group["items"]}
    anchor = reply.get("anchor")
    for rank, item in enumerate(reply["items"], first_rank):
        features = item.get("features", {})
        explanation = item.get("explanation")
        yield {
            **reply,
            **item,
            "rank": rank,
            "group": _cell(groups.get(item["item_id"])),
            "anchor_id": anchor and anchor["item_id"],
            "heading": anchor and anchor["heading"],
            "summary": explanation and explanation["summary"],
            "features": orjson.dumps(features).decode(),
            **{heading: _cell(features.get(name)) for heading, name in headings.items()},
        }


def _cell(value: object) -> str | None:
    """A feature may differ in type from item to item, so its column is text. A list's members are parted by `|`."""
    if isinstance(value, list):
        return "|".join(_cell(member) or "" for member in value)
    return value if value is None or isinstance(value, str) else orjson.dumps(value).decode()
