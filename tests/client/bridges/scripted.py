"""A plant and a service that fail on cue."""

import contextlib
import time

import peaktrack
from peaktrack.bridges import Fault, Link, Surroundings, Table
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core.driver import PlantDriver
from peaktrack.bridges.core.loop import Bridge
from peaktrack.bridges.core.memory import MemoryFile
from peaktrack.bridges.stop import Stop
from tests.client.bridges.rigs import Recorder

FILE = """
[session]
name = "rig"
goal = "maximize"
algorithm = "pso"
seed = 1
start = {{ x = 8.0 }}
space.x = {{ low = 0, high = 10, max_move = 0.5 }}
constraints.co = {{ high = 50 }}
{session}
[loop]
{loop}
[command]
{fallback}
"""


class Crash(BaseException):
    """The bridge's process is gone at once."""


class Rig(Link):
    """A plant whose `cues` are called at the numbered write or read, with a bridge to it."""

    reads_by_name = True

    def __init__(self, client, folder, fallback=5.0, echoes=False, session="", **loop):
        self.client, self.file, self.echoes = client, folder / "rig.toml", echoes
        loop = "\n".join(f"{key} = {value}" for key, value in ({"settle": 0, "patience": 0} | loop).items())
        fallback = f"[fallback]\nx = {fallback}" if fallback else ""
        self.file.write_text(FILE.format(loop=loop, fallback=fallback, session=session))
        self.x, self.co, self.sensor_works, self.service_works = 8.0, 10.0, True, True
        self.cues, self.counts, self.calls, self.moves, self.times = {}, {}, [], [0.0], []
        attempt, client._transport.timeout = client._transport.attempt, 0
        self._attempt = attempt
        client._transport.attempt = self._served

    def _served(self, method, request):
        if not self.service_works:
            self._cue("outage")
            raise peaktrack.Unavailable("the service is away")
        return self._attempt(method, request)

    def _cue(self, kind):
        self.counts[kind] = self.counts.get(kind, 0) + 1
        if self.counts[kind] > 300:
            raise SystemExit(f"the bridge is stuck at {kind}")
        for act in self.cues.get((kind, self.counts[kind]), ()):
            act()

    def at(self, kind, number, *actions, **changes):
        def act():
            vars(self).update(changes)
            for action in actions:
                action()

        self.cues.setdefault((kind, self.counts.get(kind, 0) + number), []).append(act)

    def write(self, params):
        self.calls.append("write")
        self._cue("write")
        self.moves.append(round(abs(params["x"] - self.x), 6))
        self.times.append(time.monotonic())
        self.x = params["x"]
        self._cue("written")

    def read(self, query):
        self.calls.append("read")
        self._cue("read")
        value = -((self.x - 7) ** 2) if self.sensor_works else Fault("the sensor is silent")
        return {"value": value, "constraints.co": self.co(self.x) if callable(self.co) else self.co}

    def read_back(self):
        return {"x": self.x} if self.echoes else None

    def signals(self):
        return []

    def describe(self, params):
        return []

    def run(self, cycles=None):
        self.stop, self.log, settings = Stop(), Recorder(), Settings.read(self.file)
        super().__init__(Table({}, "rig.toml"), Surroundings(self.file.parent, 1, self.stop, "rig", self.log))
        with contextlib.closing(MemoryFile(settings.state)) as file:
            # These crashes leave the machine running, so waiting for the disk would prove nothing.
            file._db.execute("PRAGMA synchronous = OFF")
            plant = PlantDriver(settings, self, settings.make_signals(self), file)
            return Bridge(settings, self.client, plant, self.log).run(cycles)

    def signal(self):
        self.stop.request()

    def set_by_hand(self, x):
        self.x = x
        if not self.echoes:
            self.session.report_setpoint({"x": x})

    @property
    def session(self):
        return self.client.session("rig")

    @property
    def history(self):
        return list(self.session.history())
