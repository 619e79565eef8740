"""A reading to and from its message."""

import sys

from peaktrack.v1 import records_pb2
from peaktrack.wire.values import write_params
from peaktrack_service.api.from_wire import params
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.sessions.limits import require_at_most

_MAPS_OF_VALUES = ("context", "applied", "extras")
# A descriptor makes its name anew each time.
_NAMES = {field: sys.intern(field.name) for field in records_pb2.Outcome.DESCRIPTOR.fields}


def read(message: records_pb2.Outcome) -> Outcome:
    outcome = Outcome()
    for field, content in message.ListFields():
        name = _NAMES[field]
        if name in _MAPS_OF_VALUES:
            content = params(content, name)
        elif name == "constraints":
            require_at_most(len(content), limits.CONSTRAINTS, "constraints", "give only the session's own")
            content = dict(sorted(content.items()))
        setattr(outcome, name, content)
    return outcome


def write(target: records_pb2.Outcome, outcome: Outcome) -> None:
    if outcome.value is not None:
        target.value = outcome.value
    elif outcome.failure is not None:
        target.failure = outcome.failure
    else:
        target.infeasible = True
    if outcome.constraints:
        target.constraints.update(outcome.constraints)
    for name in _MAPS_OF_VALUES:
        if content := getattr(outcome, name):
            write_params(getattr(target, name), content.items())
