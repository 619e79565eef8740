import math

import numpy as np
import pytest

from peaktrack.errors import InvalidArgument
from peaktrack_service.lab.contenders import InSession
from peaktrack_service.lab.problems import registry as problems
from peaktrack_service.lab.runner import Case, play, prepare
from peaktrack_service.lab.unrecorded import Decoder, Unrecorded
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, FloatParameter, IntParameter

CHANGING = {"period": 150, "changes": 3}
SWARMS = ("mqso", "mcpso", "adaptive-mqso", "pso", "spso", "charged", "fmso", "wosp", "dms-pso")
CASES = [
    *(Case("mpb", algorithm, CHANGING) for algorithm in ("auto", *SWARMS)),
    Case("mpb", "mqso", CHANGING, batch=7),
    Case("mpb-noisy", "mqso", CHANGING),
    Case("timetable", "wosp", {"evaluations": 200}),
    Case("schwefel", "wosp", {"evaluations": 200}, batch=3),
]


def course(problem, contender, batch=1):
    return list(play(problem, contender, batch)), contender.rechecks, contender.peaks(), problem.measures()


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.problem}-{case.algorithm}-{case.batch}")
def test_the_fast_path_gives_the_candidates_of_a_session(case):
    problem, fast = prepare(case, 3)
    assert isinstance(fast, Unrecorded)
    twin = problems.make(case.problem, 3, case.settings)
    assert course(problem, fast, case.batch) == course(twin, InSession(twin, 3, case.algorithm, {}), case.batch)


def test_it_does_so_where_points_are_infeasible():
    def on_half(kind):
        problem = problems.make("mpb", 0, CHANGING)
        measure = problem.measure
        problem.measure = lambda point: (measure(point), None)[point[0] > 50]
        return course(problem, kind(problem, 0, "pso", {}))

    assert on_half(Unrecorded) == on_half(InSession)


def test_it_refuses_a_value_that_a_session_refuses():
    _, fast = prepare(Case("mpb", "pso"), 0)
    with pytest.raises(InvalidArgument, match="candidate 1"):
        fast.tell(fast.ask(1)[0], math.nan, None)


@pytest.mark.parametrize(
    "case", [Case("drift", "pso"), Case("mpb", "pso", batch=10**6), Case("timetable", "pso", batch=3)]
)
def test_a_run_that_the_session_would_restrain_has_a_session(case):
    assert type(prepare(case, 0)[1]) is InSession


def test_the_table_decodes_as_the_space_does_even_on_the_borders_of_cells():
    space = Space(
        [
            IntParameter("fixed", 4, 4),
            IntParameter("gapped", 0, 9, ranges=[(0, 1), (6, 9)]),
            FloatParameter("stepped", 0.0, 1.0, step=0.1, wrap=True),
            ChoiceParameter("choice", ["a", 2, True]),
        ]
    )
    decode = Decoder(space)
    assert decode.tabulated
    for point in (*np.random.default_rng(0).random((200, 3)), *(np.full(3, n / 30) for n in range(31))):
        values, applied = decode(point)
        assert repr(values) == repr(space.decode(point))
        assert applied.tobytes() == space.applied(point, values).tobytes()
