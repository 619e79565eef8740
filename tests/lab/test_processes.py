import numpy as np
import pytest
from scipy.optimize import minimize

from peaktrack_service.lab.problems.reactor import Reactor, settled_fractions
from peaktrack_service.lab.problems.registry import make

PROCESSES = ["electrolyser", "reactor", "basin", "paper-machine", "condenser"]


def undisturbed(name, settings=None, **levels):
    """The plant without noise, with its disturbances fixed where they start or at `levels`."""
    problem = make(name, 0, {"noise": 0, "evaluations": 1, **(settings or {})})
    problem.conditions |= levels
    problem.change = lambda: None
    return problem


def margins(problem, quantities):
    return [limit.margin(quantities[limit.name]) for limit in problem.constraints]


@pytest.mark.parametrize("name", PROCESSES)
def test_the_optimum_agrees_with_scipy_at_instants_across_a_run(name):
    problem = make(name, 2, {"evaluations": 1200})
    low, high, _ = np.array(list(problem.setpoints.values())).T
    scale = 30 * problem.value_noise * (-1 if problem.goal == "maximize" else 1)
    within = {"type": "ineq", "fun": lambda u: margins(problem, problem.quantities(low + u * (high - low)))}

    def solved_from(u):
        bounds = [(0, 1)] * len(u)
        found = minimize(
            lambda u: problem.value(low + u * (high - low)) / scale, u, bounds=bounds, constraints=within, tol=1e-9
        )
        return found.fun if found.success else np.inf

    for reading in range(problem.evaluations):
        problem.measure(problem.start)
        if reading % 100 == 0:
            best = scale * min(solved_from(u) for u in np.random.default_rng(reading).random((4, len(low))))
            assert problem.optimum == pytest.approx(best, abs=0.01 * problem.value_noise)


@pytest.mark.parametrize("name", PROCESSES)
def test_the_start_keeps_every_limit_under_all_disturbances(name):
    problem = make(name, 0, {"evaluations": 1})
    for _ in range(30):
        _, quantities = problem.steady(problem.start, problem.disturbances(4000))
        for extreme in (np.min, np.max):
            assert min(margins(problem, {key: extreme(path) for key, path in quantities.items()})) > 0


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("corner", [0, 1])
def test_a_plant_starts_at_rest_and_settles_where_its_steady_equations_say(name, corner):
    problem = undisturbed(name)
    assert problem.measure(problem.start) == pytest.approx(problem.value(problem.start))
    point = [bounds[corner] for bounds in problem.setpoints.values()]
    readings = [problem.measure(point) for _ in range(300)]
    assert readings[0] != pytest.approx(problem.value(point))
    assert readings[-1] == pytest.approx(problem.value(point))
    assert problem.measured_constraints == pytest.approx(problem.quantities(point))


def test_the_reactor_conserves_mass_over_its_whole_range():
    corners = np.meshgrid([1.35, 2.25], [3.0, 7.0], [70.0, 100.0], [0.8, 1.1])
    assert sum(settled_fractions(*corners)) == pytest.approx(1, abs=1e-9)


def test_the_reactor_has_the_known_optimum_of_williams_and_otto():
    nominal = {"feed_a": 1.8275, "catalyst": 1.0}
    found = minimize(lambda point: -Reactor.steady(point, nominal)[0], [5.0, 80.0], method="Nelder-Mead")
    assert found.x == pytest.approx([4.787, 89.70], abs=0.01)


def test_more_feed_pays_in_the_end_but_first_costs():
    problem = undisturbed("reactor", feed_a=2.2)
    settled = [problem.measure([4.0, 85.0]) for _ in range(100)][-1]
    readings = [problem.measure([4.5, 85.0]) for _ in range(100)]
    assert readings[0] < settled - 10
    assert readings[-1] > settled + 10


@pytest.mark.parametrize(("inflow", "dead_time"), [(0.7, 14), (1.4, 7)])
def test_the_basins_dead_time_follows_its_inflow(inflow, dead_time):
    problem = undisturbed("basin", inflow=inflow)

    def ammonia(point):
        problem.measure(point)
        return problem.measured_constraints["ammonia"]

    settled = [ammonia(problem.start) for _ in range(200)][-1]
    assert sum(ammonia([0.1, 3.0]) == pytest.approx(settled) for _ in range(30)) == dead_time
