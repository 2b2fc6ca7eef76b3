"""The tables of jobs, and of the models that they make."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    true,
)

from store.sql.tables.columns import key, metadata, required

jobs = Table(
    "jobs",
    metadata,
    Column("id", Integer, primary_key=True),
    required("dataset_id", Integer),
    required("model", Text),
    required("params", Text),
    Column("tune", Boolean),
    required("trigger", Text),
    required("status", Text),
    Column("stage", Text),
    required("progress", Double),
    # Rises with every claim, and fences off the workers of earlier ones.
    required("attempt", Integer),
    required("lapses", Integer),
    Column("lease_until", Double),
    Column("model_version", Integer),
    Column("error", Text),
    required("created_at", Double),
    Column("started_at", Double),
    Column("finished_at", Double),
    # False once a rollback has come after it was queued.
    Column("activates", Boolean, nullable=False, server_default=true()),
    Index("jobs_by_status", "status"),
    Index("jobs_by_dataset", "dataset_id", "id"),
    sqlite_autoincrement=True,
)

models = Table(
    "models",
    metadata,
    key("dataset_id", Integer),
    key("version", Integer),
    required("model", Text),
    required("record", Text),
    required("revision", BigInteger),
    required("job_id", Integer),
    required("attempt", Integer),
    required("checksum", Text),
    required("size", BigInteger),
    required("chunks", Integer),
    required("created_at", Double),
    # When a user whom the snapshot may hold was first deleted.
    Column("tainted_at", Double),
)

snapshot_chunks = Table(
    "snapshot_chunks",
    metadata,
    key("dataset_id", Integer),
    key("job_id", Integer),
    key("attempt", Integer),
    key("position", Integer),
    required("data", LargeBinary),
)

# A model that is about to be activated, and the API processes that are still loading it.
staged_models = Table(
    "staged_models",
    metadata,
    key("dataset_id", Integer),
    key("ticket", Text),
    required("version", Text),
    required("expires_at", Double),
)

staged_loads = Table("staged_loads", metadata, key("dataset_id", Integer), key("ticket", Text), key("process", Text))
