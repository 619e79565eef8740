"""Whatever is done to a session, a restart, an export, a replay and a fork all give the same session."""

import contextlib
import dataclasses
import random

import pytest

import peaktrack
from peaktrack_service import embed
from peaktrack_service.storage import checkpoints
from tests.archive.scenarios import NOW, SPACE, START, create, drive, measure

CALLS = 60
REFUSALS = (peaktrack.InvalidArgument, peaktrack.FailedPrecondition, peaktrack.AlreadyExists, peaktrack.NotFound)


class Operator:
    """Makes calls at random, of which some are refused."""

    def __init__(self, session, seed):
        self.session, self.rng, self.out = session, random.Random(seed), []

    def act(self):
        rare = (self.update, self.retract, self.observe, self.steer, self.leave_out, self.tell_late)
        with contextlib.suppress(*REFUSALS):
            self.rng.choice([self.measure] * len(rare) + [*rare])()

    def ask(self):
        return self.session.ask({"load": self.rng.uniform(0, 100), "wind": self.rng.choice([None, 3])})

    def tell(self, candidate):
        rng, value = self.rng, measure(candidate.params)
        candidate.tell(
            rng.choice([value] * 6 + [-value, peaktrack.Failure("no beam"), peaktrack.Infeasible()]),
            rng.choice([{"smoke": rng.uniform(0, 6)}] * 3 + [None]),
            applied=rng.choice([None, None, {"air": rng.uniform(0.9, 1.6)}, {"fans": 3, "fuel": None}]),
            extras=rng.choice([None, {"flow": rng.random()}, {"shift": "night"}]),
        )

    def measure(self):
        self.tell(self.ask())

    def leave_out(self):
        self.out.append(self.ask())
        if self.rng.random() < 0.5:
            self.session.release(self.out[-1:])

    def tell_late(self):
        if self.out:
            self.tell(self.out.pop(0))

    def observe(self):
        point = START | {"air": self.rng.uniform(0.9, 1.6)}
        self.session.observe(point, measure(point), {"smoke": 1.0}, context=NOW)

    def retract(self):
        self.session.retract(self.rng.randint(1, CALLS // 3), "typo")

    def update(self):
        rng, low = self.rng, self.rng.uniform(0.9, 1.4)
        changes = [
            {"space": {"air": (low, low + 0.2)}},
            {
                "space": {
                    "air": peaktrack.Float(low, 1.6, max_move=rng.choice([None, 0.02]), step=rng.choice([None, 0.01]))
                }
            },
            {"space": {"fans": rng.choice([(3, 3), (4, 9), (1, 5)]), "gain": (0.01, 0.05)}},
            {"space": {"fuel": rng.choice([peaktrack.Choice(["öl", "wood"]), SPACE["fuel"]])}},
            {"constraints": {rng.choice(["smoke", "nox"]): peaktrack.Limit(high=rng.uniform(3, 7))}},
            {"safe": {"air": low}, "valid": {"value": peaktrack.Limit(low=0)}},
        ]
        self.session.update(**rng.choice(changes))

    def steer(self):
        session = self.session
        actions = [session.notify_change, session.pause, session.report_off, session.report_on, session.resume]
        actions += [lambda: session.pause(manual=True), lambda: session.report_setpoint(START), session.resume]
        self.rng.choice(actions)()


def seen(session):
    info = dataclasses.replace(session.info, name="", created=None, updated=None, evaluations=0, changes=0)
    return info, session.status(), session.peaks(), *map(list, (session.history(), session.events(), session.changes()))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("algorithm", ["auto", "mqso"])
@pytest.mark.parametrize("mode", ["search", "live"])
def test_every_copy_is_the_same_session(mode, algorithm, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 25)
    with embed(tmp_path / "a.db") as client:
        operator = Operator(session := create(client, "first", mode, algorithm, context=list(NOW)), seed)
        for _ in range(CALLS):
            operator.act()
        expected = seen(session)
        session.export(tmp_path / "a.jsonl")
        session.export_csv(tmp_path / "a.csv")
        for replay in (session.replay(), client.replay_file(tmp_path / "a.jsonl")):
            assert (replay.difference, replay.status, replay.events) == (None, expected[1], expected[4][-100:])
        client.import_session(tmp_path / "a.jsonl", "imported")
        session.fork("fork")
        ahead = drive(session, 5)
        if mode == "live":
            # No other algorithm can start from outside the bounds.
            corner = {name: getattr(each, "low", None) or each.choices[0] for name, each in session.info.space.items()}
            session.report_setpoint(corner)
        other = session.fork("other", algorithm="mqso" if algorithm == "auto" else "auto")
        assert (other.info.space, other.info.constraints) == (session.info.space, session.info.constraints)
        assert (other.status().paused, other.replay().difference) == (expected[1].paused, None)
    with embed(tmp_path / "a.db") as client:
        for name in ("imported", "fork"):
            assert seen(client.session(name)) == expected
            assert drive(client.session(name), 5) == ahead
