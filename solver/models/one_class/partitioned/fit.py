"""The coordinator of a partitioned fit. It sees no positives, and during the sweeps only matrices of rank × rank.

A side with features or edges is the exception. Its prior is here, so its factors come and go in every sweep.
The steps are those of a local fit, so the model differs from that one by rounding alone.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from solver.models.data import Progress, Side
from solver.models.one_class.fitting.sides import WARM_RIDGE_STEPS, TrainingSide
from solver.models.one_class.fitting.sweeps import FixedSide, ObjectiveValue, StepConfig
from solver.models.one_class.partitioned.group import Group
from solver.models.one_class.partitioned.partition import Partition, split
from solver.models.one_class.settings import OneClassSettings, SideName
from solver.models.one_class.training import OneClassFit, alternate
from solver.numerics.arrays import Indices, Matrix
from solver.numerics.threads import Map, thread_map

MESSAGE_BYTES = 2**23
"""Factors travel to and from the coordinator in pieces of at most about this size."""


@dataclass(frozen=True)
class PartitionedData:
    """What the coordinator knows of the data."""

    partitions: Group[Partition]
    user_ranges: list[slice]
    """The users of each partition."""
    user_counts: Indices
    item_counts: Indices
    """The positives of each row."""
    users: Side
    items: Side


def fit_partitioned(
    data: PartitionedData,
    settings: OneClassSettings,
    allocate: Callable[[int, int], Matrix],
    progress: Progress | None = None,
    start: tuple[Matrix, Matrix] | None = None,
) -> OneClassFit:
    """As `fit_factors`, on new partitions. `allocate` makes room for the users' final factors."""
    with thread_map() as run:
        users = _Users(data, settings, run, allocate)
        users.start(start[0] if start else None)
        items = _Items(data, settings, run)
        if start:
            items.start(start[1])
        return alternate(users, items, progress)


class _PartitionedSide(TrainingSide):
    """A side whose factors are in the partitions, which own its rows in the ranges `owned`."""

    def __init__(
        self, data: PartitionedData, owned: list[slice], settings: OneClassSettings, side: SideName, run: Map
    ) -> None:
        self._partitions = data.partitions
        self._owned = owned
        counts, info = (data.user_counts, data.users) if side == "user" else (data.item_counts, data.items)
        super().__init__(counts, info, settings, side, run)

    def grams(self) -> Iterable[Matrix]:
        return [self._partitions.total(Partition.gram, self.side)]

    def rotate(self, rotation: Matrix) -> None:
        self._partitions.each(Partition.rotate, self.side, rotation)
        if self.prior.reads_factors:
            super().rotate(rotation)

    def improve(self, fixed: FixedSide, step_config: StepConfig, progress: Progress) -> ObjectiveValue:
        if self.prior.reads_factors:
            prior_rhs = self.prior.prior_rhs(self.factors)
            for number, rows in self._pieces():
                self._partitions.one(number, Partition.set_prior_rhs, self.side, rows, prior_rhs[rows])
        half_sweep = Partition.improve_users if self.side == "user" else Partition.improve_items
        cost = self._partitions.total(half_sweep, fixed.spectrum, fixed.off_diagonal, step_config)
        if self.prior.reads_factors:
            self._gather(self.factors)
        progress(1)
        return cost + ObjectiveValue(0.0, self.prior.correction)

    def _gather(self, out: Matrix) -> Matrix:
        for number, rows in self._pieces():
            out[rows] = self._partitions.one(number, Partition.factors, self.side, rows)[:, : out.shape[1]]
        return out

    def _pieces(self) -> Iterator[tuple[int, slice]]:
        """Yield all rows, a message's worth at a time, with their owner."""
        for number, rows in enumerate(self._owned):
            for piece in split(rows, -(-self.factors[rows].nbytes // MESSAGE_BYTES)):
                yield number, piece


class _Users(_PartitionedSide):
    """The users. Without a prior, `factors` is never written, and so takes no memory."""

    def __init__(
        self, data: PartitionedData, settings: OneClassSettings, run: Map, allocate: Callable[[int, int], Matrix]
    ) -> None:
        self._allocate = allocate
        super().__init__(data, data.user_ranges, settings, "user", run)

    def weigh(self, serving: bool) -> None:
        super().weigh(serving)
        for number, rows in enumerate(self._owned):
            self._partitions.one(number, Partition.set_weights, self.side, self.weights[rows])

    def start(self, earlier: Matrix | None) -> None:
        if earlier is None:
            self._partitions.each(Partition.start_users, self.ranges, None)
        else:
            for number, rows in enumerate(self._owned):
                for shard in self.ranges:
                    if shard.start < rows.stop and rows.start < shard.stop:
                        self._partitions.one(number, Partition.start_users, [shard], earlier[shard])
        if self.prior.reads_factors:
            self._gather(self.factors)
            if earlier is not None:
                self.prior.update_mapping(self.factors, WARM_RIDGE_STEPS)

    def final_factors(self) -> Matrix:
        return self._gather(self._allocate(len(self.counts), self.settings.rank))


class _Items(_PartitionedSide):
    """The items, of which every partition has a copy."""

    def __init__(self, data: PartitionedData, settings: OneClassSettings, run: Map) -> None:
        super().__init__(data, split(slice(0, len(data.item_counts)), len(data.user_ranges)), settings, "item", run)

    def weigh(self, serving: bool) -> None:
        super().weigh(serving)
        self._partitions.each(Partition.set_weights, self.side, self.weights)

    def start(self, earlier: Matrix | None) -> None:
        super().start(earlier)
        for _, rows in self._pieces():
            self._partitions.each(Partition.set_items, rows, self.factors[rows])

    def penalty(self) -> float:
        """This is asked for once the items have stopped moving, so their factors are final from here on."""
        if not self.prior.reads_factors:
            self._gather(self.factors)
        return super().penalty()
