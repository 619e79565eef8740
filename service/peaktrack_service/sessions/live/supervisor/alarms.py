"""What the operator is to be told. Each alarm stands for as long as its condition holds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from peaktrack.errors import shown
from peaktrack_service.sessions.journal.records import ActiveAlarm
from peaktrack_service.sessions.live.supervisor.supervisor import DEBT_ALLOWED, Supervisor
from peaktrack_service.sessions.live.supervisor.terms import LASTING, VALUE

# Feasible readings in a row that end the alarm for a violation, so that noise at the limit does not make it chatter.
_CALM = 3


def standing(
    supervisor: Supervisor, parameters: Sequence[str], raised: Mapping[str, ActiveAlarm]
) -> Iterator[tuple[str, str]]:
    """Each alarm's kind and message, given those that were `raised`."""
    retreat, sensors = None if supervisor.stopped_since else supervisor.retreat, supervisor.sensors
    lasting = retreat and not retreat.calm and (retreat.violations >= LASTING or retreat.is_late or supervisor.manual)
    if retreat and "violation" in raised and retreat.calm < _CALM and not supervisor.broken:
        yield "violation", raised["violation"].message
    elif lasting or (retreat and "violation" in raised and retreat.calm < _CALM):
        limits = sorted(name for name in supervisor.broken if name != VALUE)
        cause = f"the limit on {_named(limits)} is broken" if limits else "the plant is at an infeasible point"
        yield "violation", f"{cause}: check the process, and that the actuators follow"
    if retreat and retreat.search:
        yield (
            "no-safe-point",
            "the safe point violates too, so a feasible one is searched for: check the process, and update `safe`",
        )
    if supervisor.debt > DEBT_ALLOWED / (2 if "repeated-violations" in raised else 1):
        yield (
            "repeated-violations",
            "the algorithm keeps breaking a limit, and is made to wait: measure the constraint or narrow the bounds",
        )
    if supervisor.displaced:
        yield (
            "moved-in-pause",
            "a violation forced the paused plant from its point: check the process, then pause again or resume",
        )
    if supervisor.off:
        return
    if stuck := [parameters[index] for index in supervisor.actuators.stuck]:
        yield "stuck", f"{_named(stuck)} does not follow its setpoint: check the actuator and its readback"
    if sensors.shutdown.certain:
        yield "off", "the readings have fallen to zero: check that the plant runs, and if it does, report it on"
    if frozen := sensors.freeze.frozen:
        yield "frozen", f"the reading of {_named(frozen)} no longer changes: check the sensor and its link"
    if sensors.freeze.flat:
        yield (
            "no-response",
            "no move has changed any reading yet: check the actuators, and that the right tags are read",
        )
    if sensors.failing:
        if sensors.invalid:
            yield "invalid", f"{_named(sensors.invalid)} is outside its valid range: check the plant and the sensor"
        else:
            yield "no-readings", "every reading fails: check the reasons in the history"
    if supervisor.ground.overdue:
        missing = _named(supervisor.ground.missing)
        yield "unmeasured", f"{missing} is not being measured: check the sensor, and tell it with the value"


def _named(sensors: Iterable[str]) -> str:
    return " and ".join("the value" if name == VALUE else shown(name) for name in sensors)
