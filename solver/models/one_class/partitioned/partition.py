"""One partition of a fit. It has some users' positives and factors, and a copy of all the items' factors.

Each partition owns a range of the items, and decides their steps from the sums of all. With two steps a sweep, four
arrays the size of the items' factors cross each edge of a tree: residuals, directions, products and directions again.
The factors never do, since each partition moves its own copy along the directions.
"""

from itertools import pairwise
from typing import TypeAlias

import numpy as np

from solver.models.one_class.fitting.shards import Shard, cut_into_shards, padded_zeros
from solver.models.one_class.fitting.sweeps import (
    FixedSide,
    HalfSweep,
    ObjectiveValue,
    StepConfig,
    rotate,
    start_rows,
    weighted_gram,
)
from solver.models.one_class.kernels.simd import SIMD_WIDTH
from solver.models.one_class.params import LOSS_CODES
from solver.models.one_class.partitioned.group import Peers, add_up, spread
from solver.models.one_class.partitioned.item_steps import ItemSteps, move
from solver.models.one_class.partitioned.sums import add_curvatures, add_residuals
from solver.models.one_class.settings import OneClassSettings, SideName
from solver.numerics.arrays import Matrix, Sparse, Vector
from solver.numerics.threads import Map, thread_map

BLOCK_BYTES = 2**22
"""A partition solves its items a block at a time, whose factors take about this much."""

_Curvatures: TypeAlias = list[tuple[Shard, Vector]]
"""A partition's entries on a block of items, with the curvature of each."""


def split(rows: slice, parts: int) -> list[slice]:
    """Cut a range of rows evenly. Some parts may be empty."""
    return [slice(*bounds) for bounds in pairwise(np.linspace(rows.start, rows.stop, parts + 1).astype(int).tolist())]


