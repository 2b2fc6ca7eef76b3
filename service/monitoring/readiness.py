"""Whether this process can answer requests."""

from typing import Literal

from pydantic import BaseModel, Field

from store.errors import UnavailableError
from store.snapshots.library import Library
from store.sql.schema import REVISION


class Readiness(BaseModel):
    status: Literal["ready"]
    redis: Literal["ok", "away", "unused"] = Field(description="Answers are the same without it.")


def check_ready(library: Library) -> Readiness:
    """Raise UnavailableError unless the database answers, and with the schema that this release uses."""
    found = [row[0] for row in library.db.lookup("SELECT version_num FROM alembic_version", {})]
    if found != [REVISION]:
        raise UnavailableError(f"The database has schema {', '.join(found)} and this release needs {REVISION}.")
    if library.redis is None:
        return Readiness(status="ready", redis="unused")
    return Readiness(status="ready", redis="ok" if library.redis.is_reachable() else "away")
