"""The coordinator of a partitioned fit. It holds the items' factors, and adds up the partitions' shares in order.

The steps are those of a local fit, so the model differs from that one by rounding alone.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from solver.models.data import Progress, TrainingData
from solver.models.one_class.fitting.shards import row_ranges
from solver.models.one_class.fitting.sides import WARM_RIDGE_STEPS, TrainingSide
from solver.models.one_class.fitting.sweeps import FixedSide, ObjectiveValue, StepConfig
from solver.models.one_class.kernels.rows import TINY
from solver.models.one_class.partitioned.partition import PartitionLayout, UserPartition
from solver.models.one_class.settings import OneClassSettings, column_counts
from solver.models.one_class.training import OneClassFit, alternate
from solver.numerics.arrays import Mask, Matrix, Sparse, Vector
from solver.numerics.partitions import Partitions
from solver.numerics.threads import Map, thread_map

BLOCK_BYTES = 2**22
"""The items are solved a block at a time, whose factors take about this much."""


def lay_out(positives: Sparse, capacities: Sequence[float]) -> list[PartitionLayout]:
    """Share the users' shards out in proportion to `capacities`. With few shards there may be fewer partitions."""
    ranges = row_ranges(positives.indptr.astype(np.int64))
    bounds = np.unique(np.round(np.cumsum([0, *capacities]) / sum(capacities) * len(ranges)).astype(int))
    layouts = []
    for first, end in pairwise(bounds):
        first_user = ranges[first].start
        indptr = positives.indptr[first_user : ranges[end - 1].stop + 1].astype(np.int64)
        own = [slice(rows.start - first_user, rows.stop - first_user) for rows in ranges[first:end]]
        layouts.append(PartitionLayout(first_user, indptr - indptr[0], own, positives.shape[1]))
    return layouts


def fit_partitioned(
    data: TrainingData,
    settings: OneClassSettings,
    users_at: tuple[Partitions[UserPartition], list[PartitionLayout]],
    allocate: Callable[[int, int], Matrix],
    progress: Progress | None = None,
    start: tuple[Matrix, Matrix] | None = None,
) -> OneClassFit:
    """As `fit_factors`, on empty partitions with these layouts. `allocate` makes room for the users' final factors."""
    with thread_map() as run:
        users = _PartitionedUsers(data, settings, run, *users_at, allocate)
        users.start(start[0] if start else None)
        items = _ItemsOfPartitions(data, settings, run, users_at[0])
        if start:
            items.start(start[1])
        return alternate(users, items, progress)


class _PartitionedUsers(TrainingSide):
    """The users. Only if they have features or edges is `factors` filled in here too, since their prior reads it."""

    def __init__(
        self,
        data: TrainingData,
        settings: OneClassSettings,
        run: Map,
        partitions: Partitions[UserPartition],
        layouts: list[PartitionLayout],
        allocate: Callable[[int, int], Matrix],
    ) -> None:
        self._partitions = partitions
        self._layouts = layouts
        self._allocate = allocate
        positives = data.positives
        for number, own, rows in self._shards():
            entries = slice(positives.indptr[rows.start], positives.indptr[rows.stop])
            first_entry = int(layouts[number].indptr[own.start])
            partitions.call_one(
                number, UserPartition.receive, first_entry, positives.indices[entries], positives.data[entries]
            )
        partitions.call(UserPartition.index)
        super().__init__(np.diff(positives.indptr), data.users, settings, "user", run)

    def weigh(self, serving: bool) -> None:
        super().weigh(serving)
        for number, layout in enumerate(self._layouts):
            weights = self.weights[layout.first_user :][: len(layout.indptr) - 1]
            self._partitions.call_one(number, UserPartition.set_weights, weights)

    def start(self, earlier: Matrix | None) -> None:
        for number, own, rows in self._shards():
            self._partitions.call_one(number, UserPartition.start, own, None if earlier is None else earlier[rows])
        if self.prior.reads_factors:
            self._gather(self.factors)
            if earlier is not None:
                self.prior.update_mapping(self.factors, WARM_RIDGE_STEPS)

    def grams(self) -> Iterable[Matrix]:
        return self._partitions.call(UserPartition.gram)

    def rotate(self, rotation: Matrix) -> None:
        self._partitions.call(UserPartition.rotate, rotation)
        if self.prior.reads_factors:
            super().rotate(rotation)

    def improve(self, fixed: FixedSide, step_config: StepConfig, progress: Progress) -> ObjectiveValue:
        if self.prior.reads_factors:
            prior_rhs = self.prior.prior_rhs(self.factors)
            for number, own, rows in self._shards():
                self._partitions.call_one(number, UserPartition.set_prior_rhs, own, prior_rhs[rows])
        gram = fixed.spectrum, fixed.off_diagonal
        costs = self._partitions.call(UserPartition.improve, fixed.weights, *gram, step_config)
        if self.prior.reads_factors:
            self._gather(self.factors)
        progress(1)
        return sum(costs, ObjectiveValue(0.0, self.prior.correction))

    def final_factors(self) -> Matrix:
        return self._gather(self._allocate(len(self.counts), self.settings.rank))

    def _gather(self, out: Matrix) -> Matrix:
        for number, own, rows in self._shards():
            out[rows] = self._partitions.call_one(number, UserPartition.factors, own)[:, : out.shape[1]]
        return out

    def _shards(self) -> Iterator[tuple[int, slice, slice]]:
        """Yield each shard's partition, its rows there, and its rows among all users."""
        for number, layout in enumerate(self._layouts):
            for own in layout.ranges:
                yield number, own, slice(layout.first_user + own.start, layout.first_user + own.stop)


