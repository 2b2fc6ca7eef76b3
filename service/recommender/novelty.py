"""How new each item is: by a feature that says so, or else by when it was first written or had its first event.

The first import of a catalogue makes nothing new. Its items are dated by their earlier events, or else not at all.
"""

import time
from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.state.catalogue import Catalogue
from service.state.events import DatasetEvents
from solver.numerics.arrays import Indices, Vector
from solver.scoring.terms import ItemScores

DATE_FEATURES = (
    "added",
    "addedat",
    "dateadded",
    "publishedat",
    "published",
    "createdat",
    "created",
    "creationtimestamp",
    "datecreated",
    "creationdate",
    "productcreationdate",
)
"""The names, in letters alone, of a feature that holds the date on which an item appeared. The first counts."""


class NewestFirst(NamedTuple):
    """The items in order of novelty. Of those that appeared together, the one with more users comes first."""

    items: Indices
    appeared: Vector
    """By item, in epoch seconds; −∞ where that is not known."""
    ages: Vector
    """−`appeared` in the order of `items`, so that it can be searched."""
    scores: ItemScores
    """log((items + 1) / place), so that a boost by two halves an item's place."""
    first_events: Vector


def newest_first(context: ServingContext) -> NewestFirst:
    events = context.events()
    first_events = events.first_times
    # The result holds on to the array, so no other can take its id.
    inputs = id(first_events), context.dataset.catalogued_at
    return context.derived("newest", lambda: _ordered(context, events, first_events), *inputs)


def _ordered(context: ServingContext, events: DatasetEvents, first_events: Vector) -> NewestFirst:
    catalogue = context.catalogue
    size = len(catalogue)
    # The events may be of a later revision, with more items.
    first = np.pad(first_events[:size], (0, max(size - len(first_events), 0)), constant_values=np.inf)
    was_deleted = catalogue.deleted_revisions > events.scanned_revision
    first[was_deleted & ~catalogue.products.is_parent(size)] = np.inf
    catalogued_at = context.dataset.catalogued_at or -np.inf
    # What the first catalogue had is as old as its earlier events show, and otherwise of no known age.
    created = _earliest(catalogue, catalogue.created)
    was_there = created <= catalogued_at
    appeared = np.where(was_there, np.where(first <= catalogued_at, first, np.inf), np.fmin(first, created))
    appeared[appeared == np.inf] = -np.inf
    names = {"".join(filter(str.isalpha, name.casefold())): name for name in sorted(catalogue.by_features.names)}
    for name in (names[letters] for letters in reversed(DATE_FEATURES) if letters in names):
        instants, items = catalogue.by_features.dates(name)
        dates = np.full(size, np.nan)
        dates[items] = instants / 1e6
        dates = _earliest(catalogue, dates)
        appeared = np.where(dates <= time.time(), dates, np.fmin(dates, appeared))
    order = np.lexsort((catalogue.id_ranks, -context.model.counts, -appeared))
    order = order[catalogue.are_products(order)]
    scores = np.zeros(size)
    scores[order] = np.log((len(order) + 1) / np.arange(1, len(order) + 1))
    return NewestFirst(order, appeared, -appeared[order], ItemScores(scores), first_events)


def _earliest(catalogue: Catalogue, times: Vector) -> Vector:
    """A product is as old as its oldest item, so a further size does not make it new."""
    return -catalogue.products.highest(-times)
