"""The schema. A change here needs a migration, and a test holds the two together."""

from typing import Any

from sqlalchemy import BigInteger, Column, Double, ForeignKey, Index, Integer, LargeBinary, MetaData, Table, Text, text

# The latest migration's revision, which the database keeps in this table.
FORMAT_VERSION = 3
VERSION_TABLE = "peaktrack_version"

metadata = MetaData()


def _session_key() -> Column[Any]:
    return Column("session_id", BigInteger, ForeignKey("peaktrack_sessions.id"), primary_key=True)


# The `created` of a session without a name whose rows are being removed. Nothing can be appended to it.
CONDEMNED = -1.0
# The `number` of the interim snapshot.
INTERIM = 0
# That of the snapshot with which a pruned record begins. Unlike the others, it cannot be made again.
BEGINNING = -1

# An id is never used again, so a server that caches a deleted session cannot append to its successor.
sessions = Table(
    "peaktrack_sessions",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    # NULL while the session is a draft or is being deleted, so that nobody can see it.
    Column("name", Text, unique=True),
    Column("spec", LargeBinary, nullable=False),
    Column("created", Double, nullable=False),
    Column("request_id", Text),
    # The journal's rows up to this one have been pruned, whether or not they have been deleted yet.
    Column("pruned", BigInteger, nullable=False, server_default="0"),
    sqlite_autoincrement=True,
)

# One row a call. `time`, `evaluations` and `last_id` never fall, so each can be found by bisection, without an index.
journal = Table(
    "peaktrack_journal",
    metadata,
    _session_key(),
    Column("seq", BigInteger, primary_key=True),
    Column("time", Double, nullable=False),
    Column("evaluations", BigInteger, nullable=False),
    Column("last_id", BigInteger, nullable=False),
    Column("results", Integer, nullable=False),
    Column("request_id", Text),
    Column("entry", LargeBinary, nullable=False),
    Index(
        "peaktrack_journal_request",
        "session_id",
        "request_id",
        unique=True,
        sqlite_where=text("request_id IS NOT NULL"),
        postgresql_where=text("request_id IS NOT NULL"),
    ),
    sqlite_with_rowid=False,
)

# Where a result is, if it was told long after its candidate was issued. Others are found near their candidate.
distant_results = Table(
    "peaktrack_distant_results",
    metadata,
    _session_key(),
    Column("candidate_id", BigInteger, primary_key=True),
    Column("seq", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# A copy of the journal's changes, so that listing them scans nothing.
changes = Table(
    "peaktrack_changes",
    metadata,
    _session_key(),
    Column("number", BigInteger, primary_key=True),
    Column("evaluation", BigInteger, nullable=False),
    Column("change", LargeBinary, nullable=False),
    sqlite_with_rowid=False,
)

# The journal's rows that hold an operator's action, an alarm or a new state.
events = Table(
    "peaktrack_events",
    metadata,
    _session_key(),
    Column("seq", BigInteger, primary_key=True),
    sqlite_with_rowid=False,
)

# A copy of the journal's updates, so that the present spec is known without opening the session.
revisions = Table(
    "peaktrack_revisions",
    metadata,
    _session_key(),
    Column("seq", BigInteger, primary_key=True),
    Column("revision", LargeBinary, nullable=False),
)

# The journal's rows that take a result back.
retractions = Table(
    "peaktrack_retractions",
    metadata,
    _session_key(),
    Column("candidate_id", BigInteger, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    sqlite_with_rowid=False,
)

# The journal's rows that add to an earlier result.
amendments = Table(
    "peaktrack_amendments",
    metadata,
    _session_key(),
    Column("candidate_id", BigInteger, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    sqlite_with_rowid=False,
)

# The journal's rows that hold imported results, with the span of their own times. NULL for results that have none.
imports = Table(
    "peaktrack_imports",
    metadata,
    _session_key(),
    Column("seq", BigInteger, primary_key=True),
    Column("earliest", Double),
    Column("latest", Double),
    sqlite_with_rowid=False,
)

# What the gain and the algorithm still need of the pruned rows. See `storage.excerpts`.
excerpts = Table(
    "peaktrack_excerpts",
    metadata,
    _session_key(),
    Column("block", BigInteger, primary_key=True),
    Column("excerpt", LargeBinary, nullable=False),
)

# The state after journal row `seq`. `number` counts checkpoints, and older ones are thinned out. See also `INTERIM`.
snapshots = Table(
    "peaktrack_snapshots",
    metadata,
    _session_key(),
    Column("number", BigInteger, primary_key=True),
    Column("seq", BigInteger, nullable=False),
    Column("state", LargeBinary, nullable=False),
)

# A summary of the rows between one checkpoint and the next, for drawing a long history.
digests = Table(
    "peaktrack_digests",
    metadata,
    _session_key(),
    Column("seq", BigInteger, primary_key=True),
    Column("evaluations", BigInteger, nullable=False),
    Column("digest", LargeBinary, nullable=False),
)

# Recent deletions, so that a retried one succeeds again and spares a new session of the same name.
deletions = Table(
    "peaktrack_deletions",
    metadata,
    Column("request_id", Text, primary_key=True),
    Column("time", Double, nullable=False),
)

_LISTS_OF_ROWS = (imports, amendments, retractions, revisions, events, changes, distant_results)
SESSION_PARTS = (excerpts, digests, snapshots, *_LISTS_OF_ROWS, journal)
