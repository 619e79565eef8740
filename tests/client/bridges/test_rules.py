"""A bridge keeps the rules among parameters on its own walks too."""

import contextlib
from itertools import pairwise

import numpy as np
import pytest

import peaktrack
from peaktrack.bridges.config.axes import Axes
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core.memory import MemoryFile
from peaktrack_service.sessions.space import Space
from tests.client.bridges.scripted import Rig
from tests.support.ruled import CASES

SESSION = """
space.y = { low = 0, high = 10, max_move = 2 }
rules = [{ weights = { x = 1, y = 1 }, low = 10, high = 10 }]
safe = { x = 6, y = 4 }
"""


class Blender(Rig):
    def __init__(self, client, folder, fallback):
        super().__init__(client, folder, fallback, session=SESSION)
        self.file.write_text(self.file.read_text().replace("x = 8.0", "x = 8.0, y = 2.0"))
        self.points = []

    def write(self, params):
        self.points.append(params)
        super().write(params)


@pytest.mark.parametrize("name", CASES)
def test_a_walk_between_any_two_allowed_points_keeps_the_rules_and_arrives(name):
    case = CASES[name]
    kinds = {"FloatParameter": peaktrack.Float, "IntParameter": peaktrack.Int}
    space = {
        p.name: kind(p.low, p.high, log=p.log, step=p.step, max_move=p.max_move)
        if (kind := kinds.get(type(p).__name__))
        else peaktrack.Choice(p.choices)
        for p in case.parameters
    }
    axes = Axes(space, rules=[peaktrack.Linear(rule.weights, low=rule.low, high=rule.high) for rule in case.rules])
    service, rng = Space(case.parameters, case.rules), np.random.default_rng(0)
    points = [service.named(service.allowed(service.decode(rng.random(len(service.free))))) for _ in range(12)]
    for origin, target in pairwise([case.start, *points, case.safe]):
        walk = [origin, *axes.path(origin, target)]
        assert walk[-1] == target
        for before, after in pairwise(walk):
            case.check(list(after.values()), list(before.values()))


def test_with_the_service_away_it_walks_to_the_fallback_along_the_rule(embedded, tmp_path):
    rig = Blender(embedded, tmp_path, "3\ny = 7")
    rig.at("written", 4, rig.signal, service_works=False)
    assert rig.run()
    assert rig.points[-1] == {"x": 3, "y": 7}
    assert max(rig.moves) <= 0.5
    assert all(point["x"] + point["y"] == pytest.approx(10) for point in rig.points)
    with contextlib.closing(MemoryFile(Settings.read(rig.file).state)) as file:
        assert file.memory.terms.rules == [peaktrack.Linear({"x": 1, "y": 1}, low=10, high=10)]


def test_a_fallback_that_breaks_a_rule_is_refused(embedded, tmp_path):
    with pytest.raises(peaktrack.InvalidArgument, match=r"fallback breaks the rule 'x \+ y = 10'"):
        Blender(embedded, tmp_path, "3\ny = 3").run(1)


def test_a_fallback_that_a_new_rule_forbids_gives_way_to_the_safe_point(embedded, tmp_path):
    rig = Blender(embedded, tmp_path, "3\ny = 7")
    rig.at("written", 2, lambda: rig.session.update(rules=[peaktrack.Linear({"x": 1, "y": -1}, low=0)]))
    assert rig.run(40)
    assert rig.points[-1] == {"x": 6, "y": 4}
