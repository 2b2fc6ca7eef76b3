"""When each item was first written, by which the strategy `new` ranks. It stays unknown for the items that exist."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("items", sa.Column("created_at", sa.Double()))
