"""Fitting the factors by alternating half-sweeps over items and users.

f = Σ_Ω c_ij ℓ(s_ij) + Σ_{not Ω} p_i q_j s_ij² + the prior of each side,    s_ij = b_i·h_j
"""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Matrix, Sparse, Vector
from solver.data import Progress, Side, TrainingData, UnsuitableDataError
from solver.graphs import nearest_neighbour_graph
from solver.one_class.priors import Prior
from solver.one_class.settings import Settings, SideName
from solver.one_class.shards import Shard, cut, padded_zeros
from solver.one_class.sweeps import Cost, Fixed, diagonalise, rotate, solve_shard, start_shard, weighted_gram
from solver.one_class.weighting import Weighting
from solver.threads import Map, thread_map

STEPS = 2
LAST_STEPS = 4
"""Conjugate-gradient steps for each row; more in the last pass, whose user vectors are kept."""


@dataclass(frozen=True)
class FittedSide:
    factors: Matrix
    """(rows, rank), zero for the rows with no positives."""
    counts: np.ndarray
    weighting: Weighting
    mapping: Matrix
    edge_scales: Vector


@dataclass(frozen=True)
class Fit:
    users: FittedSide
    items: FittedSide
    spectrum: Vector
    """(rank,) Hᵀdiag(q)H, which is diagonal."""
    objective: list[float]
    """After each sweep."""


class _Rows:
    """One side while it is being trained."""

    def __init__(self, matrix: Sparse, known: Side, settings: Settings, side: SideName, run: Map) -> None:
        self.settings, self.run = settings, run
        self.shards = cut(matrix)
        self.counts = np.diff(matrix.indptr).astype(np.int32)
        self.weighting = Weighting.fit(self.counts, settings, side)
        self.weights = self.weighting.of_rows(self.counts)
        self.pair_weights = np.ascontiguousarray(self.weights[:, :2])
        self.prior = Prior(known, self.weights[:, 2].copy(), settings, side, run)
        self.weights[:, 2] = self.prior.stiffness
        self.factors = padded_zeros(matrix.shape[0], settings.rank)

    def start(self, earlier: Matrix | None) -> None:
        kept = 0 if earlier is None else min(earlier.shape[1], self.settings.rank)
        list(self.run(lambda shard: start_shard(shard, self.factors[shard.rows], kept, self.settings), self.shards))
        if earlier is not None:
            np.multiply(earlier[:, :kept], (self.counts > 0)[:, None], out=self.factors[:, :kept])
            self.prior.follow(self.factors, steps=10)

    def hold(self, moving: "_Rows") -> Fixed:
        """Rotate both sides into the basis in which this one's Gram matrix is diagonal."""
        grams = self.run(
            lambda shard: weighted_gram(self.factors[shard.rows], self.weights[shard.rows, 1]), self.shards
        )
        spectrum, rotation = diagonalise(grams, self.settings.rank)
        blocks = [side.factors[shard.rows] for side in (self, moving) for shard in side.shards]
        list(self.run(lambda block: rotate(block, rotation), [self.prior.mapping, moving.prior.mapping, *blocks]))
        return Fixed(self.factors, self.pair_weights, spectrum)

    def improve(self, fixed: Fixed, steps: int, progress: Progress) -> Cost:
        pulls = self.prior.pulls(self.factors)

        def solve(shard: Shard) -> Cost:
            rows = shard.rows
            return solve_shard(shard, self.factors[rows], self.weights[rows], pulls[rows], fixed, self.settings, steps)

        misfit, penalty = 0.0, self.prior.correction
        for done, cost in enumerate(self.run(solve, self.shards), 1):
            misfit, penalty = misfit + cost.misfit, penalty + cost.penalty
            progress(done / len(self.shards))
        if steps:
            self.prior.follow(self.factors)
        return Cost(misfit, penalty)

    def fitted(self) -> FittedSide:
        factors, mapping = (
            np.ascontiguousarray(a[:, : self.settings.rank]) for a in (self.factors, self.prior.mapping)
        )
        return FittedSide(factors, self.counts, self.weighting, mapping, self.prior.edge_scales)


def fit_factors(
    data: TrainingData,
    settings: Settings,
    progress: Progress = lambda done: None,
    start: tuple[Matrix, Matrix] | None = None,
) -> Fit:
    """Fit the rows that have positives. `start` holds earlier user and item factors, of any rank."""
    if not data.positives.nnz:
        raise UnsuitableDataError("There is no positive interaction to learn from.")
    with thread_map() as run:
        users = _Rows(data.positives, _linked(data.users, settings, "user"), settings, "user", run)
        items = _Rows(Sparse(data.positives.T), _linked(data.items, settings, "item"), settings, "item", run)
        users.start(start and start[0])
        if start:
            items.start(start[1])

        def stage(half: int) -> Progress:
            return lambda done: progress((half + done) / (2 * settings.iterations))

        # A half-sweep reports the objective's terms as it found them, which is as the sweep before left them.
        objective = []
        for sweep in range(settings.iterations):
            item_cost = items.improve(users.hold(items), STEPS, stage(2 * sweep))
            fixed = items.hold(users)
            user_cost = users.improve(
                fixed, STEPS if sweep + 1 < settings.iterations else LAST_STEPS, stage(2 * sweep + 1)
            )
            objective.append(item_cost.misfit + item_cost.penalty + user_cost.penalty)
        user_cost = users.improve(fixed, 0, lambda done: progress(1))
        item_cost = items.improve(Fixed(users.factors, users.pair_weights, fixed.spectrum), 0, lambda done: progress(1))
        objective.append(user_cost.misfit + user_cost.penalty + item_cost.penalty)
    return Fit(users.fitted(), items.fitted(), fixed.spectrum[: settings.rank], objective[1:])


def _linked(known: Side, settings: Settings, side: SideName) -> Side:
    """Give a side that has features but no edges its nearest-neighbour graph, if that was asked for."""
    if known.graph.nnz or not (settings.neighbours and settings.of(side, "graph_weight")):
        return known
    return Side(known.features, nearest_neighbour_graph(known.features, settings.neighbours))
