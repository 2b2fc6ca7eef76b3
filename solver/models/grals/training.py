"""From ratings and graphs to a GRALS model."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from solver.models.data import Progress, Side
from solver.models.fold_in import RatingScale
from solver.models.grals.alternation import Subproblem, alternate, regulariser
from solver.models.grals.feature_neighbours import FeatureNeighbours
from solver.models.grals.model import GralsModel
from solver.numerics.arrays import Matrix, Sparse
from solver.numerics.graphs import nearest_neighbour_graph
from solver.numerics.threads import single_threaded_blas

FINAL_STEPS = 100
TOTAL_PENALTY = 12.0
"""The default of λ_w + λ_L · degree, for a row of typical degree."""
GRAPH_SHARE = 0.75


@dataclass(frozen=True)
class SideGraph:
    """The graph that regularises the users or the items."""

    edges: Sparse
    features: Sparse | None = None
    """What the edges were built from, if they were not given."""

    @classmethod
    def of(cls, side: Side, neighbours: int) -> "SideGraph":
        """The side's own edges or, where it has none, the nearest neighbours by features."""
        if side.graph.nnz or not side.features.nnz:
            return cls(side.graph)
        return cls(nearest_neighbour_graph(side.features, neighbours), side.features)


@dataclass(frozen=True)
class GralsSettings:
    """Every hyperparameter of one GRALS fit, named as in `GralsParams`."""

    rank: int = 10
    iterations: int = 10
    regularization: float = TOTAL_PENALTY
    user_graph_weight: float = 0.0
    item_graph_weight: float = 0.0
    biases: bool = True
    seed: int = 0


def default_settings(users: SideGraph, items: SideGraph, **fixed: Any) -> GralsSettings:
    """Return defaults that share `TOTAL_PENALTY` between the ridge and the graphs, with `fixed` overriding them."""
    chosen: dict[str, Any] = {}
    for name, edges in ("user_graph_weight", users.edges), ("item_graph_weight", items.edges):
        if edges.nnz:
            degrees = edges.sum(axis=1)
            chosen[name] = float(f"{min(GRAPH_SHARE * TOTAL_PENALTY / degrees[degrees > 0].mean(), 500):.2g}")
    chosen["regularization"] = TOTAL_PENALTY * (1 - GRAPH_SHARE * len(chosen) / 2)
    return GralsSettings(**chosen | fixed)


@single_threaded_blas()
def fit_grals(
    ratings: Sparse, users: SideGraph, items: SideGraph, settings: GralsSettings, progress: Progress | None = None
) -> tuple[GralsModel, list[float]]:
    """Return the model and the objective after each sweep.

    The ratings are divided by their standard deviation, so that the same settings suit any scale.
    """
    scale = RatingScale.of(ratings.data)
    biases = settings.biases
    ridge = settings.regularization
    user_weight = settings.user_graph_weight if users.edges.nnz else 0.0
    item_weight = settings.item_graph_weight if items.edges.nnz else 0.0
    mean = scale.mean if biases else 0.0
    standard = Sparse(((ratings.data - mean) / scale.deviation, ratings.indices, ratings.indptr), shape=ratings.shape)
    regularisers = regulariser(users.edges, user_weight, ridge), regulariser(items.edges, item_weight, ridge)
    objectives = []
    for sweep in islice(alternate(standard, *regularisers, settings.rank, biases, settings.seed), settings.iterations):
        objectives.append(sweep.objective)
        if progress:
            progress(len(objectives) / settings.iterations)
    own_users, own_items, _ = sweep

    # The last solve is exact, and uses the same neighbour sums that a request will find.
    similar_users = None
    if users.features is not None and user_weight:
        similar_users, sums = FeatureNeighbours.build(users.features, users.edges, own_users)
        alone = Sparse(diags_array(ridge + user_weight * sums[:, 0]))
        subproblem = Subproblem.against(standard, alone, own_items, biases)
        own_users = subproblem.solve(own_users, FINAL_STEPS, user_weight * sums[:, 1:])
    else:
        own_users = Subproblem.against(standard, regularisers[0], own_items, biases).solve(own_users, FINAL_STEPS)
    known = (np.diff(ratings.indptr) > 0) | own_users.any(axis=1)

    plain_item = np.zeros(own_items.shape[1] + 1)
    plain_item[-2:] = scale.deviation * biases, mean
    offsets = scale.deviation * _item_columns(own_items, biases)
    similar_items = None
    if items.features is not None and item_weight:
        similar_items, sums = FeatureNeighbours.build(items.features, items.edges, offsets)
        cold = np.bincount(ratings.indices, minlength=ratings.shape[1]) == 0
        offsets[cold] = item_weight * sums[cold, 1:] / (ridge + item_weight * sums[cold, :1])

    variance = scale.deviation**2
    model = GralsModel(
        np.column_stack([own_users, known]).astype(np.float32),
        (plain_item + offsets).astype(np.float32),
        plain_item,
        scale,
        variance * ridge,
        variance * user_weight,
        variance * item_weight,
        similar_users,
        similar_items,
    )
    return model, objectives


def _item_columns(factors: Matrix, biases: bool) -> Matrix:
    """Add the column that is the same for every item: the one that meets the user's bias, else the offset."""
    return np.insert(factors, factors.shape[1] - biases, 0, axis=1)
