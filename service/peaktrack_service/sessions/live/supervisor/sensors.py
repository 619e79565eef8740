"""Whether the readings can be believed, and where the plant waits while they cannot."""

from msgspec import Struct, field

from peaktrack_service.sessions.live.supervisor.freeze import Freeze
from peaktrack_service.sessions.live.supervisor.rhythm import Rhythm
from peaktrack_service.sessions.live.supervisor.shutdown import Shutdown
from peaktrack_service.sessions.live.supervisor.terms import LASTING, Envelope, Sample
from peaktrack_service.sessions.spec import Values


class Sensors(Struct, omit_defaults=True):
    # Those that were out of their range in the last reading.
    invalid: list[str] = field(default_factory=list)
    # Readings in a row that failed or were invalid.
    unread: int = 0
    rhythm: Rhythm = field(default_factory=Rhythm)
    shutdown: Shutdown = field(default_factory=Shutdown)
    freeze: Freeze = field(default_factory=Freeze)

    @property
    def failing(self) -> bool:
        """A value that is only ever sampled may be missing for twice its usual gap."""
        return self.unread >= LASTING if self.invalid else self.rhythm.is_overdue(self.unread, LASTING)

    @property
    def gap(self) -> int:
        """The readings without a value between two that have one, as a rule."""
        return min(self.rhythm.gaps, default=0)

    @property
    def is_between_samples(self) -> bool:
        return self.gap > 0 and not self.failing

    def on_value(self) -> None:
        self.rhythm.on_measurement(self.unread)
        self.unread = 0

    @property
    def is_nudging(self) -> bool:
        return bool(self.freeze.nudge) and not (self.unread or self.shutdown.suspected)

    def see(self, envelope: Envelope, sample: Sample, still: bool, retreating: bool, witness: Values | None) -> str:
        """Return why the reading is not to be believed, if it is not. `still` and `witness` are as for `Freeze.see`."""
        self.invalid = envelope.invalid(sample)
        if self.invalid or sample.failed:
            self.unread += 1
        else:
            self.on_value()
        if self.invalid:
            return "invalid"
        if sample.value is not None:
            self.shutdown.see(sample, sample.value, still, retreating)
        if self.shutdown.suspected:
            return "off"
        if sample.sensors:
            self.freeze.see(sample, still, envelope.settling, witness)
        return "frozen" if self.freeze.doubted else ""

    def margins(self, envelope: Envelope, sample: Sample) -> dict[str, float]:
        """The margin to each limit. A sensor that stays out of range may be off its scale, so it can break a limit."""
        read, invalid = sample.constraints, envelope.invalid(sample)
        margins = {limit.name: limit.margin(read[limit.name]) for limit in envelope.limits if limit.name in read}
        return {name: each for name, each in margins.items() if name not in invalid or (self.failing and each < 0)}

    def waiting_point(self, good: Values) -> Values | None:
        """None if all is well. `good` is the last point that is known to be feasible."""
        if self.shutdown.suspected:
            return next(iter(self.shutdown.anchors), good)
        return good if self.invalid else self.freeze.waiting_point(good)

    def overrule(self) -> None:
        """The operator says that the plant runs and reads as it should."""
        self.shutdown.overrule()
        if self.freeze.suspects:
            self.freeze = Freeze()

    def forget_points(self) -> None:
        """No point that was good is to be gone back to."""
        self.shutdown.anchors, self.freeze.witness = [], None
