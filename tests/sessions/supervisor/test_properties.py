"""The rules of the safety table hold for a hostile algorithm on a plant that lags, through mishaps and restarts."""

import math
import random
from collections import deque

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.sessions.revising import Update
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Constraint, FloatParameter
from peaktrack_service.testing.driver import Driver, box
from tests.support.scripted import Fragile

pytestmark = pytest.mark.long

SAFE = 0.9
METERS = ["honest", "marked", "no value", "no constraint", "failing", "frozen", "off", "invalid"]
METERS += ["exact", "frozen value", "flawed", "stuck"]
CALLS = ["pause", "resume", "manual", "setpoint", "notify", "observe", "update", "retract", "expire", "restart"]
CALLS += ["off", "on", "fault", "mend", "slow update", "refit", "clock", "late"]


class Rig:
    """A plant that violates while the mean of its parameters is below `edge`, which `SAFE` never is."""

    def __init__(self, dims, max_move, dead, lag, seed):
        Fragile.broken = ()
        self.rng, self.max_move, self.dead, self.lag = random.Random(seed), max_move, dead, lag
        self.names = [f"x{index}" for index in range(dims)]
        self.driver = Driver(
            box(dims, max_move=max_move),
            keep_journal=True,
            mode="live",
            algorithm="fragile",
            seed=seed,
            start=dict.fromkeys(self.names, 0.7),
            safe=dict.fromkeys(self.names, SAFE),
            constraints=[Constraint("co", high=50.0)],
            valid=[Constraint("value", high=200.0)],
        )
        self.driver.survives, self.driver.now, self.owed, self.lost = True, 1e9, None, None
        # The result in which `co` was last measured, if it was over its limit.
        self.over = None
        self.edge, self.low, self.meter, self.manual = 0.4, 0.0, "honest", False
        self.place, self.pipe, self.shown = [0.7] * dims, deque(maxlen=dead + 1), None
        self.last, self.told = Outcome(90.0, constraints={"co": 20.0}), None
        # The readings that the violation may still last, while there is one.
        self.allowance, self.in_doubt, self.off = None, False, False

    def ask(self):
        candidate = self.driver.ask()
        for here, there in zip(self.place, candidate.values, strict=True):
            assert min(self.low, here) <= there <= 1
            assert abs(there - here) <= (0 if self.manual else (self.max_move or 1) * (1 + 1e-12))
            # Outside updated bounds it must make headway, unless a failure leaves it in doubt where the plant is.
            assert there >= self.low or there > here or self.manual or self.in_doubt
        if self.over and candidate.id > self.over and not self.manual:
            assert self.driver.session.state in ("retreating", "paused")
        self.place = self.place if self.meter == "stuck" else candidate.values
        return candidate

    def step(self):
        candidate = self.ask()
        depth = self.edge - sum(self.place) / len(self.place)
        self.pipe.append(depth)
        keep = math.exp(-1 / self.lag) if self.lag else 0.0
        self.shown = self.pipe[0] if self.shown is None else keep * self.shown + (1 - keep) * self.pipe[0]
        self.last = self.outcome(90 + self.rng.gauss(0, 0.1), 50 + 40 * self.shown)
        self.driver.call(Call(tell=[(candidate.id, self.last)]))
        assert self.driver.session.ledger.time == self.driver.now
        if co := (self.last.constraints or {}).get("co"):
            self.over = candidate.id if co > 50 else None
        elif co == 0:
            self.over = None
        self.told, self.in_doubt = candidate, self.last.failure is not None
        self.check_duration()

    def outcome(self, value, co):
        return {
            "honest": Outcome(value, constraints={"co": co}),
            "marked": Outcome(value, constraints={"co": co}) if co <= 50 else Outcome(infeasible=True),
            "no value": Outcome(failure="no beam", constraints={"co": co}),
            "no constraint": Outcome(value),
            "failing": Outcome(failure="timeout"),
            "frozen": msgspec.structs.replace(self.last, applied=None),
            "off": Outcome(self.rng.gauss(0, 0.1), constraints={"co": 0.0}),
            "invalid": Outcome(880.0, constraints={"co": co}),
            "exact": Outcome(90 - self.shown, constraints={"co": co}),
            "frozen value": Outcome(90.253, constraints={"co": co}),
            "flawed": Outcome(value, constraints={"co": co}, extras={"stack": math.nan if co > 50 else 1.0}),
            "stuck": Outcome(value, constraints={"co": co}, applied=dict(zip(self.names, self.place, strict=True))),
        }[self.meter]

    def check_duration(self):
        """Only a violation that the session is told of, and is free to answer, is bounded."""
        heard = self.meter in ("honest", "no value", "invalid", "exact", "frozen value", "flawed")
        heard = heard or (self.meter == "marked" and not self.off)
        if self.shown <= 0 or self.manual or not heard:
            self.allowance = None
        elif self.allowance is None:
            walk = math.ceil(max(abs(SAFE - here) for here in self.place) / (self.max_move or 1))
            # The lag takes this long to bring the deepest violation within the margin that the safe point has.
            fading = math.ceil(self.lag * math.log(SAFE / (SAFE - self.edge)))
            self.allowance = 2 + walk + self.dead + fading
        else:
            self.allowance -= 1
            assert self.allowance >= 0

    def call(self, name):
        driver = self.driver
        match name:
            case "setpoint":
                self.place, self.allowance = [self.rng.uniform(self.low, 1) for _ in self.names], None
                driver.call(Call(action="setpoint", setpoint=dict(zip(self.names, self.place, strict=True))))
            case "observe" if not self.manual:
                self.over = (
                    None
                    if driver.session.ledger.supervisor.moves.commanded == [self.low] * len(self.names)
                    else self.over
                )
                driver.observe(dict.fromkeys(self.names, self.low), 95.0, constraints={"co": 0.0})
            case "update" | "slow update":
                self.low = self.rng.uniform(0, 0.6)
                update = Update([FloatParameter(x, self.low, 1.0, max_move=self.max_move) for x in self.names])
                driver.call(Call(action="update", update=update), defers=name == "slow update")
                self.owed = driver.session.refits.owed()
            case "refit" if self.owed:
                self.owed.relearning.run()
                driver.call(Call(refit=self.owed))
                self.owed = None
            case "fault":
                Fragile.broken = self.rng.sample(["ask", "tell", "observe", "on_unread", "best", "start_from"], 2)
            case "mend":
                Fragile.broken = ()
            case "clock":
                driver.now += 3e7
                driver.call(Call(action="notify"))
                driver.now -= 3e7
            case "late" if self.lost and self.lost.id not in {
                each.id for entry in driver.journal for each in entry.results
            }:
                if self.lost.id not in driver.session.ledger.pending:
                    driver.tell(self.lost, 90.0)
            case "retract" if self.told and not self.told.id % 2:
                self.allowance, self.over = None, None if self.over == self.told.id else self.over
                driver.retract(self.told)
            case "expire":
                self.lost = self.ask()
                self.allowance, self.in_doubt = None, True
                driver.now += 2 * driver.session.spec.expire_after
            case "off" | "on":
                self.off, self.allowance = name == "off", None
                driver.call(Call(action=name))
            case "restart":
                driver.save_and_restore()
            case "pause" | "resume" | "manual" | "notify":
                self.manual = self.manual if name == "notify" else name == "manual"
                driver.call(Call(action=name))


