"""Every user's best items as one file, for campaigns: the lists that `/recommendations` gives."""

from collections.abc import Iterator

import pyarrow as pa

from service.recommender.context import ServingContext
from service.recommender.pipeline import RankingOptions, recommend
from solver.scoring.query import Query
from store.files.options import ExportFormat
from store.files.writer import write_file
from store.reading.live import user_ids_after

ROWS_PER_PAGE = 10_000

SCHEMA = pa.schema(
    {
        "user_id": pa.string(),
        "rank": pa.int32(),
        "item_id": pa.string(),
        "title": pa.string(),
        "score": pa.float64(),
        "source": pa.string(),
        "model_version": pa.int32(),
    }
)


def export_lists(context: ServingContext, k: int, file_format: ExportFormat) -> Iterator[bytes]:
    """Yield the file piece by piece, in the order of the users' ids and then of rank."""
    return write_file(file_format, SCHEMA, _pages(context, RankingOptions(k)))


def _pages(context: ServingContext, options: RankingOptions) -> Iterator[pa.RecordBatch]:
    """One model answers throughout, but each page sees the users and items as they are by then."""
    last = ""
    while True:
        dataset, user_ids = user_ids_after(context.db, context.dataset, last, max(ROWS_PER_PAGE // options.k, 1))
        if not user_ids:
            return
        context = context.at(dataset)
        last = user_ids[-1]
        replies = (recommend(context, Query(user_id), options) for user_id in user_ids)
        rows = [{**reply, **item, "rank": rank} for reply in replies for rank, item in enumerate(reply["items"], 1)]
        if rows:
            yield pa.RecordBatch.from_pylist(rows, SCHEMA)
