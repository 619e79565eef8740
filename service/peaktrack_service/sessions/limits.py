"""Limits on what one session may hold, set well above real use."""

from peaktrack.errors import ResourceExhausted

NAME_LENGTH = 256
TEXT_LENGTH = 65_536
PARAMETERS = 1000
CHOICES = 10_000
RANGES = 100
CONSTRAINTS = 100
RULES = 100
RULED_PARAMETERS = 100
CONTEXT = 100
# Distinct texts of one condition.
TEXTS = 1000
# The longest `min_hold` and `warm_up`, in readings.
WAIT = 1_000_000
# Distinct names of extras in one session.
EXTRAS = 100
SPEC_BYTES = 1 << 20
BATCH = 10_000
PENDING = 50_000
# A wide space lowers the two counts above, so that a message and a snapshot stay small.
BATCH_BYTES = 24 << 20
PENDING_BYTES = 96 << 20


def require_at_most(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise ResourceExhausted(f"{what}: {count:,} is over the limit of {limit:,}; {remedy}")
