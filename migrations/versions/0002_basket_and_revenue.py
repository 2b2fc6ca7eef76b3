"""An interaction may name its basket and its revenue."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # Nullable columns with no default, which both databases add without rewriting the table.
    op.add_column("interactions", sa.Column("basket_id", sa.Text().with_variant(sa.Text(collation="C"), "postgresql")))
    op.add_column("interactions", sa.Column("revenue", sa.Double()))
