"""Fitting the factors by alternating half-sweeps over items and users.

f = Σ_Ω c_ij ℓ(s_ij) + Σ_{not Ω} p_i q_j s_ij² + the prior of each side,    s_ij = b_i·h_j
"""

from dataclasses import dataclass

import numpy as np

from solver.models.data import Progress, Side, TrainingData, UnsuitableDataError
from solver.models.one_class.fitting.priors import Prior
from solver.models.one_class.fitting.shards import cut_into_shards, padded_zeros
from solver.models.one_class.fitting.sweeps import (
    LOCAL,
    Executor,
    FixedSide,
    HalfSweep,
    ObjectiveValue,
    StepConfig,
    diagonalise,
    rotate,
    start_shard,
    step_config_for,
    weighted_gram,
)
from solver.models.one_class.settings import OneClassSettings, SideName
from solver.models.one_class.weighting import Weighting
from solver.numerics.arrays import Indices, Matrix, Sparse, Vector
from solver.numerics.threads import Map, thread_map

SERVING_PASSES = StepConfig(3), StepConfig(3)
"""The final passes, which turn the trained user vectors into the served ones."""
WARM_RIDGE_STEPS = 10


@dataclass(frozen=True)
class FittedSide:
    """The trained factors of the users or of the items, with the weights and the prior that they were fitted under."""

    factors: Matrix
    """(rows, rank), zero for the rows with no positives."""
    counts: Indices
    weighting: Weighting
    mapping: Matrix
    influences: Matrix
    edge_scales: Vector


@dataclass(frozen=True)
class OneClassFit:
    """The result of training, before rows without history are given vectors."""

    users: FittedSide
    items: FittedSide
    spectrum: Vector
    """(rank,) Hᵀdiag(q)H, which is diagonal."""
    objective: list[float]
    """After each sweep."""


def fit_factors(
    data: TrainingData,
    settings: OneClassSettings,
    progress: Progress | None = None,
    start: tuple[Matrix, Matrix] | None = None,
    executor: Executor = LOCAL,
) -> OneClassFit:
    """Fit the rows that have positives. `start` holds earlier user and item factors, of any rank."""
    if not data.positives.nnz:
        raise UnsuitableDataError("There is no positive interaction to learn from.")
    halves = 2 * settings.iterations + 1

    def during(half: int) -> Progress:
        return lambda done: progress((half + done) / halves) if progress else None

    with thread_map() as run:
        # One thread transposes while the others get the users ready.
        transposing = run(executor.transpose, [data.positives])
        users = _TrainingSide(data.positives, data.users, settings, "user", run, executor)
        users.start(start[0] if start else None)
        (transposed,) = transposing
        items = _TrainingSide(transposed, data.items, settings, "item", run, executor)
        if start:
            items.start(start[1])

        # A pass reports the objective's terms as it found them, which is as the sweep before left them.
        objective = []
        for sweep in range(settings.iterations):
            step_config = step_config_for(sweep, settings.iterations)
            item_cost = items.improve(users.as_fixed_side(items), step_config, during(2 * sweep))
            items.prior.update_mapping(items.factors)
            fixed = items.as_fixed_side(users)
            user_cost = users.improve(fixed, step_config, during(2 * sweep + 1))
            users.prior.update_mapping(users.factors)
            objective.append(item_cost.data_loss + item_cost.penalty + user_cost.penalty)
        user_cost = users.improve(fixed, StepConfig(0), during(halves - 1))
        objective.append(user_cost.data_loss + user_cost.penalty + items.penalty())

        users.weigh(serving=True)
        items.weigh(serving=True)
        for step_config in SERVING_PASSES:
            users.improve(
                FixedSide(items.factors, items.pair_weights, fixed.spectrum), step_config, lambda _: during(halves)(0)
            )
    return OneClassFit(users.fitted(), items.fitted(), fixed.spectrum[: settings.rank], objective[1:])


class _TrainingSide:
    """One side while it is being trained."""

    def __init__(
        self, matrix: Sparse, info: Side, settings: OneClassSettings, side: SideName, run: Map, executor: Executor
    ) -> None:
        self.settings = settings
        self.side = side
        self.run = run
        self.executor = executor
        self.shards = cut_into_shards(matrix)
        self.counts = np.diff(matrix.indptr).astype(np.int32)
        self.factors = padded_zeros(matrix.shape[0], settings.rank)
        self.has_edges = bool(info.graph.nnz)
        regularization = Weighting.fit(self.counts, settings, side).of_rows(self.counts)[:, 2].copy()
        self.prior = Prior(info, regularization, settings, side, run)
        self.weigh(serving=False)

    def weigh(self, serving: bool) -> None:
        if serving and not self.has_edges:
            # A request knows a user's friends, but not the nearest neighbours.
            self.prior.drop_graph()
        self.weighting = Weighting.fit(self.counts, self.settings, self.side, serving)
        self.weights = self.weighting.of_rows(self.counts)
        self.weights[:, 2] = self.prior.l2_diagonal
        self.pair_weights = np.ascontiguousarray(self.weights[:, :2])

    def start(self, earlier: Matrix | None) -> None:
        kept = 0 if earlier is None else min(earlier.shape[1], self.settings.rank)
        list(self.run(lambda shard: start_shard(shard, self.factors[shard.rows], kept, self.settings), self.shards))
        if earlier is not None:
            np.multiply(earlier[:, :kept], (self.counts > 0)[:, None], out=self.factors[:, :kept])
            self.prior.update_mapping(self.factors, WARM_RIDGE_STEPS)

    def as_fixed_side(self, moving: "_TrainingSide") -> FixedSide:
        """Rotate both sides into the basis in which this one's Gram matrix is diagonal."""
        exposure = self.weights[:, 1]
        grams = self.run(lambda shard: weighted_gram(self.factors[shard.rows], exposure[shard.rows]), self.shards)
        spectrum, rotation = diagonalise(grams, self.settings.rank)
        blocks = [side.factors[shard.rows] for side in (self, moving) for shard in side.shards]
        list(self.run(lambda block: rotate(block, rotation), [self.prior.mapping, moving.prior.mapping, *blocks]))
        return FixedSide(self.factors, self.pair_weights, spectrum)

    def improve(self, fixed: FixedSide, step_config: StepConfig, progress: Progress) -> ObjectiveValue:
        half = HalfSweep(
            self.factors, self.weights, self.prior.prior_rhs(self.factors), fixed, self.settings, step_config
        )
        data_loss = 0.0
        penalty = self.prior.correction
        for done, cost in enumerate(self.executor.solve(self.shards, half, self.run), 1):
            data_loss = data_loss + cost.data_loss
            penalty = penalty + cost.penalty
            progress(done / len(self.shards))
        return ObjectiveValue(data_loss, penalty)

    def penalty(self) -> float:
        prior_rhs = self.prior.prior_rhs(self.factors)
        total = (self.prior.l2_diagonal * np.vecdot(self.factors, self.factors)).sum(dtype=np.float64)
        if len(prior_rhs):
            total -= np.vecdot(prior_rhs, self.factors).sum(dtype=np.float64)
        return float(total) + self.prior.correction

    def fitted(self) -> FittedSide:
        rank = self.settings.rank
        factors = np.ascontiguousarray(self.factors[:, :rank])
        return FittedSide(factors, self.counts, self.weighting, *self.prior.mappings(rank), self.prior.edge_scales)
