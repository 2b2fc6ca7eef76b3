"""Checking a caller's matrices and bringing them into the solvers' form. The originals are never changed."""

from typing import Any

import numpy as np

from solver.models.data import Side
from solver.numerics.arrays import Labels, Sparse


def as_sparse(name: str, matrix: Any, rows: int | None = None) -> Sparse:
    """Return a checked float32 CSR copy of a matrix. Duplicate entries are added up, as SciPy does."""
    if np.ndim(matrix) != 2:
        raise ValueError(f"{name} must be a matrix, sparse or dense.")
    result = Sparse(matrix, dtype=np.float32, copy=True)
    if rows not in (None, result.shape[0]):
        raise ValueError(f"{name} has {result.shape[0]} rows, but {rows} are needed.")
    result.sum_duplicates()
    if not np.isfinite(result.data).all():
        raise ValueError(f"{name} holds a value that is not finite.")
    result.indices = result.indices.astype(np.int32)
    result.indptr = result.indptr.astype(np.int32)
    return result


def as_ratings(name: str, matrix: Any) -> Sparse:
    """Return a matrix of ratings that is not empty. A stored zero counts as a rating."""
    ratings = as_sparse(name, matrix)
    if not ratings.nnz:
        raise ValueError(f"{name} has no entry.")
    return ratings


def as_positives(name: str, matrix: Any) -> Sparse:
    return as_ratings(name, _as_weights(name, matrix))


def as_side(who: str, rows: int, features: Any = None, graph: Any = None) -> Side:
    empty = Side.empty(rows)
    features = empty.features if features is None else as_sparse(f"{who}_features", features, rows)
    features.eliminate_zeros()
    if graph is None:
        return Side(features, empty.graph)
    edges = _as_weights(f"{who}_graph", graph)
    if edges.shape != (rows, rows):
        raise ValueError(f"{who}_graph has the shape {edges.shape}, but {(rows, rows)} is needed.")
    edges = edges.maximum(edges.T).tocoo()
    edges.data[edges.row == edges.col] = 0
    return Side(features, _as_weights(f"{who}_graph", edges))


def as_groups_or_features(name: str, side: Any, rows: int) -> Labels | Sparse | None:
    if side is None:
        return None
    if np.ndim(side) == 2:
        return as_sparse(name, side, rows)
    if np.shape(side) != (rows,):
        raise ValueError(f"{name} has the shape {np.shape(side)}, but {rows} group labels are needed.")
    return np.unique(side, return_inverse=True)[1]


def _as_weights(name: str, matrix: Any) -> Sparse:
    weights = as_sparse(name, matrix)
    if (weights.data < 0).any():
        raise ValueError(f"{name} holds a negative weight.")
    weights.eliminate_zeros()
    return weights
