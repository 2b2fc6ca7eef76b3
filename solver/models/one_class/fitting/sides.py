"""The users or the items while they are being trained: their factors, their weights and their prior."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solver.models.data import Progress, Side
from solver.models.one_class.fitting.priors import Prior
from solver.models.one_class.fitting.shards import cut_into_shards, padded_zeros, row_ranges
from solver.models.one_class.fitting.sweeps import (
    MAX_COUPLING,
    FixedSide,
    HalfSweep,
    ObjectiveValue,
    StepConfig,
    coupling,
    diagonalise,
    rotate,
    start_rows,
    sum_grams,
    weighted_gram,
)
from solver.models.one_class.settings import OneClassSettings, SideName
from solver.models.one_class.weighting import Weighting
from solver.numerics.arrays import Indices, Matrix, Sparse, Vector
from solver.numerics.threads import Map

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


class TrainingSide(ABC):
    """One side, whose rows have these `counts` of positives. A subclass knows where the positives are."""

    def __init__(self, counts: Indices, info: Side, settings: OneClassSettings, side: SideName, run: Map) -> None:
        self.settings = settings
        self.side = side
        self.run = run
        self.counts = counts.astype(np.int32)
        self.ranges = row_ranges(np.append(0, counts.cumsum(dtype=np.int64)))
        self.factors = padded_zeros(len(counts), settings.rank)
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
        _, exposure, l2_diagonal = self.weights[self.weights[:, 1] > 0].T
        self.least_ridge = float((l2_diagonal / exposure).min(initial=np.inf))
        """The least that any row adds to the diagonal of the other side's Gram matrix, in that matrix's units."""

    def start(self, earlier: Matrix | None) -> None:
        """Take the earlier factors as far as they go, and random numbers for the rest."""

        def start_range(rows: slice) -> None:
            known = None if earlier is None else earlier[rows]
            start_rows(self.factors[rows], rows.start, self.counts[rows], known, self.settings)

        list(self.run(start_range, self.ranges))
        if earlier is not None:
            self.prior.update_mapping(self.factors, WARM_RIDGE_STEPS)

    def as_fixed_side(self, moving: "TrainingSide", *, must_be_diagonal: bool = False) -> FixedSide:
        """Rotate both sides so that this one's Gram matrix is diagonal, unless it is near enough to that already.

        A rotation multiplies both sides by a dense matrix. Without one, only the moving side is multiplied.
        """
        gram = sum_grams(self.grams())
        spectrum = gram.diagonal().copy()
        off_diagonal = gram - np.diag(spectrum)
        if not must_be_diagonal and coupling(spectrum, off_diagonal, moving.least_ridge) <= MAX_COUPLING:
            return FixedSide(self.factors, self.pair_weights, spectrum, off_diagonal)
        spectrum, rotation = diagonalise(gram, self.settings.rank)
        self.rotate(rotation)
        moving.rotate(rotation)
        return FixedSide(self.factors, self.pair_weights, spectrum)

    def grams(self) -> Iterable[Matrix]:
        """Return matrices that sum to this side's weighted Gram matrix."""
        return self.run(lambda rows: weighted_gram(self.factors[rows], self.weights[rows, 1]), self.ranges)

    def rotate(self, rotation: Matrix) -> None:
        blocks = [self.prior.mapping, *(self.factors[rows] for rows in self.ranges)]
        list(self.run(lambda block: rotate(block, rotation), blocks))

    @abstractmethod
    def improve(self, fixed: FixedSide, step_config: StepConfig, progress: Progress) -> ObjectiveValue:
        """Run one half-sweep, and return the objective's terms as they were before it."""

    def penalty(self) -> float:
        prior_rhs = self.prior.prior_rhs(self.factors)
        total = (self.prior.l2_diagonal * np.vecdot(self.factors, self.factors)).sum(dtype=np.float64)
        if len(prior_rhs):
            total -= np.vecdot(prior_rhs, self.factors).sum(dtype=np.float64)
        return float(total) + self.prior.correction

    def fitted(self) -> FittedSide:
        mappings = self.prior.mappings(self.settings.rank)
        return FittedSide(self.final_factors(), self.counts, self.weighting, *mappings, self.prior.edge_scales)

    def final_factors(self) -> Matrix:
        return np.ascontiguousarray(self.factors[:, : self.settings.rank])


class LocalSide(TrainingSide):
    """A side whose positives are in this process, as the rows of `matrix`."""

    def __init__(self, matrix: Sparse, info: Side, settings: OneClassSettings, side: SideName, run: Map) -> None:
        super().__init__(np.diff(matrix.indptr), info, settings, side, run)
        self.shards = cut_into_shards(matrix, self.ranges)

    def improve(self, fixed: FixedSide, step_config: StepConfig, progress: Progress) -> ObjectiveValue:
        prior_rhs = self.prior.prior_rhs(self.factors)
        half = HalfSweep(self.factors, self.weights, prior_rhs, fixed, self.settings, step_config)
        total = ObjectiveValue(0.0, self.prior.correction)
        for done, cost in enumerate(self.run(half.solve, self.shards), 1):
            total += cost
            progress(done / len(self.shards))
        return total
