"""How close in meaning items are to a query, by the dataset's `text_model`."""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.recommender.search.readings import EXACT_CODE, ReadQuery
from service.state.costs import spend
from service.state.search.embeddings import Embeddings
from solver.numerics.arrays import Indices, Mask, Vector
from store.embeddings.encoder import Encoder
from store.search.tokens import Kind, as_written

CLOSE = 0.95
"""From this closeness on, an item is a match with none of the words."""
NEAR_THE_BEST = 0.8
"""It must also have this share of the closest item's."""
MOST_CLOSE = 100
_MICROSECONDS_TO_EMBED = 5_000


class TextModel(NamedTuple):
    """The model and the items' vectors, if both are at hand, and a warning unless they are in full use."""

    encoder: Encoder | None = None
    embeddings: Embeddings | None = None
    warning: str | None = None

    @classmethod
    def of(cls, context: ServingContext) -> "TextModel":
        dataset = context.dataset
        if not dataset.settings.text_model:
            return cls()
        model = context.state.search.query_model(dataset)
        embeddings = context.state.search.embeddings(dataset)
        if model and model.error:
            return cls(warning=f"{model.error} This search went by words alone.")
        if not (model and embeddings):
            return cls(warning="text_model: it is still being loaded, so this search went by words alone.")
        warning = embeddings.progress.error
        if not (warning or embeddings.progress.has_reached(dataset)):
            warning = (
                "text_model: a worker has yet to embed the latest items, which are found by their words meanwhile."
            )
        return cls(model.encoder, embeddings, warning)

    def meaning(self, context: ServingContext, query: ReadQuery) -> "Meaning | None":
        """A code or a number means nothing to a model."""
        encoder = self.encoder
        has_words = any(each.word.kind is not Kind.NUMBER and each.word.token[1:] for each in query.words)
        has_words |= any(each.word.kind is Kind.CHARACTER for each in query.words)
        is_code = any(reading.quality == EXACT_CODE for each in query.words[:1] for reading in each.readings)
        if not (encoder and self.embeddings and has_words) or is_code:
            return None
        text = _corrected(query, encoder)

        def embedded() -> Vector:
            spend(_MICROSECONDS_TO_EMBED)
            return encoder.query(text)

        direction = context.catalogue.memo._replace(version=encoder.name).get(("query", text), embedded)
        has_every_word = all(each.readings for each in query.words if each.is_telling)
        return Meaning(encoder, self.embeddings, self.embeddings.rows(context.catalogue), direction, has_every_word)


class Meaning(NamedTuple):
    """One query's vector, with the row of each item's."""

    encoder: Encoder
    embeddings: Embeddings
    rows: Indices
    direction: Vector
    has_every_word: bool
    """Whether the catalogue has each of the query's words."""

    def closeness(self, items: Indices) -> Vector:
        """Return about 0 for an unrelated item, 1 for the same in other words, and NaN for one with no vector yet."""
        return self.encoder.closeness(self.embeddings.cosines(self.rows[items], self.direction))

    def close_items(self, allowed: Mask) -> Indices:
        spend(len(allowed) / 100)
        items = np.flatnonzero(allowed & (self.rows >= 0))
        rows = np.flatnonzero(np.bincount(self.rows[items]))
        by_row = np.zeros(len(self.rows))
        by_row[rows] = values = self.encoder.closeness(self.embeddings.cosines(rows, self.direction))
        least = max(CLOSE, NEAR_THE_BEST * values.max(initial=0))
        if len(values) > MOST_CLOSE:
            least = max(least, np.partition(values, -MOST_CLOSE)[-MOST_CLOSE])
        return items[by_row[self.rows[items]] >= least]


def _corrected(query: ReadQuery, encoder: Encoder) -> str:
    """Return the query with its likeliest spelling, since a model makes little of a mistake."""
    chunks = list(map(as_written, query.chunks))
    has_changed = len(chunks) > len(query.text.split())
    for each in query.words:
        sure = next((reading for reading in each.readings if reading.correction and not reading.is_guess), None)
        if sure and sure.correction and chunks[each.chunk] == each.word.token and not encoder.knows(each.word.token):
            chunks[each.chunk] = sure.correction
            has_changed = True
    return " ".join(chunks) if has_changed else query.text.strip()
