"""The terms that say how like each item is to some others: by taste, by who had both, and by text.

Their sum is a weighted mean of three numbers up to one, averaged over the items that are compared with.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import vstack

from service.recommender.context import ServingContext
from service.state.catalogue import Catalogue
from service.state.costs import spend
from solver.models.item_table import ItemTable, Links, TableTerm, neighbours_per_item
from solver.models.live.baskets import OCCURRENCES, VISIT_SECONDS
from solver.models.sequence import SequenceSignal
from solver.models.sequence_counts import TOGETHER
from solver.models.text import MIN_COSINE
from solver.numerics.arrays import Indices, Mask, Matrix, Sparse, Vector
from solver.scoring.terms import Causes, ShortList, Term
from solver.scoring.vectors import ItemVectors

TASTE_WEIGHT = 0.3
TOGETHER_WEIGHT = 0.3
TEXT_WEIGHT = 0.4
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
    has_text = np.bincount(text.sources, minlength=len(sources)) > 0
    weights = share * trust[sources] / np.where(has_text, 1, 1 - TEXT_WEIGHT)
    together = trained_together(context, sources)
    together = together.times(TOGETHER_WEIGHT * weights[together.sources] * trust[together.items])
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
        TableTerm.of_links("sequence", together, sources),
        TableTerm.of_links("text", text.times(share * text_weights[text.sources]), sources),
    )


def live_likeness_terms(context: ServingContext, sources: Indices, scale: float) -> list[Term]:
    """As `likeness_terms`, for items that no model knows: from who has had both and, before any model, from text."""
    both = Links.joined(*(companions(context, sources, np.inf, purchases=each, gap=np.inf) for each in (False, True)))
    share = scale / max(len(sources), 1)
    together = _to_one(_links_of(both.matrix(len(sources), len(context.catalogue))), len(sources))
    terms = [TableTerm.of_links("sequence", together.times((1 - TEXT_WEIGHT) * share), sources)]
    if context.model.number is None:
        terms.append(TableTerm.of_links("text", untrained_text(context, sources).times(TEXT_WEIGHT * share), sources))
    return _present(*terms)


def companions(
    context: ServingContext, sources: Indices, until: float, *, purchases: bool, gap: float = VISIT_SECONDS
) -> Links:
    """Return what shares baskets with the sources, by the live events."""
    events = context.events()
    spend(sum(20 + min(events.tallies.entries_of(source), OCCURRENCES) for source in sources.tolist()))
    links = events.baskets.companions(sources, until, purchases=purchases, gap=gap)
    return links.at(links.items < len(context.catalogue))


def trained_together(context: ServingContext, sources: Indices) -> Links:
    """Return how often users had a source and an item, as a share of the most that any listed item has."""
    arrays = context.model.snapshot.blend.arrays.get(SequenceSignal.name)
    if not arrays:
        return Links.joined()
    links = ItemTable.unpack(arrays, context.model.binding).links(sources, len(context.catalogue), TOGETHER)
    return _to_one(_listed(context.catalogue, links), len(sources))


def trained_text(context: ServingContext, sources: Indices) -> Links:
    """Return the cosines of the sources' text or embeddings with those of the nearest items."""
    model = context.model
    return _listed(context.catalogue, model.late_text.neighbours(model.recommender, sources, len(context.catalogue)))


def untrained_text(context: ServingContext, sources: Indices) -> Links:
    """As `trained_text`, from the catalogue itself."""
    words = context.state.words(context.catalogue)
    by_words = Sparse((words @ words[sources].T).T)
    by_meaning = _nearest_in_meaning(context, sources)
    cosines = _links_of(by_words if by_meaning is None else Sparse((by_words + by_meaning) / 2))
    return _listed(context.catalogue, cosines.at(cosines.values >= MIN_COSINE))


def _nearest_in_meaning(context: ServingContext, sources: Indices) -> Sparse | None:
    """Return (sources, items): the nearest products by the `text_model`, from 0 for the average one up to 1."""
    catalogue = context.catalogue
    if not (embeddings := context.state.search.embeddings(context.dataset)):
        return None
    rows = embeddings.rows(catalogue)
    products = np.flatnonzero(catalogue.listed & (rows >= 0))
    if not len(products):
        return None
    nearest = [Sparse((0, len(catalogue)))]
    for direction in embeddings.directions(rows[sources], embeddings.vectors.shape[1]):
        cosines = embeddings.cosines(rows[products], direction)
        values = (cosines - cosines.mean()) / max(1 - cosines.mean(), 1e-6)
        kept = np.flatnonzero(values >= max(np.sort(values)[-neighbours_per_item(len(values)) :][0], MIN_COSINE))
        nearest.append(Sparse((values[kept].clip(max=1), products[kept], [0, len(kept)]), (1, len(catalogue))))
    return Sparse(vstack(nearest))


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
        products = context.catalogue.all_products()
        return np.divide(trust, lengths, out=np.zeros(len(lengths)), where=lengths > 0), products

    item_scales, items = context.derived(("cosine scales", origin.tobytes(), is_trusted), scales)
    spend(len(items) * len(origin) / 4_000)
    direction = directions.sum(axis=0)
    most = weights[used].sum()
    cosines = item_scales[items] * (vectors.products(direction)[items] - origin @ direction)
    return CosineTerm(
        ShortList(items, cosines.clip(-most, most)), vectors, sources[used], directions, origin, item_scales
    )


def _trust(context: ServingContext) -> Vector:
    counts = context.model.counts
    return context.derived("trust", lambda: np.sqrt(counts / (counts + HALF_TRUSTED)))


def _has_vector(vectors: Matrix, origin: Vector) -> Mask:
    return np.asarray(vectors.any(axis=1) & (vectors - origin).any(axis=1))


def _listed(catalogue: Catalogue, links: Links) -> Links:
    return links.at(catalogue.listed[links.items] & (links.values != 0))


def _links_of(matrix: Sparse) -> Links:
    return Links.of_segments(matrix.indices.astype(np.int64), matrix.data.astype(np.float64), matrix.indptr[1:])


def _to_one(links: Links, sources: int) -> Links:
    """Scale each source's links, of which none is repeated, so that the highest is one."""
    highest = np.full(sources, 1e-30)
    np.maximum.at(highest, links.sources, links.values)
    return links.times(1 / highest[links.sources])


def _present(*terms: Term | None) -> list[Term]:
    return [term for term in terms if term is not None]
