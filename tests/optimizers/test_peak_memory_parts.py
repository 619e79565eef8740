"""The parts of peak-memory, each by itself."""

import numpy as np
import pytest

from peaktrack_service.optimizers.base import INFEASIBLE, Proposal, Reading
from peaktrack_service.optimizers.domain import Domain
from peaktrack_service.optimizers.peak_memory.geometry import separations
from peaktrack_service.optimizers.peak_memory.quadric import fewest_readings, find_summit
from peaktrack_service.optimizers.peak_memory.route import Route
from peaktrack_service.optimizers.peak_memory.scores import feasible, score
from peaktrack_service.optimizers.peak_memory.shape import Directions, Shape
from peaktrack_service.optimizers.peak_memory.strategy import Strategy
from peaktrack_service.optimizers.peak_memory.survey import Survey
from peaktrack_service.optimizers.peak_memory.switches import switched, switches
from peaktrack_service.sessions.detection.schedule import Schedule

TOP = np.array([0.3, 0.6, 0.5])
TILT = np.array([[5.0, 2.0, 0.0], [0.0, 1.0, 0.5], [0.0, 0.0, 0.2]])


def summit_of(surface, count):
    points = 0.45 + 0.05 * np.random.default_rng(0).standard_normal((count, 3))
    values = np.array([surface(point) for point in points])
    order = np.argsort(-values)
    return find_summit(Domain(3), points[order], values[order], Shape.round(3))


@pytest.mark.parametrize(
    "fall", [lambda r: r, lambda r: r * r, lambda r: np.hypot(r, 0.1)], ids=["cone", "bowl", "cap"]
)
@pytest.mark.parametrize(("unit", "offset"), [(1.0, 0.0), (1e-9, 0.0), (1e9, -1e12)])
def test_the_model_finds_a_round_top_from_the_fewest_readings(fall, unit, offset):
    summit = summit_of(lambda x: offset - unit * fall(np.linalg.norm(x - TOP)), fewest_readings(3))
    assert summit.point == pytest.approx(TOP, abs=1e-6)
    assert (summit.value - offset) / unit == pytest.approx(-fall(0.0), abs=1e-3)


@pytest.mark.parametrize("slope", np.linspace(0.5, 2, 16))
def test_a_level_ridge_is_no_top_and_its_shape_is_not_taken(slope):
    summit = summit_of(lambda x: -abs(x[0] + slope * (x[1] - 0.45) - 0.55), 20)
    assert summit is None or (not summit.exact and np.array_equal(summit.shape.factor, np.eye(3)))


def test_the_model_learns_a_tilted_shape():
    summit = summit_of(lambda x: -np.linalg.norm(TILT @ (x - TOP)), 20)
    assert summit.point == pytest.approx(TOP, abs=1e-6)
    assert np.linalg.cond(TILT @ summit.shape.factor) == pytest.approx(1, abs=1e-4)


def test_a_top_beyond_a_wall_gives_the_best_point_on_the_wall():
    summit = summit_of(lambda x: -((x[0] - 1.2) ** 2) - (x[1] - x[0] + 0.5) ** 2 - (x[2] - 0.5) ** 2, 20)
    assert summit.point == pytest.approx([1.0, 0.5, 0.5], abs=1e-6)


@pytest.mark.parametrize("surface", [lambda x: 1.0, lambda x: np.sin(1e5 * x.sum()), lambda x: ((x - TOP) ** 2).sum()])
def test_the_model_offers_nothing_on_a_plain_in_noise_or_in_a_pit(surface):
    assert summit_of(surface, 40) is None


def test_the_strategy_alone_climbs_a_narrow_creased_peak():
    strategy = Strategy(Domain(3), np.full(3, 0.8), 0.1, Shape.round(3), 4)
    directions = Directions(3, np.random.default_rng(0))
    for _ in range(250):
        points = strategy.extend(directions, 4)
        strategy.values = (-np.abs((points - TOP) @ TILT.T).sum(1)).tolist()
        strategy.update(strategy.complete_pairs())
    assert strategy.mean == pytest.approx(TOP, abs=1e-4)


def test_the_survey_picks_out_one_reading_on_a_narrow_peak():
    survey, known = Survey(Domain(2)), np.array([[0.2, 0.2]])
    for point in np.random.default_rng(0).random((200, 2)):
        survey.add(point, -np.linalg.norm(point - known[0]), tried=False)
    # Neither the highest reading nor the farthest.
    survey.add(np.array([0.6, 0.5]), -0.3, tried=False)
    lead = survey.lead(known, by_value=True, noise=0.0)
    assert lead.point.tolist() == [0.6, 0.5]
    assert lead.novelty > 1 > survey.lead(known, by_value=True, noise=0.0).novelty


def test_choices_are_all_equally_far_apart_and_each_is_tried():
    domain = Domain(1, levels=[5], unordered=[True])
    cells = (np.arange(5)[:, None] + 0.5) / 5
    assert separations(domain, cells[:1], cells).tolist() == [[0, 1, 1, 1, 1]]
    reached = [switched(domain, cells[2], *move)[0] for move in switches(domain, np.random.default_rng(0), 64)]
    assert sorted(reached) == pytest.approx([0.1, 0.3, 0.7, 0.9])


def test_infeasible_readings_rank_below_all_others_and_by_their_violation():
    point = np.zeros(1)
    readings = [Reading(point, INFEASIBLE, 0.0, margins) for margins in ((), (-5.0, 1.0), (-1e-9, 1.0))]
    scores = [score(reading) for reading in (*readings, Reading(point, -1e150))]
    assert scores == sorted(set(scores))
    assert [feasible(value) for value in scores] == [False, False, False, True]


@pytest.mark.parametrize(("changes", "due"), [((1000, 2000, 3000), [4000]), ((300, 2000, 3000), [])])
def test_a_change_is_due_only_if_changes_are_regular(changes, due):
    schedule = Schedule(0)
    for now in changes:
        schedule.on_detected(now - 5, now)
    times = schedule.times()
    assert [now for now in range(3000, 6000, 100) if times.opens <= now < times.closes] == due


def test_a_far_candidate_is_reached_in_stages():
    route, proposal = Route(Domain(1, max_move=[0.25])), Proposal(np.array([0.7]), "climb", 1)
    route.position = np.zeros(1)
    assert [route.toward(proposal)[0] for _ in range(2)] == [0.25, 0.5]
    assert route.toward(proposal) is proposal
