"""Keeping a model's counts of each item's users true when a user is ignored after training, or no longer is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from service.models.loaded_model import LoadedModel
from service.state.background import declare_bulk, paced
from service.state.catalogue import Catalogue
from solver.models.signals import TrainedModel
from solver.models.trend import TrendSignal
from store.domain.feedback import fold, rules_of
from store.reading.ranges import RangeReader
from store.sql.database import Database
from store.sql.datasets import Dataset, dataset_by_id
from store.sql.ignored_users import changed_flags

BULK_USERS = 100


@dataclass(frozen=True)
class Popularity:
    """Which users a trained model's counts include. At first they are those that it was trained on."""

    revision: int
    """The flags are taken in up to this one."""
    is_counted: Mapping[str, bool] = field(default_factory=dict)

    def corrected(
        self, db: Database, dataset: Dataset, loaded: LoadedModel, trained: TrainedModel, catalogue: Catalogue
    ) -> tuple[TrainedModel, "Popularity"]:
        """Return the model with the counts that training would have found, had the flags been as they are now."""
        if self.revision >= dataset.ignored_revision:
            return trained, self
        size = len(trained.item_counts)
        counts = np.zeros(size, np.int32)
        untimed = np.zeros(size, np.int32)
        users = trained.users
        with db.read(slow=True) as connection:
            dataset = dataset_by_id(connection, dataset.id)
            flags = changed_flags(connection, dataset, self.revision)
            user_ids = [
                user_id for user_id, ignored in paced(flags.items()) if ignored == self._counts(loaded, user_id)
            ]
            if len(user_ids) > BULK_USERS:
                declare_bulk()
            reader = RangeReader(dataset, user_ids, catalogue.ids[: len(catalogue)], ["revision"])
            for row, user_id in paced(enumerate(user_ids)):
                scanned = reader.read(connection, range(row, row + 1))
                rows = trained.binding.rows_of(catalogue.products.of(scanned.events.pairs % len(catalogue)))
                events = scanned.events._replace(pairs=rows).at((scanned.revisions <= loaded.revision) & (rows >= 0))
                feedback = fold(events, rules_of(dataset.meanings, scanned.type_names))
                liked = feedback.pairs[feedback.weights > 0]
                timed = events.pairs[(feedback.event_strengths > 0) & ~np.isnan(events.times)]
                sign = -1 if flags[user_id] else 1
                counts[liked] += sign
                untimed[np.setdiff1d(liked, timed)] += sign
                users += sign * bool(len(liked))
        arrays = dict(trained.blend.arrays)
        if trend := arrays.get(TrendSignal.name):
            arrays[TrendSignal.name] = {**trend, "untimed_counts": (trend["untimed_counts"] + untimed).clip(0)}
        blend = replace(trained.blend, arrays=arrays)
        trained = replace(trained, item_counts=(trained.item_counts + counts).clip(0), users=users, blend=blend)
        return trained, Popularity(
            dataset.revision, {**self.is_counted, **{name: not flags[name] for name in user_ids}}
        )

    def _counts(self, loaded: LoadedModel, user_id: str) -> bool:
        return self.is_counted.get(user_id, loaded.snapshot.users.ids.row_of(user_id) >= 0)
