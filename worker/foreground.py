"""Running one training job in the calling process, as `whyrec train` does."""

from contextlib import closing, suppress
from threading import Event

from store.domain.errors import ConflictError, WhyrecError
from store.domain.settings import Settings
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.datasets import get_dataset
from store.sql.schema import open_database
from store.training.jobs import JobRequest, cancel_job
from store.training.leases import LostClaimError, claim_new
from store.training.model_record import ModelRecord
from worker.jobs.heartbeat import Watcher
from worker.jobs.running import run_job


def train_here(settings: Settings, dataset_name: str, request: JobRequest, watcher: Watcher) -> ModelRecord:
    """Return the new model's record. A job that is interrupted is cancelled, so that no worker takes it up."""
    with closing(open_database(settings)) as db, closing(SnapshotStore(db, settings)) as snapshots:
        dataset = get_dataset(db, dataset_name)
        claim = claim_new(db, dataset, request, settings.lease_seconds)
        try:
            return run_job(snapshots, settings, claim, Event(), watcher).describe(get_dataset(db, dataset_name))
        except LostClaimError:
            raise ConflictError(f"Job {claim.job.id} was cancelled, or has gone to a worker.") from None
        except BaseException:
            with suppress(WhyrecError):
                cancel_job(db, dataset, claim.job.id)
            raise
