"""A graph of rows with like attributes, for a side that has no edges. It shapes training, and serving never sees it."""

from dataclasses import dataclass, field

from solver.models.data import Side
from solver.numerics.arrays import Sparse
from solver.numerics.graphs import nearest_neighbour_graph


@dataclass(frozen=True)
class _LinkedSide(Side):
    nearest: Sparse = field(kw_only=True)


def with_neighbours(known: Side, neighbours: int) -> Side:
    """Search once, for all the fits that follow."""
    if not neighbours or known.graph.nnz or not known.features.nnz:
        return known
    return _LinkedSide(known.features, known.graph, nearest=nearest_neighbour_graph(known.features, neighbours))


def training_graph(known: Side) -> Sparse:
    return known.nearest if isinstance(known, _LinkedSide) else known.graph
