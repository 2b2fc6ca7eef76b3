"""A dataset whose events are in shares on the cluster, as the job's worker sees it.

The shares are read at the snapshot in which the job's worker reads the users and the items. That snapshot is then let
go. While it is held PostgreSQL can clear away no old row, and every write leaves one that every request must step over.
So when a worker is lost, the others read at a new snapshot, and leave out what has been written since the first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
import structlog
from sqlalchemy import Connection as Transaction

from solver.models.data import Progress
from solver.models.one_class.fitting.shards import ROW_COST
from solver.models.one_class.partitioned.fit import PartitionedData, fit_partitioned
from solver.models.one_class.settings import OneClassSettings
from solver.models.one_class.training import OneClassFit
from solver.models.params import JobParams
from solver.numerics.arrays import Indices, Labels, Matrix, Sparse, release_freed_memory
from store.domain.errors import UnavailableError
from store.domain.feedback import rules_of
from store.domain.id_map import IdMap
from store.reading.scans import estimate_events_before
from store.sql.database import Database
from store.sql.datasets import dataset_by_id
from worker.cluster.access import Moment
from worker.cluster.connection import Connection, Workers
from worker.cluster.dispatch import Dispatcher
from worker.cluster.groups import Hosts, RemoteGroup
from worker.cluster.sample import Sample
from worker.cluster.share import Reading, Share, Summary
from worker.matrices.events import MAX_EVENTS_READ
from worker.matrices.interactions import Interactions
from worker.matrices.loading import Outline, TrainingSet
from worker.matrices.sampled import PartialLog, PositiveCounts, SampledData, Subset
from worker.matrices.storage import ArrayStorage

SAMPLE_EVENTS = MAX_EVENTS_READ
"""The job's worker holds about this many at most. It has the very users on whom a local job would choose its cut."""
MAX_MISSING = 0.01
"""A job begins again if it must read its events anew, and more than this share has been deleted or rewritten."""

Result = TypeVar("Result")

log = structlog.get_logger()


@dataclass
class Shares:
    """The shares on one set of workers, and the subset of the events that they have selected."""

    group: RemoteGroup[Share]
    user_ranges: list[slice]
    summary: Summary
    selected: tuple[Subset, PositiveCounts] | None = None

    def select(self, subset: Subset) -> PositiveCounts:
        if self.selected is None or not subset.is_same(self.selected[0]):
            item_counts = self.group.total(Share.select, subset)
            self.selected = subset, PositiveCounts(np.concatenate(self.group.each(Share.user_counts)), item_counts)
        return self.selected[1]


