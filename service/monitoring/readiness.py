"""Whether this process can answer requests."""

from typing import Literal

from pydantic import BaseModel, Field

from store.domain.errors import UnavailableError
from store.snapshots.snapshot_store import SnapshotStore
from store.sql.schema import REVISION


class Readiness(BaseModel):
    status: Literal["ready"]
    redis: Literal["ok", "away", "unused"] = Field(description="Answers are the same without it.")


def check_ready(snapshots: SnapshotStore) -> Readiness:
    """Raise UnavailableError unless the database answers, and with the schema that this release uses."""
    found = [row[0] for row in snapshots.db.lookup("SELECT version_num FROM alembic_version", {})]
    if found != [REVISION]:
        raise UnavailableError(f"The database has schema {', '.join(found)} and this release needs {REVISION}.")
    if snapshots.redis is None:
        return Readiness(status="ready", redis="unused")
    return Readiness(status="ready", redis="ok" if snapshots.redis.is_reachable() else "away")
