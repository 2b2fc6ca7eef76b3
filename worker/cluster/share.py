"""One Dask worker's share of a dataset: the events of a range of users, which it reads itself and keeps for the job."""

from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import Connection

from solver.models.data import EventLog, Side, TrainingData
from solver.models.one_class.partitioned.partition import Partition
from solver.models.one_class.settings import OneClassSettings, column_counts
from solver.numerics.arrays import Indices, Labels, Sparse, release_freed_memory
from solver.numerics.threads import thread_count
from store.domain.feedback import rules_of
from store.domain.id_map import IdMap
from store.reading.ranges import ScannedEvents
from store.reading.scans import FeedbackBatch, open_readers, scan_feedback
from store.sql.database import Database
from store.sql.datasets import Dataset
from worker.cluster.access import Moment, read_at
from worker.cluster.remote import Host
from worker.cluster.sample import SamplePart
from worker.matrices.events import data_before, reweighed
from worker.matrices.interactions import Gathering, Interactions, gather_interactions
from worker.matrices.products import ProductFolding
from worker.matrices.sampled import PartialLog, Subset, count_likes, pairs_of
from worker.matrices.storage import BLOCK, places_of


@dataclass(frozen=True)
class Reading:
    """What every share needs to read its events."""

    dataset: Dataset
    item_ids: IdMap
    product_rows: Indices | None
    """As `Pool.rows`."""
    products: int
    uses_time: bool
    fresh_after: int | None

    @property
    def gathering(self) -> Gathering:
        return Gathering(self.dataset.meanings, self.uses_time, self.fresh_after)


@dataclass(frozen=True)
class Summary:
    """What some shares have read."""

    events: int
    types: Counter[str]
    has_times: bool
    seen_until: float
    item_users: Indices
    """As in `ProductFolding`."""
    pooled_workers: int
    """Those that reach the database through a pooler."""

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            self.events + other.events,
            self.types + other.types,
            self.has_times or other.has_times,
            max(self.seen_until, other.seen_until),
            self.item_users + other.item_users,
            self.pooled_workers + other.pooled_workers,
        )

    @property
    def type_names(self) -> tuple[str, ...]:
        return tuple(sorted({"", *self.types}))

    @property
    def type_counts(self) -> Indices:
        return np.array([self.types[name] for name in self.type_names])


class Share:
    """Some users' events. Call `assign`, `read`, `number_types` and `select` first. Users are numbered among all."""

    def __init__(self, host: Host) -> None:
        self.host = host
        self.first_user = 0
        self._user_ids = IdMap.of([])

    def check_access(self, moment: Moment) -> None:
        read_at(moment, self.host.address, lambda db, connection: None)

    def assign(self, first_user: int, user_ids: IdMap) -> None:
        self.first_user = first_user
        self._user_ids = user_ids

    def read(self, reading: Reading, moment: Moment, is_later: bool) -> Summary:
        """Read the events. If the moment `is_later` than the dataset's, those that were written since are left out."""
        self._meanings = reading.dataset.meanings
        by_product = ProductFolding(reading.product_rows)
        wanted = reading.gathering

        def folding(dataset: Dataset, scanned: ScannedEvents) -> FeedbackBatch:
            return by_product(dataset, scanned.at(scanned.revisions <= dataset.revision) if is_later else scanned)

        def scan(db: Database, connection: Connection) -> tuple[Interactions, bool]:
            # Workers that each held some of a pooler's sessions and waited for more could block each other.
            is_pooled = connection.connection.is_pooled
            with ExitStack() as stack:
                others = open_readers(db, connection, reading.dataset, 1 if is_pooled else thread_count(), stack)
                ids = self._user_ids.ids(), reading.item_ids.ids()
                also = ["revision"] if is_later else wanted.columns
                batches = scan_feedback(
                    connection, reading.dataset, *ids, also=also, other_readers=others, folding=folding
                )
                stack.enter_context(closing(batches))
                shape = len(self._user_ids), reading.products
                return gather_interactions(
                    batches, shape, wanted, self.host.storage, lambda _: self.host.check()
                ), is_pooled

        self._found, is_pooled = read_at(moment, self.host.address, scan)
        release_freed_memory()
        found = self._found
        types = Counter(dict(zip(found.log.type_names, found.log.type_counts.tolist(), strict=True)))
        return Summary(
            int(found.lengths.sum()), types, found.has_times, found.seen_until, by_product.item_users, is_pooled
        )

    def number_types(self, names: tuple[str, ...], counts: Indices) -> None:
        """Give the types the numbers that they have in all shares. Each scan has numbered them as it met them."""
        log = self._found.log
        codes = np.array([names.index(name) if name in names else 0 for name in log.type_names])
        types = self.host.storage.column(np.int32, usual=0)
        for start in range(0, len(log.types), BLOCK):
            types.add(codes[log.types[start : start + BLOCK]])
        columns = log.items, log.times, types.array(), log.weights, log.ratings
        log = PartialLog(log.starts, log.ends, *columns, names, rules_of(self._meanings, names), counts)
        self._found = replace(self._found, log=log)

    def sample(self, stride: int) -> SamplePart:
        """Return the events of the users whose numbers are multiples of `stride`."""
        return SamplePart.of(self._found, np.arange(-self.first_user % stride, len(self._user_ids), stride))

    def select(self, subset: Subset) -> Indices:
        """Make `data` this subset of the events, as the sample was made it. Return these users' positives by item."""
        storage = self.host.storage
        positives = self._found.positives
        log: EventLog = self._found.log.weighing(subset.meaning_weights)
        data = TrainingData(positives, Side.empty(positives.shape[0]), Side.empty(positives.shape[1]), events=log)
        if subset.before is not None:
            data = data_before(data, subset.before, storage)
        elif not np.array_equal(subset.meaning_weights, self._found.log.rules.meaning_weights):
            data = reweighed(data, log, storage)
        width = positives.shape[1]
        if len(held_out := subset.held_out[self._own(subset.held_out, width)] - self.first_user * width):
            users = np.unique(held_out // width)
            places = places_of(data.positives, users)[np.isin(pairs_of(data.positives, users), held_out)]
            data = replace(data, positives=storage.without_entries(data.positives, places))
        self.data = data
        release_freed_memory()
        return column_counts(data.positives)

    def user_counts(self) -> Indices:
        return np.diff(self.data.positives.indptr).astype(np.int32)

    def likes_by_group(self, users: Indices, groups: Labels) -> Sparse:
        own = self._own(users, 1)
        return count_likes(self.data.positives[users[own] - self.first_user], groups[own], int(groups.max()) + 1)

    def partition(self, settings: OneClassSettings) -> Partition:
        return Partition(self.data.positives, self.first_user, settings, self.host)

    def _own(self, pairs: Indices, width: int) -> slice:
        """Return the places of these users' among some rising pairs."""
        return slice(*pairs.searchsorted([self.first_user * width, (self.first_user + len(self._user_ids)) * width]))
