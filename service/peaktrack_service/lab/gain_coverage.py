"""Whether the gain's interval holds the truth: the mean difference from a twin plant that is held at `start`."""

from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple

from peaktrack.errors import InvalidArgument
from peaktrack_service.gain import Gain, Untold
from peaktrack_service.gain.estimator import estimate
from peaktrack_service.gain.record import Stretch
from peaktrack_service.lab.contenders import InSession
from peaktrack_service.lab.problems import registry
from peaktrack_service.lab.problems.base import Problem
from peaktrack_service.sessions.spec import Value


class Check(NamedTuple):
    true: float
    found: Gain | Untold


def plant_for(problem: str, seed: int, settings: Mapping[str, Value]) -> Problem:
    plant = registry.make(problem, seed, settings)
    if not plant.live or plant.start is None:
        raise InvalidArgument(f"problem {problem!r} is no live plant with a start: choose one like reactor")
    return plant


def check(problem: str, seed: int, settings: Mapping[str, Value], trial_share: float = 0.0) -> Check:
    plant, twin = (plant_for(problem, seed, settings) for _ in range(2))
    assert twin.start is not None
    contender = InSession(plant, seed, "auto", {}, keep_journal=True, trial_share=trial_share)
    session, differences = contender.driver.session, []
    for _ in range(plant.evaluations):
        [candidate] = contender.ask(1, plant.context())
        # Reading the conditions may draw random numbers, and the twin must keep in step.
        twin.context()
        value, held = plant.measure(candidate.values), twin.measure(twin.start)
        contender.tell(candidate, value, plant.measured_constraints)
        if value is not None and held is not None:
            differences.append(session.sign * (value - held))
    if not differences:
        raise InvalidArgument(f"problem {problem!r} has no value at its start, so it has no true gain")
    return Check(fmean(differences), stated_gain(contender))


def stated_gain(contender: InSession) -> Gain | Untold:
    """Over the whole life of a session that keeps its journal."""
    session = contender.driver.session
    everything = range(1, session.ledger.evaluations + 1)
    return estimate(session.spec, session.spec, [Stretch(contender.driver.journal)], everything)


def summary(checks: Sequence[Check]) -> dict[str, float | None]:
    """`estimate` and `width` are medians, as shares of the true gain. A run that was not told has not `held`."""
    told = [(true, found) for true, found in checks if isinstance(found, Gain)]
    shares = [(found.mean / true, (found.high - found.low) / abs(true)) for true, found in told if true]
    return {
        "runs": len(checks),
        "told": len(told),
        "by_trial": sum(found.method == "trial" for _, found in told),
        "held": sum(found.low <= true <= found.high for true, found in told),
        "true_gain": fmean(check.true for check in checks),
        "estimate": median(share for share, _ in shares) if shares else None,
        "width": median(width for _, width in shares) if shares else None,
    }
