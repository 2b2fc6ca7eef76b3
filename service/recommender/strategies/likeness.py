"""The terms that say how like each item is to some others: by taste, by who had both, and by text.

Their sum is a weighted mean of three numbers up to one, averaged over the items that are compared with.
"""

from typing import NamedTuple

import numpy as np

from service.recommender.context import ServingContext
from service.state.catalogue import Catalogue
from service.state.costs import spend
from solver.models.item_table import ItemTable, TableTerm
from solver.models.sequence import SequenceSignal
from solver.models.sequence_counts import TOGETHER
from solver.models.text import MIN_COSINE
from solver.numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from solver.scoring.terms import Causes, ShortList, Term
from solver.scoring.vectors import ItemVectors

TASTE_WEIGHT = 0.3
TOGETHER_WEIGHT = 0.3
TEXT_WEIGHT = 0.4
BASKETS_MICROSECONDS = 1_000
"""About what it costs to read one item's baskets."""
HALF_TRUSTED = 5
"""An item's vector, and what people had with it, count by half when this many users have it."""
_FEATURES_WEIGHT = 0.1
"""For an item with no events, the weight of where its features put it, beside that of its text."""


class CosineTerm(NamedTuple):
    """Weighted cosines between every item's vector and those of the sources, as seen from an origin."""

    scores: ShortList
    vectors: ItemVectors
    sources: Indices
    directions: Matrix
    """(sources, k), each as long as its weight."""
    origin: Vector
    scales: Vector
    """Each item's weight, over its distance from the origin."""
    signal: str = "taste"

    def causes(self, items: Indices) -> Causes:
        offsets = self.vectors.take(items).astype(np.float64) - self.origin
        return Causes(self.sources, self.scales[items, None] * (offsets @ self.directions.T))


def likeness_terms(context: ServingContext, sources: Indices, scale: float = 1) -> list[Term]:
    """Return what the model knows of likeness to these distinct items, times `scale`. That may be nothing.

    Taste and co-occurrence count by how many users they rest on. An item with no events is compared by its text, or
    failing that by where its features put it, apart from the average item.
    """
    snapshot = context.model.snapshot
    origin = context.model.loaded.origin(snapshot.items)
    share = scale / max(len(sources), 1)
    if SequenceSignal.name not in snapshot.blend.arrays:
        return _present(_cosines(context, sources, np.full(len(sources), share), origin, is_trusted=False))
    trust = _trust(context)
    is_warm = trust[sources] > 0
    text = trained_text(context, sources)
    has_text = np.diff(text.indptr) > 0
    weights = share * trust[sources] / np.where(has_text, 1, 1 - TEXT_WEIGHT)
    together = _scaled(trained_together(context, sources), TOGETHER_WEIGHT * weights)
    together.data *= trust[together.indices]
    # The vector of an item whose users had nothing else is noise.
    rows = context.model.binding.rows_of(sources)
    starts = snapshot.blend.arrays[SequenceSignal.name]["starts"]
    is_linked = (rows >= 0) & (starts[rows + 1] > starts[rows])
    centre = snapshot.items.groups.split.mean
    is_placed = _has_vector(context.vectors.take(sources), centre)
    text_weights = np.where(is_warm, TEXT_WEIGHT, 1 - _FEATURES_WEIGHT * is_placed)
    by_features = share * ~is_warm * np.where(has_text, _FEATURES_WEIGHT, 1)
    return _present(
        _cosines(context, sources, TASTE_WEIGHT * weights * is_linked, origin, is_trusted=True),
        _cosines(context, sources, by_features, centre, is_trusted=False),
        TableTerm.of_matrix("sequence", together, sources),
        TableTerm.of_matrix("text", _scaled(text, share * text_weights), sources),
    )


