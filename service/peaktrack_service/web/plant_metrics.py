"""The series of each live session. They come from the database, so any server of it has them all."""

from collections.abc import Iterator
from typing import Any

from prometheus_client.core import GaugeMetricFamily, Metric

from peaktrack.errors import DataLoss
from peaktrack_service.api.rights import Grant
from peaktrack_service.gain import Gain, Untold
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage import surveys
from peaktrack_service.storage.journal import Gone
from peaktrack_service.storage.store import Store
from peaktrack_service.web.background import Background
from peaktrack_service.web.pacing import paced
from peaktrack_service.web.plant import Plant, Plants
from peaktrack_service.web.standing import STATES

MOST_SESSIONS = 100
MOST_SETPOINTS = 20
MOST_MARGINS = 20
# A gain takes seconds to work out, and is a mean over the whole session.
GAIN_SECONDS = 600.0
# By the end of its name: a gauge's help, and its label beside `session`.
_GAUGES = {
    "state": ("1 for the state that the session is in, and 0 for the others.", "state"),
    "alarm": ("1 for each alarm that stands.", "kind"),
    "alarms": ("Alarms that stand.", None),
    "off": ("1 while the plant is reported off.", None),
    "value": ("The latest value that was read.", None),
    "setpoint": ("The present setpoint.", "parameter"),
    "margin": ("How far the latest reading is inside its limit. Negative when outside.", "constraint"),
    "gain": ("How much better the value has been, per reading, than with the start held.", None),
    "gain_low": ("The low end of the gain's 90% interval.", None),
    "gain_high": ("The high end of the gain's 90% interval.", None),
    "reading_timestamp_seconds": ("When the latest result came.", None),
    "reading_interval_seconds": ("The median time between the latest results.", None),
}


def collect(store: Store, plants: Plants, gains: Background[Gain | Untold], grant: Grant) -> Iterator[Metric]:
    names = list(filter(grant.covers, surveys.live_names_by_activity(store.database)))
    gauges = {
        key: GaugeMetricFamily(f"peaktrack_session_{key}", text, labels=["session", label] if label else ["session"])
        for key, (text, label) in _GAUGES.items()
    }
    exported = []
    for name in paced(names[:MOST_SESSIONS]):
        try:
            if listing := store.directory.find(name):
                for key, labels, number in _samples(listing.spec, plants.now(listing)):
                    gauges[key].add_metric([name, *labels], number)
                exported.append(listing)
        except (Gone, DataLoss):
            continue
    for listing, answer in zip(exported, gains.in_turn(exported, GAIN_SECONDS), strict=True):
        if answer and isinstance(gain := answer.value, Gain):
            for key, number in (("gain", gain.mean), ("gain_low", gain.low), ("gain_high", gain.high)):
                gauges[key].add_metric([listing.name], number)
    yield GaugeMetricFamily("peaktrack_live_sessions", "Live sessions in the database that have been used.", len(names))
    yield GaugeMetricFamily(
        "peaktrack_live_sessions_omitted",
        "Those that have no series: over the cap, or damaged.",
        len(names) - len(exported),
    )
    yield from gauges.values()


def _samples(spec: Spec, plant: Plant) -> Iterator[tuple[str, list[str], Any]]:
    standing = plant.standing
    yield from (("state", [state], state == standing.state) for state in STATES)
    yield from (("alarm", [alarm.kind], 1) for alarm in standing.alarms)
    yield "alarms", [], len(standing.alarms)
    yield "off", [], standing.off
    if plant.value and plant.value.is_valid:
        yield "value", [], plant.value.reading
    setpoints = zip(spec.parameters, plant.setpoint or (), strict=False)
    numeric = [(parameter.name, value) for parameter, value in setpoints if isinstance(value, int | float)]
    yield from (("setpoint", [name], value) for name, value in numeric[:MOST_SETPOINTS])
    margins = [
        (limit.name, limit.margin(measured.reading))
        for limit in standing.limits
        if (measured := plant.constraints.get(limit.name)) and measured.is_valid
    ]
    # A broken limit is never the one that the cap leaves out.
    margins.sort(key=lambda named: named[1] >= 0)
    yield from (("margin", [name], margin) for name, margin in margins[:MOST_MARGINS])
    if plant.read_at is not None:
        yield "reading_timestamp_seconds", [], plant.read_at
    if plant.interval is not None:
        yield "reading_interval_seconds", [], plant.interval
