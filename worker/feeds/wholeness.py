"""Telling whether a feed's file is whole.

Gzip, XML and JSON mark their own end. Plain text does not, and a host may serve it while it is still being written, so
its end is compared with that of the last file.

It counts as cut if it stops within a row, or if it has shrunk and lost that end. A smaller cut between two rows passes
for dropped products.
"""

from itertools import islice

from ingest.cells.text import is_in
from ingest.feeds.definitions import FeedState
from ingest.formats.raw_table import LINE_FORMATS
from ingest.reader import Table
from ingest.stored.replacing import refuse_cut_row
from store.domain.errors import InvalidError

SAMPLED_IDS = 20
END_SHARE = 0.05
"""The end of a file is this share of its rows, and no fewer than are sampled."""


def check_whole(table: Table, state: FeedState) -> None:
    """Refuse a file that is empty, and unless it is forced one that looks cut."""
    cache = table.text.cache
    if not cache.rows:
        raise InvalidError("The feed has no items.")
    refuse_cut_row(table)
    if table.raw.format not in LINE_FORMATS or table.options.force or not state.report:
        return
    advice = "If it is whole, run it with force=true."
    if state.version.ends_line and not table.raw.ends_line:
        raise InvalidError(f"The feed seems cut short: unlike the last, it does not end with a line break. {advice}")
    ids = state.version.last_ids
    has_shrunk = table.options.replace and cache.rows < state.report.rows
    if ids and has_shrunk and not table.layout.item_ids().map(lambda own: is_in(own, ids)).any():
        raise InvalidError(f"The feed seems cut short: it has none of the items that ended the last. {advice}")


def last_ids(table: Table) -> list[str]:
    """A sample of the ids at the end of a file. A short file has none, since a few items may well go together."""
    rows = table.text.cache.rows
    if rows < 2 * SAMPLED_IDS:
        return []
    step = max(1, int(END_SHARE * rows / SAMPLED_IDS))
    ids = (cell for cells in table.layout.item_ids().chunks() for cell in cells.to_pylist())
    return list(filter(None, islice(ids, rows - step * SAMPLED_IDS, None, step)))
