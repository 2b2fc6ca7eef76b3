"""Goodreads' export of one person's library."""

from ingest.layouts.system import System

LIBRARY = System(
    marks=["exclusiveshelf"],
    # A rating of 0 is none, and a book that is not read yet has only the date on which it was added.
    names={"own_rating": "myrating", "end_time": "dateread"},
    # A book is on one of the shelves `read`, `currently-reading` and `to-read`.
    columns={"type": "exclusiveshelf"},
    types={"currentlyreading": "read"},
)
