"""Chooses between the trial and the model, and says so where neither can tell."""

from collections.abc import Container, Sequence

import numpy as np

from peaktrack_service.gain import modelled, trialled
from peaktrack_service.gain.estimate import Gain, Untold
from peaktrack_service.gain.randomized import without_followers
from peaktrack_service.gain.record import Record, Stretch, record_of
from peaktrack_service.sessions.space import Space, widened
from peaktrack_service.sessions.spec import Spec

# Fewer may all have been taken before the first move showed.
FEWEST_READINGS = 50


def estimate(
    first_spec: Spec, spec: Spec, stretches: Sequence[Stretch], evaluations: range, retracted: Container[int] = ()
) -> Gain | Untold:
    """`first_spec` is the spec as it was created. Its bounds hold `start`, which an update may have left outside."""
    if spec.mode != "live":
        return Untold("only a live session has a gain, and this one searches")
    space = Space(widened(first_spec.parameters, spec.parameters))
    record = record_of(spec, space, stretches, evaluations, retracted)
    if spec.start is None and not record.has_baselines:
        return Untold("the session has no start or baseline to compare with")
    count = int(record.counted.sum())
    if count < FEWEST_READINGS:
        return Untold(f"it takes {FEWEST_READINGS} readings, and there are {count}")
    record = without_followers(record, space.domain())
    by_trial = trialled.gain(record)
    found = by_trial or modelled.gain(record, space.domain(), spec.resolved_options)
    if isinstance(found, Untold):
        return found
    mean, low, high, baseline, measured = found
    baseline = baseline if spec.goal == "maximize" else -baseline
    readings = _readings_in_range(record, evaluations, in_stretches=sum(each.sampled for each in stretches) > 1)
    totals = (mean * readings, low * readings, high * readings)
    return Gain(mean, low, high, "trial" if by_trial else "model", count, baseline, measured, *totals)


def _readings_in_range(record: Record, evaluations: range, in_stretches: bool) -> float:
    """Where only stretches were read, the evaluations between them are taken to count as often as theirs do."""
    if not in_stretches:
        return float(record.counted.sum())
    read = np.unique(record.evaluation[record.sampled & (record.evaluation >= evaluations.start)])
    spanned = evaluations.stop - max(evaluations.start, record.evaluation[0])
    return float(record.counted.sum() * spanned / len(read))