class _ItemsOfPartitions(TrainingSide):
    """The items, whose positives are in the users' partitions."""

    def __init__(
        self, data: TrainingData, settings: OneClassSettings, run: Map, partitions: Partitions[UserPartition]
    ) -> None:
        super().__init__(column_counts(data.positives), data.items, settings, "item", run)
        self._partitions = partitions
        self._are_factors_sent = False

    def as_fixed_side(self, moving: TrainingSide, *, must_be_diagonal: bool = False) -> FixedSide:
        fixed = super().as_fixed_side(moving, must_be_diagonal=must_be_diagonal)
        self._send_factors()
        return fixed

    def rotate(self, rotation: Matrix) -> None:
        super().rotate(rotation)
        self._are_factors_sent = False

    def improve(self, fixed: FixedSide, step_config: StepConfig, progress: Progress) -> ObjectiveValue:
        self._send_factors()
        prior_rhs = self.prior.prior_rhs(self.factors)
        total = ObjectiveValue(0.0, self.prior.correction)
        for rows in self._blocks():
            total += self._improve_block(rows, prior_rhs[rows], fixed, step_config)
            progress(min(1, rows.stop / len(self.factors)))
        self._are_factors_sent = False
        return total

    def _send_factors(self) -> None:
        """Bring the partitions' copies up to date. They keep them for as many passes as follow."""
        if not self._are_factors_sent:
            for rows in self._blocks():
                self._partitions.call(UserPartition.set_items, rows.start, self.factors[rows])
            self._are_factors_sent = True

    def _blocks(self) -> list[slice]:
        size = max(1, BLOCK_BYTES // self.factors[0].nbytes)
        return [slice(first, first + size) for first in range(0, len(self.factors), size)]

    def _improve_block(
        self, rows: slice, prior_rhs: Matrix, fixed: FixedSide, step_config: StepConfig
    ) -> ObjectiveValue:
        """The conjugate-gradient steps of `improve_rows`, for all of these items at once."""
        factors = self.factors[rows]
        _, exposure, l2_diagonal = self.weights[rows].T
        is_diagonal = fixed.off_diagonal is None
        shares = self._partitions.call(UserPartition.residuals, rows, self.pair_weights[rows], is_diagonal)
        gram_products = factors * fixed.spectrum
        if fixed.off_diagonal is not None:
            gram_products += factors @ fixed.off_diagonal
        gram_products *= exposure[:, None]
        data_loss = sum(loss for _, loss in shares) + np.vecdot(gram_products, factors).sum(dtype=np.float64)
        penalty = (l2_diagonal * np.vecdot(factors, factors)).sum(dtype=np.float64)

        diagonal = np.outer(exposure, fixed.spectrum)
        # An item with no positives has no weights and no residual. Any diagonal leaves it at zero.
        diagonal += np.where(self.counts[rows] > 0, l2_diagonal, 1)[:, None]
        residual = -l2_diagonal[:, None] * factors
        residual -= gram_products
        for share, _ in shares:
            residual += share
        if len(prior_rhs):
            residual += prior_rhs
            penalty -= np.vecdot(prior_rhs, factors).sum(dtype=np.float64)
        direction = residual / diagonal
        remaining = np.vecdot(residual, direction)
        for step in range(step_config.steps):
            is_last = step == step_config.steps - 1
            curvatures = self._partitions.call(UserPartition.curvatures, direction, not is_last)
            product = diagonal * direction
            form = np.vecdot(product, direction) + sum(forms for _, forms in curvatures)
            is_moving = (remaining > TINY) & (form > 0)
            length = _ratio(remaining, form, is_moving)
            factors += (step_config.relaxation * length) * direction
            if is_last:
                break
            for share, _ in curvatures:
                product += share
            product *= length
            residual -= product
            preconditioned = np.divide(residual, diagonal, out=product)
            before = remaining
            remaining = np.vecdot(residual, preconditioned) * is_moving
            direction = direction * _ratio(remaining, before, is_moving)
            direction += preconditioned
        return ObjectiveValue(float(data_loss), float(penalty))


def _ratio(numerators: Vector, denominators: Vector, where: Mask) -> Matrix:
    """Return the quotients as a column, with zeros in the rows that are not `where`."""
    return np.divide(numerators, denominators, out=np.zeros_like(numerators), where=where)[:, None]