class Partition:
    """The users from `first_user` on, whose rows are `positives`. Callers number rows among all users, or all items."""

    def __init__(self, positives: Sparse, first_user: int, settings: OneClassSettings, peers: Peers) -> None:
        users, items = positives.shape
        self._settings = settings
        self._peers = peers
        self._counts = np.diff(positives.indptr)
        self._shards = cut_into_shards(positives)
        self._users = padded_zeros(users, settings.rank)
        self._items = padded_zeros(items, settings.rank)
        self._factors = {"user": self._users, "item": self._items}
        self._first_row = {"user": first_user, "item": 0}
        self._weights: dict[SideName, Matrix] = {}
        self._pair_weights: dict[SideName, Matrix] = {}
        self._prior_rhs = dict.fromkeys(self._factors, padded_zeros(0, settings.rank))

        owned = split(slice(0, items), peers.count)
        rounds = -(-self._items.nbytes // (peers.count * BLOCK_BYTES))
        blocks = [split(rows, rounds) for rows in owned]
        self._rounds = list(zip(*blocks, strict=True))
        """Each has one block of every partition's items."""
        self._own = {"user": [shard.rows for shard in self._shards], "item": blocks[peers.number]}
        by_item = Sparse(positives.T)
        self._entries = [[_shards_of(by_item, block) for block in blocks] for blocks in self._rounds]

    def start_users(self, shards: list[slice], earlier: Matrix | None) -> None:
        """Start the users in these shards of a local fit as that would. `earlier` has the rows of a single shard."""
        first_user = self._first_row["user"]
        for shard in shards:
            first = max(shard.start, first_user)
            end = min(shard.stop, first_user + len(self._users))
            if first < end:
                own = self._local("user", slice(first, end))
                within = slice(first - shard.start, end - shard.start)
                counts = np.zeros(shard.stop - shard.start, np.int64)
                counts[within] = self._counts[own]
                factors = padded_zeros(len(counts), self._settings.rank)
                start_rows(factors, shard.start, counts, earlier, self._settings)
                self._users[own] = factors[within]

    def set_items(self, rows: slice, factors: Matrix) -> None:
        self._items[rows] = factors

    def set_weights(self, side: SideName, weights: Matrix) -> None:
        self._weights[side] = weights
        self._pair_weights[side] = np.ascontiguousarray(weights[:, :2])

    def set_prior_rhs(self, side: SideName, rows: slice, prior_rhs: Matrix) -> None:
        if not len(self._prior_rhs[side]):
            self._prior_rhs[side] = padded_zeros(*self._factors[side].shape)
        self._prior_rhs[side][self._local(side, rows)] = prior_rhs

    def factors(self, side: SideName, rows: slice) -> Matrix:
        return self._factors[side][self._local(side, rows)]

    def gram(self, side: SideName) -> Matrix:
        """Return the weighted Gram matrix of this partition's users, or of the items that it owns."""
        factors = self._factors[side]
        with thread_map() as run:
            grams = run(lambda rows: weighted_gram(factors[rows], self._weights[side][rows, 1]), self._own[side])
            return sum(grams, np.zeros((factors.shape[1],) * 2))

    def rotate(self, side: SideName, rotation: Matrix) -> None:
        ranges = self._own["user"] if side == "user" else [block for blocks in self._rounds for block in blocks]
        with thread_map() as run:
            list(run(lambda rows: rotate(self._factors[side][rows], rotation), ranges))

    def improve_users(self, spectrum: Vector, off_diagonal: Matrix | None, step_config: StepConfig) -> ObjectiveValue:
        """Run the users' half-sweep. The first two arguments are the items' Gram matrix, as in `FixedSide`."""
        fixed = FixedSide(self._items, self._pair_weights["item"], spectrum, off_diagonal)
        own = self._users, self._weights["user"], self._prior_rhs["user"]
        half = HalfSweep(*own, fixed, self._settings, step_config)
        total = ObjectiveValue(0.0, 0.0)
        with thread_map() as run:
            for cost in run(half.solve, self._shards):
                self._peers.check()
                total += cost
        return total

    def improve_items(self, spectrum: Vector, off_diagonal: Matrix | None, step_config: StepConfig) -> ObjectiveValue:
        """Run the items' half-sweep with the peers, under all users' Gram matrix. Return a share of the objective."""
        fixed = FixedSide(self._users, self._pair_weights["user"], spectrum, off_diagonal)
        total = ObjectiveValue(0.0, 0.0)
        with thread_map() as run:
            for number in range(len(self._rounds)):
                self._peers.check()
                total += self._improve_round(number, fixed, step_config, run)
        return total

    def _improve_round(self, number: int, fixed: FixedSide, step_config: StepConfig, run: Map) -> ObjectiveValue:
        peers = self._peers
        owners = range(peers.count)
        blocks = self._rounds[number]
        entries = [
            [(shard, np.empty(len(shard.indices) + SIMD_WIDTH, np.float32)) for shard in shards]
            for shards in self._entries[number]
        ]
        sums, losses = zip(*(self._residuals(blocks[each], entries[each], fixed, run) for each in owners), strict=True)
        own = blocks[peers.number]
        given = self._items[own], self._weights["item"][own], self._prior_rhs["item"][own]
        steps = ItemSteps(*given, fixed, add_up(peers, dict(enumerate(sums))))
        for step in range(step_config.steps):
            is_last = step == step_config.steps - 1
            directions = spread(peers, owners, steps.direction)
            shares = {each: self._curvatures(entries[each], directions[each], is_last, run) for each in owners}
            own_lengths = (steps.last_step if is_last else steps.step)(add_up(peers, shares))
            for block, direction, lengths in zip(blocks, directions, spread(peers, owners, own_lengths), strict=True):
                move(self._items[block], direction, step_config.relaxation * lengths)
        return steps.cost + ObjectiveValue(sum(losses), 0.0)

    def _residuals(self, block: slice, entries: _Curvatures, fixed: FixedSide, run: Map) -> tuple[Matrix, float]:
        """Return these users' share of some items' residuals and of the loss, and fill in the entries' curvatures."""
        factors = self._items[block]
        weights = self._pair_weights["item"][block]
        residuals = padded_zeros(*factors.shape)
        loss = LOSS_CODES[self._settings.loss], self._settings.margin

        def add(shard: Shard, curvatures: Vector) -> float:
            items = shard.indptr, shard.indices, shard.data, factors[shard.rows], weights[shard.rows]
            outputs = residuals[shard.rows], curvatures
            return add_residuals(*items, fixed.factors, fixed.weights, *loss, fixed.off_diagonal is None, *outputs)

        return residuals, sum(run(lambda pair: add(*pair), entries))

    def _curvatures(self, entries: _Curvatures, directions: Matrix, is_last: bool, run: Map) -> Matrix | Vector:
        """Return these users' share of A d or, for the last step, of dᵀA d."""
        products = padded_zeros(0 if is_last else len(directions), directions.shape[1])
        forms = np.empty(len(directions), np.float32)

        def add(shard: Shard, curvatures: Vector) -> None:
            rows = shard.rows
            inputs = shard.indptr, shard.indices, curvatures, directions[rows], self._users
            add_curvatures(*inputs, products[rows], forms[rows])

        list(run(lambda pair: add(*pair), entries))
        return forms if is_last else products

    def _local(self, side: SideName, rows: slice) -> slice:
        return slice(rows.start - self._first_row[side], rows.stop - self._first_row[side])


def _shards_of(matrix: Sparse, rows: slice) -> list[Shard]:
    indptr = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(indptr[0], indptr[-1])
    arrays = matrix.data[entries], matrix.indices[entries], indptr - indptr[0]
    return cut_into_shards(Sparse(arrays, (len(indptr) - 1, matrix.shape[1])))