def live_likeness_terms(context: ServingContext, sources: Indices, scale: float) -> list[Term]:
    """As `likeness_terms`, for items that no model knows: from who has had both and, before any model, from text."""
    size = len(context.catalogue)
    baskets = context.events().baskets
    spend(BASKETS_MICROSECONDS * len(sources))
    together = Sparse((len(sources), size))
    for purchases in (False, True):
        together += baskets.companions(sources, np.inf, purchases=purchases, gap=np.inf).matrix(size)
    share = np.full(len(sources), scale / max(len(sources), 1))
    together = _scaled(_to_one(together), (1 - TEXT_WEIGHT) * share)
    terms = [TableTerm.of_matrix("sequence", together, sources)]
    if context.model.number is None:
        text = _scaled(untrained_text(context, sources), TEXT_WEIGHT * share)
        terms.append(TableTerm.of_matrix("text", text, sources))
    return _present(*terms)


def trained_together(context: ServingContext, sources: Indices) -> Sparse:
    """Return (sources, items): how often users had both, as a share of the most that any listed item has."""
    size = len(context.catalogue)
    arrays = context.model.snapshot.blend.arrays.get(SequenceSignal.name)
    if not arrays:
        return Sparse((len(sources), size))
    table = ItemTable.unpack(arrays, context.model.binding)
    return _to_one(_listed(context.catalogue, table.rows(sources, size, TOGETHER)))


def trained_text(context: ServingContext, sources: Indices) -> Sparse:
    """Return (sources, items): the cosines of their text or embeddings, for the nearest items."""
    model = context.model
    return _listed(context.catalogue, model.late_text.neighbours(model.recommender, sources, len(context.catalogue)))


def untrained_text(context: ServingContext, sources: Indices) -> Sparse:
    """As `trained_text`, from the catalogue itself."""
    words = context.state.words(context.catalogue)
    cosines = Sparse((words @ words[sources].T).T)
    cosines.data *= cosines.data >= MIN_COSINE
    return _listed(context.catalogue, cosines)


def _cosines(
    context: ServingContext, sources: Indices, weights: Vector, origin: Vector, *, is_trusted: bool
) -> CosineTerm | None:
    """With `is_trusted`, each item counts by how many users it rests on."""
    vectors = context.vectors
    own = vectors.take(sources).astype(np.float64)
    used = _has_vector(own, origin) & (weights > 0)
    if not used.any():
        return None
    offsets = own[used] - origin
    directions = offsets * (weights[used] / np.linalg.norm(offsets, axis=1))[:, None]

    def scales() -> tuple[Vector, Indices]:
        spend(vectors.index.factors.size / 1_000)
        lengths = vectors.distances(origin)
        trust = _trust(context) if is_trusted else 1
        products = np.flatnonzero(context.catalogue.are_products(np.arange(len(lengths))))
        return np.divide(trust, lengths, out=np.zeros(len(lengths)), where=lengths > 0), products

    item_scales, items = context.derived(("cosine scales", origin.tobytes(), is_trusted), scales)
    spend(len(items) * len(origin) / 1_000)
    direction = directions.sum(axis=0)
    most = weights[used].sum()
    cosines = item_scales[items] * (vectors.dot(items, direction, as_scored=False) - origin @ direction)
    return CosineTerm(
        ShortList(items, cosines.clip(-most, most)), vectors, sources[used], directions, origin, item_scales
    )


def _trust(context: ServingContext) -> Vector:
    counts = context.model.counts
    return context.derived("trust", lambda: np.sqrt(counts / (counts + HALF_TRUSTED)))


def _has_vector(vectors: Matrix, origin: Vector) -> Mask:
    return np.asarray(vectors.any(axis=1) & (vectors - origin).any(axis=1))


def _listed(catalogue: Catalogue, rows: Sparse) -> Sparse:
    rows = Sparse(rows, dtype=np.float64)
    rows.data *= catalogue.listed[rows.indices]
    rows.eliminate_zeros()
    return rows


def _to_one(rows: Sparse) -> Sparse:
    return _scaled(rows, 1 / np.maximum(rows.max(axis=1).toarray().ravel(), 1e-30)) if rows.nnz else rows


def _scaled(rows: Sparse, weights: Vector) -> Sparse:
    scaled = Sparse(
        (rows.data * weights.repeat(np.diff(rows.indptr)), rows.indices, rows.indptr), rows.shape, copy=True
    )
    scaled.eliminate_zeros()
    return scaled


def _present(*terms: Term | None) -> list[Term]:
    return [term for term in terms if term is not None]
