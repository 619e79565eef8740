"""Notices that a plant is off: its readings collapse to zero, where they have never been."""

from msgspec import Struct, field

from peaktrack_service.sessions.live.supervisor.terms import DEAD_TIME, LASTING, SETTLING, VALUE, Sample
from peaktrack_service.sessions.spec import Values

# Levels are taken from blocks of readings, less the wildest at each end. Two blocks outlast the dead time.
_BLOCK, _TRIMMED = DEAD_TIME // 2 + 1, 2
# The first block is short, so that a plant that stops soon after the session starts is noticed too.
_FIRST_BLOCK = 2 * _TRIMMED + 3
# Collapsed, as a share of the lowest level so far. No load takes the value so low; a constraint only has to agree.
_VALUE_COLLAPSED, _CONSTRAINT_COLLAPSED = 0.05, 0.5
# The value alone must be noise about zero for this many readings.
_DARK_READINGS = 4
# Collapses that end before their alarm: after more than two within about 500 readings, zero is an ordinary reading.
_DIPS_ALLOWED, _DIP_MEMORY = 2, 500


class Shutdown(Struct, omit_defaults=True):
    """It may be the point that is dark, and not the plant. So the plant is held where it last read well."""

    block: list[dict[str, float]] = field(default_factory=list)
    # The lowest level of each sensor. The last full block is kept apart, as a plant runs down with a lag.
    floors: dict[str, float] = field(default_factory=dict)
    latest: dict[str, float] = field(default_factory=dict)
    # The points at which the last three blocks began.
    anchors: list[Values] = field(default_factory=list)
    # The latest values, while they have collapsed.
    dark: list[float] = field(default_factory=list)
    # While the plant seems off: the readings that are still to come at its anchor before the alarm.
    patience: int | None = None
    dips: float = 0.0
    restarting: int = 0

    @property
    def suspected(self) -> bool:
        return self.patience is not None

    @property
    def certain(self) -> bool:
        return self.patience is not None and self.patience <= 0

    def see(self, sample: Sample, value: float, still: bool, retreating: bool) -> None:
        if abs(value) >= _VALUE_COLLAPSED * self.floors.get(VALUE, 0.0):
            self.dips = self.dips * (1 - 1 / _DIP_MEMORY) + (self.suspected and not self.certain)
            self.dark, self.patience = [], None
            if self.dips > _DIPS_ALLOWED:
                self.floors[VALUE] = 0.0
        elif self.patience is not None:
            self.patience -= still
        else:
            self.dark = [*self.dark[1 - LASTING :], value]
            levels = [
                abs(read) / floor for name, read in sample.constraints.items() if (floor := self.floors.get(name))
            ]
            if levels and max(levels) < _CONSTRAINT_COLLAPSED:
                self.patience = LASTING
            elif len(self.dark) >= _DARK_READINGS and min(self.dark) <= 0 <= max(self.dark) and not retreating:
                self.patience = SETTLING
        if self.suspected:
            # The way down and the way back up are no levels of a running plant.
            self.block, self.latest, self.restarting = [], {}, SETTLING
        elif self.restarting:
            self.restarting -= 1
        else:
            self._learn(sample)

    def overrule(self) -> None:
        """The operator says that the plant runs, so if it reads zero, that is ordinary."""
        if self.suspected:
            self.floors[VALUE], self.patience = 0.0, None

    def _learn(self, sample: Sample) -> None:
        if not self.block:
            self.anchors = [*self.anchors[-2:], sample.point]
        self.block.append(sample.sensors)
        if len(self.block) == (_BLOCK if self.floors else _FIRST_BLOCK):
            self.floors |= {name: min(level, self.floors.get(name, level)) for name, level in self.latest.items()}
            names = dict.fromkeys(name for readings in self.block for name in readings)
            self.latest = {name: _level([read[name] for read in self.block if name in read]) for name in names}
            self.block, self.floors = [], self.floors or dict(self.latest)


def _level(readings: list[float]) -> float:
    """How far the readings keep from zero."""
    kept = sorted(readings)[_TRIMMED:-_TRIMMED] or sorted(readings)
    return max(kept[0], -kept[-1], 0.0)
