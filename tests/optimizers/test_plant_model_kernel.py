"""The kernel's matrix against its formula, and its shortcuts and derivatives against the matrix."""

import numpy as np
import pytest

from peaktrack_service.optimizers.plant_model.gp.kernel import Inputs, Kernel
from peaktrack_service.optimizers.plant_model.gp.terms import TERMS

# The last axis has two coordinates, as one that wraps does.
AXIS_OF = np.array([0, 1, 2, 2])


def random_kernel(rng, conditions):
    kernel = Kernel(AXIS_OF, conditions)
    return kernel.at(kernel.logs + rng.normal(size=len(kernel.logs)))


def random_inputs(rng, count, conditions, span=500):
    setpoints, context = rng.normal(0, 0.2, (count, len(AXIS_OF))), rng.normal(size=(count, conditions))
    outage, time = rng.random(count) * bool(conditions), rng.integers(span, size=count)
    inputs = Inputs(setpoints, context, outage, time, rng.integers(2, size=count), rng.random(count))
    regime = (rng.integers(2, size=(count, 2)) * 1.0, rng.normal(0, 0.1, (count, 2)))
    return inputs._replace(regime=regime) if conditions else inputs


def matern(distance):
    return (1 + 5**0.5 * distance + 5 / 3 * distance**2) * np.exp(-(5**0.5) * distance)


@pytest.mark.parametrize("span", [10, 500], ids=["times in a table", "times one by one"])
def test_the_matrix_is_the_sum_of_the_terms(span):
    rng = np.random.default_rng(0)
    kernel, inputs = random_kernel(rng, 2), random_inputs(rng, 12, 2, span)
    (x, y), (z, w), outage, time, epoch, shocks = (part[:2] for part in inputs[:6])
    texts, baselines = inputs.regime
    named, apart = kernel.named, abs(time[0] - time[1])
    lengths = [named[f"setpoint {axis}"] for axis in AXIS_OF] + [named["shape by 0"], named["shape by 1"], 2.0]
    distance = np.linalg.norm(np.concatenate([x - y, z - w, np.diff(outage)]) / lengths)
    curves = {"level": 1, "slope": x @ y, "curvature": (x @ y) ** 2, "bowl": x @ x * (y @ y), "shape": matern(distance)}

    def factor(name):
        scaled = apart / named.get(f"{name} time", 1.0)
        return {
            "lasting": 1,
            "walk": np.exp(-scaled),
            "drift": matern(scaled),
            "jump": epoch[0] == epoch[1],
            "shocks": shocks.min(),
            "context": matern(np.linalg.norm((z - w) / [named["level by 0"], named["level by 1"]])),
            "context_slope": z @ w,
            "regime": ((texts[0] == texts[1]).sum() + matern(np.linalg.norm(baselines[0] - baselines[1]) / 0.2)) / 3,
            "outage": outage.prod() * np.exp(-scaled),
        }[TERMS[name].factor]

    expected = sum(named[name] * curves[term.curve] * factor(name) for name, term in TERMS.items())
    assert kernel.between(inputs, inputs).matrix()[0, 1] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("conditions", [0, 2])
def test_the_kernel_at_one_instant_is_the_whole_kernel_there(conditions):
    rng = np.random.default_rng(conditions)
    kernel, samples, now = random_kernel(rng, conditions), *(random_inputs(rng, n, conditions) for n in (30, 1))
    setpoints = np.vstack([rng.normal(0, 0.2, (6, len(AXIS_OF))), samples.setpoints[0]])
    asked = Inputs(setpoints, *(np.repeat(part, 7, axis=0) for part in now[1:6]))
    asked = asked._replace(regime=now.regime and tuple(np.repeat(part, 7, axis=0) for part in now.regime))
    among, instant = kernel.between(asked, asked).matrix(), kernel.between(now, now)
    across = kernel.between(asked, samples).matrix()
    assert kernel.between(now, samples).matrix(setpoints) == pytest.approx(across, rel=1e-9)
    assert instant.paired(setpoints, setpoints) == pytest.approx(among.diagonal(), rel=1e-9)
    assert instant.paired(setpoints, setpoints[0]) == pytest.approx(among[0], rel=1e-9)


@pytest.mark.parametrize("conditions", [0, 2])
def test_each_derivative_is_that_of_the_matrix(conditions):
    rng = np.random.default_rng(conditions)
    kernel, inputs, weights = random_kernel(rng, conditions), random_inputs(rng, 12, conditions), rng.normal(size=12)
    inputs = inputs._replace(transients={"direct": rng.normal(size=(12, 3))})
    inverse = np.cov(rng.normal(size=(12, 20)))
    traces, products = kernel.between(inputs, inputs).sensitivity(inverse, weights, {})

    def matrix(nudge):
        return kernel.at(kernel.logs + nudge).between(inputs, inputs).matrix()

    derivatives = np.array([(matrix(nudge) - matrix(-nudge)) / 2e-5 for nudge in 1e-5 * np.eye(len(kernel.logs))])
    assert products == pytest.approx(derivatives @ weights, abs=1e-5)
    assert traces == pytest.approx((derivatives * inverse).sum((1, 2)), abs=1e-5)
