"""The prior over a signal's steady curve, as a table. The covariance of two samples is

    k = sum over TERMS of variance * curve(x, x') * factor  +  sum over TRANSIENTS of variance * (u . u')

| symbol | meaning |
|---|---|
| x | the lagged setpoints, from where the plant has lately been |
| z | the lagged conditions, as standard scores |
| u | features of the setpoints and conditions that vanish at rest |
| t | the time in readings |
| M | Matérn 5/2, with a length for each input |

| curve | formula | factor | formula |
|---|---|---|---|
| level | 1 | lasting | 1 |
| slope | x . x' | walk | exp(-abs(t - t') / time scale) |
| curvature | (x . x')² | drift | M(t, t'), which keeps its pace for a while |
| bowl | (x . x) (x' . x') | jump | 1 if no jump lies between them, else 0 |
| shape | M((x, z), (x', z')) | shocks | the variance of the shocks before the earlier of them |
| | | context | M(z, z'), with lengths of its own |
| | | context_slope | z . z' |
| | | outage | a walk, while a condition's sensor is down |
| | | regime | the mean of: 1 or 0 for each text, as it is the same or not, and M of the two baselines |

Variances are in units of the readings' own variance, and time scales in readings. Each is learned under its prior.
The priors were tuned on simulated plants. A spread of 4 allows a factor of 7 in size, either way, at one deviation.
"""

from typing import Literal, NamedTuple

Curve = Literal["level", "slope", "curvature", "bowl", "shape"]
Factor = Literal["lasting", "walk", "drift", "jump", "shocks", "context", "context_slope", "outage", "regime"]


class Prior(NamedTuple):
    """A log-normal belief: its median, and the deviation of its logarithm."""

    median: float
    spread: float


class Term(NamedTuple):
    curve: Curve
    factor: Factor
    variance: Prior
    time_scale: Prior | None = None


# The readings cover a small part of the cube, so the terms in the setpoints start larger.
TERMS = {
    "shape": Term("shape", "lasting", Prior(1.0, 3.0)),
    "shape_drift": Term("shape", "walk", Prior(0.02, 4.0), Prior(1000.0, 0.7)),
    "shape_jump": Term("shape", "jump", Prior(0.3, 4.0)),
    "slope": Term("slope", "lasting", Prior(10.0, 3.0)),
    "slope_drift": Term("slope", "drift", Prior(1.0, 4.0), Prior(1340.0, 1.0)),
    "slope_jump": Term("slope", "jump", Prior(1.0, 4.0)),
    "slope_by_context": Term("slope", "context_slope", Prior(0.3, 4.0)),
    "bowl": Term("bowl", "lasting", Prior(100.0, 3.0)),
    "curvature": Term("curvature", "lasting", Prior(10.0, 4.0)),
    # The level itself is unknown, so its variance is merely large.
    "level": Term("level", "lasting", Prior(10.0, 0.1)),
    "level_drift": Term("level", "drift", Prior(0.3, 4.0), Prior(400.0, 1.2)),
    "level_walk": Term("level", "walk", Prior(0.03, 5.0), Prior(200.0, 1.2)),
    "level_swell": Term("level", "drift", Prior(0.01, 4.0), Prior(15.0, 1.0)),
    "level_jump": Term("level", "jump", Prior(1.0, 3.0)),
    "level_shocks": Term("level", "shocks", Prior(1.0, 0.5)),
    "context": Term("level", "context", Prior(0.3, 4.0)),
    "context_slope": Term("level", "context_slope", Prior(0.1, 4.0)),
    "outage": Term("level", "outage", Prior(0.5, 2.0), Prior(30.0, 0.1)),
    # What a product or a recipe does not share with the others.
    "own_level": Term("level", "regime", Prior(1.0, 3.0)),
    "own_slope": Term("slope", "regime", Prior(10.0, 3.0)),
    "own_bowl": Term("bowl", "regime", Prior(30.0, 3.0)),
    "own_shape": Term("shape", "regime", Prior(0.3, 3.0)),
}
TRANSIENTS = {
    "direct": Prior(0.1, 5.0),
    "near": Prior(0.3, 5.0),
    # Quick probes cannot tell this from the slope, so it stays near its prior. A large one is lasting doubt.
    "slow": Prior(0.02, 5.0),
    # An inverse response comes after the curve, and is modelled before it. This is the difference, for a quadratic.
    "spread": Prior(30.0, 3.0),
    "context_transient": Prior(0.001, 5.0),
}
# A sensor's noise comes after the output lag, and the process's before it.
NOISES = {"sensor_noise": Prior(0.02, 5.0), "process_noise": Prior(0.002, 5.0)}
# A setpoint's length is a share of its range, times the root of the number of axes, as distances grow so. A
# condition's is in its deviations, and wide, so that one that does not matter can drop out.
LENGTHS = {"setpoint": Prior(0.3, 0.8), "context": Prior(3.0, 1.2)}
