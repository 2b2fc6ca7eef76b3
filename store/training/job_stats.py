"""Jobs, models and events over all datasets, as the metrics show them."""

from sqlalchemy import func, select

from store.sql.database import Database, now
from store.sql.tables import datasets, jobs, models
from store.training.jobs import Status


def active_model_ages(db: Database) -> dict[str, float]:
    """Return the age in seconds of each active model, by dataset name."""
    active = (models.c.dataset_id == datasets.c.id) & (models.c.version == datasets.c.active_model)
    with db.read() as connection:
        query = select(datasets.c.name, now(connection) - models.c.created_at).where(active)
        return {name: float(age) for name, age in connection.execute(query)}


def event_ages(db: Database) -> dict[str, float]:
    """Return the seconds since an event was last written, by dataset name, for those that have any."""
    written_at = func.coalesce(datasets.c.event_written_at, datasets.c.changed_at)
    with db.read() as connection:
        query = select(datasets.c.name, now(connection) - written_at).where(datasets.c.events_written > 0)
        return {name: float(age) for name, age in connection.execute(query)}


def count_jobs(db: Database) -> dict[tuple[str, str], int]:
    """Count jobs by dataset name and status. Zeros are included, so that a first failure shows as a rise."""
    key = (datasets.c.name, jobs.c.status)
    query = select(*key, func.count()).outerjoin_from(datasets, jobs, jobs.c.dataset_id == datasets.c.id).group_by(*key)
    with db.read() as connection:
        counts = {(name, status): count for name, status, count in connection.execute(query)}
    return {(name, status.value): counts.get((name, status.value), 0) for name, _ in counts for status in Status}
