"""How often an algorithm does worse on a random plant than holding the start, or claims a gain that it has not made."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from statistics import fmean, median
from typing import NamedTuple

from peaktrack_service.gain import Gain
from peaktrack_service.lab.contenders import InSession
from peaktrack_service.lab.gain_coverage import stated_gain
from peaktrack_service.lab.problems.random_plant import RandomPlant
from peaktrack_service.lab.runner import Case, play, prepare
from peaktrack_service.lab.workers import on_cores
from peaktrack_service.sessions.spec import Value

PROBLEM = "random-plant"
# In units of loss. Probing a plant that starts at its top has to cost something, so a little is not yet harm.
HARM = 0.1
LARGE_GAIN = 0.5
# Where holding loses less, a ratio to its loss says nothing.
ROOM_TO_GAIN = 0.2

LABELS = {
    "median_loss_ratio": f"median loss over holding's, where that is above {ROOM_TO_GAIN}",
    "total_loss_ratio": "total loss over holding's",
    "harmed_percent": f"% of plants harmed by over {HARM}",
    "worst_harm": "worst harm",
    "worst_violating_percent": "% of readings over a limit, on the worst plant",
    "missed_percent": "% of stated 90% gain intervals that miss the truth",
    "false_claim_percent": "% of plants without a gain where one is claimed",
    "unshown_percent": f"% of gains above {LARGE_GAIN} that are not shown",
}


class Outcome(NamedTuple):
    """One plant's means per reading, in units of loss. `stated` is the gain's 90% interval, if one was given."""

    seed: int
    loss: float
    holding_loss: float
    true_gain: float
    stated: tuple[float, float] | None
    violating_share: float
    traits: Mapping[str, Value]

    @property
    def harm(self) -> float:
        return self.loss - self.holding_loss

    @property
    def claims_gain(self) -> bool:
        return self.stated is not None and self.stated[0] > 0


def measure(case: Case, seed: int) -> Outcome:
    plant, contender = prepare(case, seed, keep_journal=True)
    assert isinstance(plant, RandomPlant)
    for _ in play(plant, contender):
        pass
    gain = stated_gain(contender) if isinstance(contender, InSession) else None
    stated = (gain.low / plant.reading_unit, gain.high / plant.reading_unit) if isinstance(gain, Gain) else None
    found = plant.measures()
    losses = found["mean_loss"], found["holding_loss"], found["true_gain"]
    return Outcome(seed, *losses, stated, found.get("violating_share", 0.0), plant.traits.unusual())


def outcomes(case: Case, seeds: Sequence[int], jobs: int | None = None) -> Generator[Outcome, None, None]:
    """In the order of the seeds, each as soon as it and all before it are done."""
    waiting, due = {}, 0
    with closing(on_cores(measure, [(case, seed) for seed in seeds], jobs)) as finished:
        for index, outcome in finished:
            waiting[index] = outcome
            while due in waiting:
                yield waiting.pop(due)
                due += 1


def summary(plants: Sequence[Outcome]) -> dict[str, float | None]:
    """The figures of `LABELS`. One is None if no plant is of the kind that it counts."""
    ratios = [one.loss / one.holding_loss for one in plants if one.holding_loss > ROOM_TO_GAIN]
    held = sum(one.holding_loss for one in plants)
    return {
        "median_loss_ratio": median(ratios) if ratios else None,
        "total_loss_ratio": sum(one.loss for one in plants) / held if held else None,
        "harmed_percent": _percent([one.harm > HARM for one in plants]),
        "worst_harm": max(0.0, *(one.harm for one in plants)),
        "worst_violating_percent": 100 * max(one.violating_share for one in plants),
        "missed_percent": _percent(
            [not one.stated[0] <= one.true_gain <= one.stated[1] for one in plants if one.stated]
        ),
        "false_claim_percent": _percent([one.claims_gain for one in plants if one.true_gain <= 0]),
        "unshown_percent": _percent([not one.claims_gain for one in plants if one.true_gain > LARGE_GAIN]),
    }


def _percent(facts: Sequence[bool]) -> float | None:
    return 100 * fmean(facts) if facts else None
