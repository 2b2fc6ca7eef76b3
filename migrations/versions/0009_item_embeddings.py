"""The items' embeddings. It only adds tables, so it waits for no lock, and earlier servers go on working."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

_NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "item_embeddings",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("item_id", _NAME, primary_key=True),
        sa.Column("model", sa.BigInteger(), nullable=False),
        sa.Column("text", sa.BigInteger(), nullable=False),
        sa.Column("vector", sa.LargeBinary()),
        sa.Column("serial", sa.BigInteger(), nullable=False),
    )
    op.create_index("item_embeddings_by_serial", "item_embeddings", ["dataset_id", "serial"])
    op.create_table(
        "embedding_progress",
        sa.Column("dataset_id", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("item_id", _NAME),
        sa.Column("serial", sa.BigInteger(), nullable=False),
        sa.Column("lease_until", sa.Double(), nullable=False),
        sa.Column("error", sa.Text()),
    )
