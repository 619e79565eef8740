"""The timetable of Hendtlass's "The Particle Swarm Algorithm": 19 classes, 4 groups, 4 rooms and 6 periods.

The chapter does not say how it counts violations. We count each booking of a room or a group beyond its first in a
period. With `repair`, its local heuristic is applied to each `wave-best` candidate and to the best point at the end.
The result counts towards the error, but costs no evaluation and is not told.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from peaktrack_service.lab.problems.base import Point, Preset
from peaktrack_service.lab.problems.functions import Static, StaticSettings
from peaktrack_service.optimizers.options import option
from peaktrack_service.sessions.spec import IntParameter, Parameter

PERIODS = 6
# The chapter's local heuristic starts so many times from one timetable, and tries so many moves each time.
_REPAIRS, _MOVES = 20, 50


class Lesson(NamedTuple):
    first_room: int
    last_room: int
    groups: tuple[int, ...]


# Each group has three classes in rooms 1 to 3 and one in room 4. The last three classes are shared.
LESSONS = [Lesson(*rooms, (group,)) for group in (1, 2, 3, 4) for rooms in ((1, 3), (1, 3), (1, 3), (4, 4))]
LESSONS += [Lesson(1, 3, (1, 2)), Lesson(1, 3, (3, 4)), Lesson(1, 1, (1, 2, 3, 4))]
_ATTENDANCES = [(index, group) for index, lesson in enumerate(LESSONS) for group in lesson.groups]


@dataclass(frozen=True)
class TimetableSettings(StaticSettings):
    repair: bool = option(False, "Apply the local heuristic to each wave's best, and to the best point at the end")


def clashing(point: Point) -> list[int]:
    """The classes that share a room or a group with another in their period."""
    bookings = [
        [(period, "room", room), *((period, "group", group) for group in lesson.groups)]
        for period, room, lesson in zip(point[::2], point[1::2], LESSONS, strict=True)
    ]
    counts = Counter(booking for own in bookings for booking in own)
    return [index for index, own in enumerate(bookings) if any(counts[booking] > 1 for booking in own)]


class Timetable(Static):
    """The error is the number of violations: each booking of a room or a group beyond its first in a period."""

    settings_model = TimetableSettings
    progress = (*Static.progress, "rng", "_best", "_waves")

    def __init__(self, settings: TimetableSettings, seed: int) -> None:
        parameters: list[Parameter] = []
        for number, (first, last, _) in enumerate(LESSONS, 1):
            parameters.append(IntParameter(f"period{number}", 1, PERIODS, wrap=True))
            parameters.append(IntParameter(f"room{number}", first, last, wrap=first < last))
        super().__init__(parameters, settings, seed)
        self._repair = settings.repair
        self._best: Point = []
        self._waves = 0

    def measure(self, point: Point) -> float | None:
        before = self.error
        reading = super().measure(point)
        if self.error < before:
            self._best = point
        if self.count == self.evaluations:
            self._improve(self._best)
        return reading

    def refine(self, point: Point) -> None:
        self._waves += 1
        self._improve(point)

    def measures(self) -> dict[str, float]:
        return super().measures() | {"waves_offered": self._waves}

    def _improve(self, point: Point) -> None:
        """As in the chapter, the heuristic's trials are not evaluations, and the contender never hears of them."""
        if self._repair:
            self.error = min(self.error, *(self._repaired(point) for _ in range(_REPAIRS)))
            self.end_if_solved()

    def _repaired(self, point: Point) -> float:
        """The violations left after random moves of clashing classes, each of which is kept only if it helps."""
        violations, culprits = self.value(point), clashing(point)
        for _ in range(_MOVES):
            if not culprits:
                break
            index = culprits[self.rng.integers(len(culprits))]
            rooms = range(LESSONS[index].first_room, LESSONS[index].last_room + 1)
            slots = [(period, room) for period in range(1, PERIODS + 1) for room in rooms]
            slots.remove((point[2 * index], point[2 * index + 1]))
            moved = [*point[: 2 * index], *slots[self.rng.integers(len(slots))], *point[2 * index + 2 :]]
            if (left := self.value(moved)) < violations:
                point, violations, culprits = moved, left, clashing(moved)
        return violations

    def value(self, point: Point) -> float:
        periods = point[::2]
        rooms = set(zip(periods, point[1::2], strict=True))
        groups = {(periods[index], group) for index, group in _ATTENDANCES}
        return float(len(LESSONS) - len(rooms) + len(_ATTENDANCES) - len(groups))


PROBLEMS = {
    "timetable": Preset(Timetable, "Hendtlass's timetable: 19 classes on 38 whole-number axes", {"tolerance": 0.0}),
}
