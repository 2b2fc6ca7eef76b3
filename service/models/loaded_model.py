"""One model version in memory. It holds only what training learned, and knows nothing of the dataset's state."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from service.state.costs import BLOCKS, lazy, spend
from solver.models.signals import TrainedModel
from solver.numerics.arrays import Matrix, Vector
from solver.scoring.vectors import QuantizedFactors, TopKIndex, distances
from store.snapshots.container import Buffer
from store.snapshots.format import Rows, Snapshot, read_snapshot
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import Dataset
from store.training.versions import Version


@dataclass(frozen=True)
class LoadedModel:
    """A snapshot, with its index for the search."""

    version: Version | None
    """None for what serves before the first training."""
    snapshot: Snapshot
    index: TopKIndex
    read_whole: Callable[[], Snapshot]
    """Returns the snapshot with its users' factors."""
    buffer: Buffer = field(default=b"", repr=False)

    @classmethod
    def load(cls, snapshots: SnapshotStore, dataset: Dataset, version: Version) -> "LoadedModel":
        buffer = snapshots.load(dataset, version)
        snapshot = read_snapshot(buffer)
        assert isinstance(snapshot, Snapshot)
        factors = snapshot.model.item_factors
        usual_length = snapshot.blend.usual_length
        codes = snapshots.derived(version, "codes-2", lambda: vars(QuantizedFactors.of(factors, usual_length)))
        index = TopKIndex(factors, QuantizedFactors(**codes), usual_length)
        return cls(version, snapshot, index, partial(snapshots.whole, version, snapshot), buffer)

    @property
    def size(self) -> int:
        return len(self.buffer) + self.index.size

    @property
    def revision(self) -> int:
        """That of the dataset which it was trained on."""
        return self.version.revision if self.version else 0

    @property
    def trained(self) -> TrainedModel:
        trained = self.snapshot.trained
        return replace(trained, trained_at=self.version.created_at.timestamp()) if self.version else trained

    @lazy
    def user_factors(self) -> Matrix:
        """The trained users' vectors. The first use may have to fetch them."""
        spend(BLOCKS if self.snapshot.users_part else 0)
        return self.read_whole().model.user_factors

    @property
    def has_fetched_users(self) -> bool:
        return self.snapshot.users_part is not None and "user_factors" in vars(self)

    @lazy
    def user_lengths(self) -> Vector:
        return distances(self.user_factors, self.origin(self.snapshot.users))

    def origin(self, side: Rows) -> Vector:
        """Where angles are measured from. A rating model's vectors all share the mean rating, which says nothing."""
        return side.groups.split.mean * float(self.snapshot.model.rating_range is not None)
