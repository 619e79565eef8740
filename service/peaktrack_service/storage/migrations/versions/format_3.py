"""Format 3: a candidate's toss, and a ledger for each mode in snapshots."""

revision = "3"
down_revision = "2"


def upgrade() -> None:
    """No table or row changes. The new number keeps out earlier releases, which would pass over the new fields."""
