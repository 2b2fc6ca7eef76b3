"""Graphs between rows: nearest neighbours by features, and Laplacians."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from solver.numerics.arrays import Indices, Matrix, Sparse, Vector
from solver.numerics.threads import single_threaded_blas

EXACT_ROWS = 20_000
"""Up to this many rows every pair is compared; beyond it, only the pairs that share a cell of a random tree."""
CELL_ROWS = 1024
TREES = 4
BLOCK_ENTRIES = 2**21
TIE_BREAK = 1e-5


def laplacian(graph: Sparse) -> Sparse:
    """Return D − S, for which tr(BᵀLB) = ½ Σ_if S_if ‖b_i − b_f‖²."""
    return Sparse(diags_array(graph.sum(axis=1), dtype=graph.dtype) - graph)


def nearest_neighbour_graph(features: Sparse | Matrix, k: int = 10) -> Sparse:
    """Link each row to the k rows of highest cosine similarity. The result is symmetric, with weights of one.

    Rows that have nothing in common are never linked, so a row without features has no edge. Memory is linear in
    the rows, and so is time beyond `EXACT_ROWS`, where the search becomes approximate.
    """
    if k < 1:
        raise ValueError(f"k must be at least 1, not {k}.")
    rows = Sparse(features, dtype=np.float32)
    size = rows.shape[0]
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    described = np.flatnonzero(lengths > 0)
    if len(described) < 2:
        return Sparse((size, size), dtype=np.float32)
    rows = Sparse(diags_array(1 / lengths[described]) @ rows[described])

    with single_threaded_blas():
        neighbours, similarities = nearest_rows(rows, min(k, len(described) - 1))
    sources, positions = np.nonzero(similarities > TIE_BREAK)
    edges = described[sources].astype(np.int32), described[neighbours[sources, positions]].astype(np.int32)
    directed = Sparse((np.ones(len(sources), np.float32), edges), shape=(size, size))
    graph = Sparse(directed.maximum(directed.T))
    graph.sort_indices()
    return graph


def nearest_rows(rows: Sparse | Matrix, k: int) -> tuple[Indices, Matrix]:
    """Return the k neighbours of each row of length one, and its cosines with them, both (rows, k)."""
    size = rows.shape[0]
    random = np.random.default_rng(0)
    # Identical rows are common. Each prefers the twins that follow it in a random order, so that none becomes a hub.
    positions = random.random(size, dtype=np.float32)
    if size <= EXACT_ROWS:
        return _compare_all(rows, positions, k)

    neighbours = np.zeros((size, TREES, k), np.int32)
    similarities = np.zeros((size, TREES, k), np.float32)
    for tree in range(TREES):
        for cell in _cells(rows, np.argsort(positions), max(CELL_ROWS, 2 * k + 2), random):
            found, similarities[cell, tree] = _compare_all(rows[cell], positions[cell], k)
            neighbours[cell, tree] = cell[found]
    return _best_distinct(neighbours.reshape(size, -1), similarities.reshape(size, -1), k)


def _compare_all(rows: Sparse | Matrix, positions: Vector, k: int) -> tuple[Indices, Matrix]:
    size, width = rows.shape
    left: Any = rows if isinstance(rows, np.ndarray) or rows.nnz <= 0.1 * size * width else rows.toarray()
    is_dense = isinstance(left, np.ndarray)
    right = left.T if is_dense else Sparse(left.T)
    neighbours = np.empty((size, k), np.int32)
    similarities = np.empty((size, k), np.float32)
    step = max(1, BLOCK_ENTRIES // size)
    for start in range(0, size, step):
        own = np.arange(start, min(start + step, size))
        block = left[own] @ right if is_dense else (left[own] @ right).toarray()
        gaps = positions - positions[own, None]
        gaps -= np.floor(gaps)
        exact = block.astype(np.float64)
        exact -= TIE_BREAK * gaps
        exact[own - start, own] = -np.inf
        neighbours[own] = np.argpartition(exact, -k, axis=1)[:, -k:]
        similarities[own] = np.take_along_axis(exact, neighbours[own], axis=1)
    return neighbours, similarities


def _cells(rows: Sparse | Matrix, members: Indices, limit: int, random: np.random.Generator) -> Iterator[Indices]:
    """Halve the members along the line between two random sets of them, until no part holds more than `limit`."""
    if len(members) <= limit:
        yield members
        return
    first, second = random.choice(members, (2, 4), replace=False)
    direction = rows[first].sum(axis=0) - rows[second].sum(axis=0)
    ordered = members[np.argsort(rows[members] @ direction, kind="stable")]
    for half in np.array_split(ordered, 2):
        yield from _cells(rows, half, limit, random)


def _best_distinct(neighbours: Indices, similarities: Matrix, k: int) -> tuple[Indices, Matrix]:
    order = np.argsort(neighbours, axis=1)
    neighbours = np.take_along_axis(neighbours, order, 1)
    similarities = np.take_along_axis(similarities, order, 1)
    similarities[:, 1:][neighbours[:, 1:] == neighbours[:, :-1]] = -np.inf
    best = np.argpartition(similarities, -k, axis=1)[:, -k:]
    return np.take_along_axis(neighbours, best, 1), np.take_along_axis(similarities, best, 1)
