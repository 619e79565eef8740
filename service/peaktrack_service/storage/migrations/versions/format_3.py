"""Format 3: amendments, new fields in specs and entries, and a ledger for each mode in snapshots."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    """No row changes, as the new fields have defaults."""
    op.create_table(
        "peaktrack_amendments",
        sa.Column("session_id", sa.BigInteger, sa.ForeignKey("peaktrack_sessions.id"), primary_key=True),
        sa.Column("candidate_id", sa.BigInteger, primary_key=True),
        sa.Column("seq", sa.BigInteger, primary_key=True),
        sqlite_with_rowid=False,
    )
