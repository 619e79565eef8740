"""Chooses between the trial and the model, and says so where neither can tell."""

from collections.abc import Container, Iterable

from peaktrack_service.gain import modelled, trialled
from peaktrack_service.gain.estimate import Gain, Untold
from peaktrack_service.gain.record import Stretch, record_of
from peaktrack_service.sessions.space import Space, widened
from peaktrack_service.sessions.spec import Spec

# Fewer may all have been taken before the first move showed.
FEWEST_READINGS = 50


def estimate(
    first_spec: Spec, spec: Spec, stretches: Iterable[Stretch], evaluations: range, retracted: Container[int] = ()
) -> Gain | Untold:
    """`first_spec` is the spec as it was created. Its bounds hold `start`, which an update may have left outside."""
    if spec.mode != "live":
        return Untold("only a live session has a gain, and this one searches")
    if spec.start is None:
        return Untold("the session has no start to compare with")
    space = Space(widened(first_spec.parameters, spec.parameters))
    start = space.encode(space.check(spec.start, "start"))
    record = record_of(spec, space, stretches, evaluations, retracted)
    count = int(record.counted.sum())
    if count < FEWEST_READINGS:
        return Untold(f"it takes {FEWEST_READINGS} readings, and there are {count}")
    measured = trialled.gain(record)
    found = measured or modelled.gain(record, space.domain(), start, spec.resolved_options)
    if isinstance(found, Untold):
        return found
    baseline = found.baseline if spec.goal == "maximize" else -found.baseline
    return Gain(found.mean, found.low, found.high, "trial" if measured else "model", count, baseline)