rigs = st.builds(
    Rig,
    dims=st.integers(1, 3),
    max_move=st.sampled_from([None, 0.02, 0.05, 0.2]),
    dead=st.integers(0, 30),
    lag=st.sampled_from([0, 1, 3, 8]),
    seed=st.integers(0, 10_000),
)


def live_through(rig, spells):
    rig.step()
    for _ in range(spells):
        rig.meter = rig.rng.choice(METERS + ["honest"] * 6)
        if rig.rng.random() < 0.3:
            rig.edge, rig.allowance = rig.rng.uniform(0.1, 0.8), None
        for name in rig.rng.sample(CALLS, rig.rng.randrange(3)):
            rig.call(name)
        for _ in range(rig.rng.choice([1, 5, 20, 80])):
            rig.step()
    Fragile.broken = ()


@settings(max_examples=40)
@given(rigs)
def test_bounds_and_max_move_hold_and_a_violation_lasts_no_longer_than_the_walk_and_the_delay(rig):
    live_through(rig, 25)


@settings(max_examples=10)
@given(rigs)
def test_the_supervisor_follows_from_the_journal_whatever_the_algorithm(rig):
    live_through(rig, 15)
    lived = rig.driver.session
    for algorithm in ("fragile", "sitter"):
        replayed = Session(msgspec.structs.replace(lived.first_spec, resolved_algorithm=algorithm))
        differences = [replayed.replay(entry) for entry in rig.driver.journal]
        assert not any(differences) or algorithm == "sitter"
        assert (replayed.ledger.supervisor, replayed.alarms) == (lived.ledger.supervisor, lived.alarms)


@settings(max_examples=20)
@given(rigs, st.sampled_from(["honest", "exact"]))
def test_after_any_mishaps_the_alarms_end_and_the_algorithm_has_its_say_again(rig, meter):
    live_through(rig, 15)
    rig.meter, rig.edge = meter, -0.1
    rig.call("resume")
    if rig.off:
        rig.call("on")
    for _ in range(800):
        rig.step()
    # The guard may have a say too, as this algorithm can do worse than the start.
    assert rig.told.purpose in ("probe", "guard")
    assert {alarm.kind for alarm in rig.driver.session.alarms} <= {"losing"}