class ClusterDataset:
    """The `WholeData` of one job. `load` comes first."""

    def __init__(self, connection: Connection, storage: ArrayStorage) -> None:
        self.dispatcher = Dispatcher(connection)
        self.storage = storage
        self._shares: Shares | None = None

    def load(
        self, db: Database, dataset_id: int, params: JobParams, progress: Progress, fresh_after: int | None = None
    ) -> TrainingSet:
        """Have the cluster read the events, and return a set that holds a sample of them."""
        self._db = db
        with db.read(slow=True) as transaction:
            self.dispatcher.retrying(lambda workers: self._check_access(workers, transaction))
            dataset = dataset_by_id(transaction, dataset_id)
            outline = Outline.read(transaction, dataset, params)
            progress(0.2)
            pool = outline.pool
            self._user_ids = outline.users.entities.ids
            items = IdMap.of(pool.item_ids), pool.rows, outline.shape[1]
            self._reading = Reading(dataset, *items, params.use_time, fresh_after)
            self._shares = self.dispatcher.retrying(lambda workers: self._read(workers, transaction, is_later=False))
        summary = self._shares.summary
        self._events = summary.events
        progress(0.9)
        found = self.with_shares(lambda shares: self._sample(shares, outline.shape))
        loaded = outline.filled(found, self._reading.gathering, summary.item_users, self.storage)
        share = 1.0 if summary.events < SAMPLE_EVENTS else int(found.lengths.sum()) / summary.events
        return replace(loaded, data=SampledData(**vars(loaded.data), whole=self, share=share, unsplit=found.positives))

    def counts(self, subset: Subset) -> PositiveCounts:
        return self.with_shares(lambda shares: shares.select(subset))

    def likes_by_group(self, subset: Subset, users: Indices, groups: Labels) -> Sparse:
        def attempt(shares: Shares) -> Sparse:
            shares.select(subset)
            return shares.group.total(Share.likes_by_group, users, groups)

        return self.with_shares(attempt)

    def fit(
        self, data: SampledData, settings: OneClassSettings, progress: Progress, start: tuple[Matrix, Matrix] | None
    ) -> OneClassFit:
        """As `fit_factors`, on all that the sample stands for."""

        def attempt(shares: Shares) -> OneClassFit:
            counts = shares.select(data.subset)
            with shares.group.making(Share.partition, settings) as partitions:
                known = PartitionedData(partitions, shares.user_ranges, *counts, data.users, data.items)
                return fit_partitioned(known, settings, self.storage.zeros, progress, start)

        return self.with_shares(attempt)

    def with_shares(self, work: Callable[[Shares], Result]) -> Result:
        """Call `work`, and again on new shares each time that a worker is lost."""

        def attempt(workers: Workers) -> Result:
            if self._shares is None or not self._shares.group.hosts.are_among(workers):
                self._release()
                self._shares = self._read_again(workers)
            return work(self._shares)

        result = self.dispatcher.retrying(attempt)
        release_freed_memory()
        return result

    def _release(self) -> None:
        if self._shares:
            self._shares.group.hosts.release()
        self._shares = None

    def _check_access(self, workers: Workers, transaction: Transaction) -> None:
        """A worker that cannot read is found out before anything else is loaded."""
        hosts = Hosts(self.dispatcher, workers)
        hosts.start().make(Share).each(Share.check_access, Moment.of(transaction))
        hosts.release()

    def _read_again(self, workers: Workers) -> Shares:
        with self._db.read(slow=True) as transaction:
            shares = self._read(workers, transaction, is_later=True)
        if shares.summary.events < (1 - MAX_MISSING) * self._events:
            raise UnavailableError(
                "A Dask worker was lost, and many of its events have changed. The job will run again."
            )
        return shares

    def _read(self, workers: Workers, transaction: Transaction, is_later: bool) -> Shares:
        ranges = self._share_out(transaction, list(workers.values()))
        taking_part = {worker: rows for worker, rows in zip(workers, ranges, strict=True) if rows.start < rows.stop}
        taking_part = taking_part or {min(workers): slice(0, 0)}
        group = Hosts(self.dispatcher, {worker: workers[worker] for worker in taking_part}).start().make(Share)
        for number, rows in enumerate(taking_part.values()):
            group.one(number, Share.assign, rows.start, IdMap.of(self._user_ids[rows]))
        summary = group.total(Share.read, self._reading, Moment.of(transaction), is_later)
        group.each(Share.number_types, summary.type_names, summary.type_counts)
        log.info("cluster_read", events=summary.events, workers=len(taking_part), through_pooler=summary.pooled_workers)
        return Shares(group, list(taking_part.values()), summary)

    def _share_out(self, transaction: Transaction, threads: list[int]) -> list[slice]:
        """Cut the users into ranges whose work is in proportion to the workers' threads."""
        rows, events = estimate_events_before(transaction, self._reading.dataset, self._user_ids)
        work = events + ROW_COST * rows
        cuts = np.interp(np.cumsum(threads)[:-1] / sum(threads) * work[-1], work, rows).round().astype(int)
        return [slice(*bounds) for bounds in pairwise([0, *cuts.tolist(), len(self._user_ids)])]

    def _sample(self, shares: Shares, shape: tuple[int, int]) -> Interactions:
        summary = shares.summary
        stride = 1 + self._events // SAMPLE_EVENTS
        sample = Sample(shares.group.each(Share.sample, stride), stride, shape, self.storage)
        rules = rules_of(self._reading.dataset.meanings, summary.type_names)
        starts, ends, items, times, types, weights, ratings = sample.log_columns()
        columns = items, times, types, weights, ratings
        events = PartialLog(starts, ends, *columns, summary.type_names, rules, summary.type_counts)
        positives, rated, fresh = sample.matrices()
        return Interactions(positives, rated, fresh, events, summary.has_times, summary.seen_until, sample.lengths())
