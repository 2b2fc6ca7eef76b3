"""Goodreads' export of one person's library."""

from ingest.columns.system import System

LIBRARY = System(
    marks=["exclusiveshelf"],
    # A book is on one of the shelves `read`, `currently-reading` and `to-read`.
    columns={"type": "exclusiveshelf"},
    types={"currentlyreading": "read"},
)
