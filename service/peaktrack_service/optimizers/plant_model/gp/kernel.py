"""The covariance that `terms` describes: its matrix, its diagonal and its derivatives."""

import copy
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.gp.matern import matern, matern_growth, squared_distances
from peaktrack_service.optimizers.plant_model.gp.terms import LENGTHS, NOISES, TERMS, TRANSIENTS, Curve, Factor
from peaktrack_service.optimizers.plant_model.logbook import OTHER_BASELINE, Rows

Weights = dict[Curve, Vector | float]
# In the curve's eyes a total outage is as strange as a condition this many lengths away.
_OUTAGE_DISTANCE = 0.5
# This share of a drift in the level is taken to come from a top that moves, until probes show otherwise.
_SHARE_OF_LEVEL_DRIFT = 0.1
# No curve is fitted closer than a thousandth of the readings' spread, or one without noise would be overfitted.
_LEAST_NOISE = 1e-6


class Inputs(NamedTuple):
    """Where and when, a row each. All but `setpoints` may have one row that stands for all."""

    setpoints: Vector
    context: Vector
    outage: Vector
    time: Rows
    # The number of jumps before it, and the variance of the level's shocks before it.
    epoch: Rows
    shocks: Vector
    # Features that are 0 at rest, by the name of their term. Empty for a question about the steady state.
    transients: Mapping[str, Vector] = {}
    # The codes of the texts and the baseline, as in `Regime`. None for a plant that has neither.
    regime: tuple[Vector, Vector] | None = None

    def only(self, which: slice) -> "Inputs":
        setpoints, context, outage, time, epoch, shocks, transients, regime = self
        kept = {name: part[which] for name, part in transients.items()}
        own = regime and (regime[0][which], regime[1][which])
        return Inputs(
            setpoints[which], context[which], outage[which], time[which], epoch[which], shocks[which], kept, own
        )

    def then(self, later: "Inputs") -> "Inputs":
        regime = None
        if self.regime and later.regime:
            regime = (np.vstack([self.regime[0], later.regime[0]]), np.vstack([self.regime[1], later.regime[1]]))
        return Inputs(
            np.concatenate([self.setpoints, later.setpoints]),
            np.concatenate([self.context, later.context]),
            np.concatenate([self.outage, later.outage]),
            np.concatenate([self.time, later.time]),
            np.concatenate([self.epoch, later.epoch]),
            np.concatenate([self.shocks, later.shocks]),
            {name: np.concatenate([part, later.transients[name]]) for name, part in self.transients.items()},
            regime,
        )


class Sensitivity(NamedTuple):
    """What a step on the likelihood needs of each parameter's derivative dK: tr(inverse @ dK), and dK @ weights."""

    traces: Vector
    products: Vector


class Kernel:
    """The logarithms of the variances, time scales and lengths, by name. `axis_of` gives each coordinate's axis."""

    def __init__(self, axis_of: Rows, conditions: int) -> None:
        axes = int(axis_of.max()) + 1
        priors = {name: term.variance for name, term in TERMS.items()} | TRANSIENTS | NOISES
        self._variances = len(priors)
        priors |= {f"{name} time": term.time_scale for name, term in TERMS.items() if term.time_scale}
        setpoint, first = LENGTHS["setpoint"], len(priors)
        priors |= {f"setpoint {axis}": setpoint._replace(median=setpoint.median * axes**0.5) for axis in range(axes)}
        priors |= {
            f"{use} {each}": LENGTHS["context"] for use in ("shape by", "level by") for each in range(conditions)
        }
        self.index = {name: index for index, name in enumerate(priors)}
        self.prior_logs = np.log([prior.median for prior in priors.values()])
        self.prior_precision = np.array([prior.spread**-2 for prior in priors.values()])
        # For each coordinate of the two Matérn terms, the index of its length.
        self.shape_lengths = first + np.concatenate([axis_of, axes + np.arange(conditions)])
        self.level_lengths = first + axes + conditions + np.arange(conditions)
        self._adopt(self.prior_logs)

    def _adopt(self, logs: Vector) -> None:
        self.logs, self.scales = logs, np.exp(logs)
        self.named: dict[str, float] = dict(zip(self.index, self.scales.tolist(), strict=True))

    def at(self, logs: Vector) -> "Kernel":
        other = copy.copy(self)
        other._adopt(logs)
        return other

    def record(self) -> dict[str, float]:
        return dict(zip(self.index, self.logs.tolist(), strict=True))

    def restored(self, record: Mapping[str, float]) -> "Kernel":
        if differing := record.keys() ^ self.index.keys():
            raise KeyError(f"the saved hyperparameters differ in {sorted(differing)}")
        return self.at(np.array([record[name] for name in self.index]))

    def noise(self) -> float:
        """The deviation of one reading."""
        return math.sqrt(sum(self.named[name] for name in NOISES))

    def times(self, factors: Mapping[str, float]) -> "Kernel":
        return self.at(self.logs + np.log([factors.get(name, 1.0) for name in self.index]))

    def rescaled(self, factor: float) -> "Kernel":
        """For readings in another unit. The shocks bring their own size, and the levels' is arbitrary."""
        kept = dict.fromkeys(("level", "level_shocks", "own_level"), 1.0)
        return self.times(dict.fromkeys(list(self.index)[: self._variances], factor) | kept)

    def bounded(self, rounding: float) -> "Kernel":
        """Keep two variances from falling where the readings could not show that they are too low.

        A coarse sensor at rest shows no noise, though its readings are off by `rounding`, a variance. And a plant that
        is hardly probed shows no drift of its slope: but if a top of curvature H has moved so far that the level falls
        by L, the slope's square is 4 H L.
        """
        moved = _SHARE_OF_LEVEL_DRIFT * 4 * math.sqrt(self.named["bowl"] * min(self.named["level_drift"], 1.0))
        return self.at_least({"sensor_noise": max(rounding, _LEAST_NOISE), "slope_drift": moved})

    def at_least(self, floors: Mapping[str, float]) -> "Kernel":
        return self.times({name: max(floor / self.named[name], 1.0) for name, floor in floors.items()})

    def in_lengths(self, inputs: Inputs) -> Vector:
        """Setpoints and conditions, each in units of its length scale."""
        scaled: Vector = np.hstack(inputs[:2]) / self.scales[self.shape_lengths]
        return scaled

    def between(self, left: Inputs, right: Inputs) -> "Covariance":
        return Covariance(self, left, right)


def _curves(shape: Vector | float, dot: Vector, left_squares: Vector, right_squares: Vector) -> Weights:
    return {"level": 1.0, "slope": dot, "curvature": dot * dot, "bowl": left_squares * right_squares, "shape": shape}


def likeness(left: tuple[Vector, Vector], right: tuple[Vector, Vector]) -> Vector:
    """Of two sets of regimes, from 0 to 1."""
    (texts, baselines), (their_texts, their_baselines) = left, right
    parts = [(ours[:, None] == theirs) * 1.0 for ours, theirs in zip(texts.T, their_texts.T, strict=True)]
    if baselines.size:
        parts.append(matern(squared_distances(baselines, their_baselines) / (2 * OTHER_BASELINE) ** 2))
    mean: Vector = np.mean(parts, axis=0)
    return mean


class Covariance:
    """The kernel between two sets of inputs. The factors are summed once, and then serve for any left setpoints."""

    def __init__(self, kernel: Kernel, left: Inputs, right: Inputs) -> None:
        self._kernel, self._left, self._right = kernel, left, right
        self._apart = apart = np.abs(left.time[:, None] - right.time)
        longest = int(apart.max())
        # Times are whole numbers, so a function of their differences is a table, which a large matrix looks up.
        self._tabled = longest < apart.size // 4
        self._spans = np.arange(longest + 1.0) if self._tabled else apart.astype(float)
        lengths, width = kernel.scales[kernel.shape_lengths], right.setpoints.shape[1]
        self._lengths, self._factors = lengths[:width], self._untimed_factors()
        self._context_distance: Vector | float = 0.0
        if left.context.shape[1]:
            self._context_distance = squared_distances(left.context / lengths[width:], right.context / lengths[width:])
            if "outage" in self._factors:
                self._context_distance += (_OUTAGE_DISTANCE * (left.outage[:, None] - right.outage)) ** 2
        self._weights = self._summed_factors()

    def matrix(self, setpoints: Vector | None = None) -> Vector:
        """`setpoints` stand in for the left ones."""
        left = self._left.setpoints if setpoints is None else setpoints
        total = self._weighted(self._curves_at(left))
        for name, features in self._left.transients.items():
            if name in self._right.transients:
                total += (self._kernel.named[name] * features) @ self._right.transients[name].T
        return total

    def paired(self, left: Vector, right: Vector) -> Vector:
        """Row by row, for a covariance of one instant with itself. With the same setpoints twice, the diagonal."""
        shape = 1.0 if left is right else matern((left - right) ** 2 @ self._lengths**-2)
        curves = _curves(shape, np.vecdot(left, right)[None], np.vecdot(left, left), np.vecdot(right, right))
        variances: Vector = self._weighted(curves)[0]
        return variances

    def sensitivity(self, inverse: Vector, weights: Vector, noise: dict[str, Vector]) -> Sensitivity:
        """For a covariance of inputs with themselves. `noise` has the noise terms at variance 1."""
        kernel, inputs = self._kernel, self._left
        traces, products = np.zeros(len(kernel.logs)), np.zeros((len(kernel.logs), len(weights)))
        for name, variance, term in self._derivatives(noise):
            index = kernel.index[name]
            traces[index], products[index] = variance * np.vdot(inverse, term), variance * (term @ weights)
        for name, features in inputs.transients.items():
            traces[kernel.index[name]] = kernel.named[name] * np.vdot(features, inverse @ features)
            products[kernel.index[name]] = kernel.named[name] * (features @ (weights @ features))
        shape = matern_growth(self._distances(inputs.setpoints)) * self._weights["shape"]
        materns = [(kernel.shape_lengths, np.hstack(inputs[:2]), shape)]
        if inputs.context.shape[1]:
            level = matern_growth(self._level_distances) * kernel.named["context"]
            materns.append((kernel.level_lengths, inputs.context, level))
        for indices, coordinates, growth in materns:
            scaled, both = coordinates / kernel.scales[indices], growth * inverse
            np.add.at(traces, indices, 2 * (both.sum(1) @ scaled**2 - (scaled * (both @ scaled)).sum(0)))
            weighted = weights[:, None] * scaled
            product = scaled**2 * (growth @ weights)[:, None] - 2 * scaled * (growth @ weighted)
            np.add.at(products, indices, (product + growth @ (weighted * scaled)).T)
        return Sensitivity(traces, products)

    def _untimed_factors(self) -> dict[Factor, Vector | float]:
        """The factors, without their decay in time. One that is left out is 0."""
        left, right = self._left, self._right
        factors: dict[Factor, Vector | float] = {"lasting": 1.0, "jump": 1.0}
        if left.epoch.any() or right.epoch.any():
            factors["jump"] = (left.epoch[:, None] == right.epoch).astype(float)
        if right.shocks.any():
            factors["shocks"] = np.minimum(left.shocks[:, None], right.shocks)
        if left.context.shape[1]:
            factors["context"], factors["context_slope"] = matern(self._level_distances), left.context @ right.context.T
            if left.outage.any() or right.outage.any():
                factors["outage"] = left.outage[:, None] * right.outage
        if left.regime and right.regime:
            factors["regime"] = likeness(left.regime, right.regime)
        return factors

    def _summed_factors(self) -> Weights:
        """For each curve, the sum of its terms' variances times their factors."""
        tables: Weights = {}
        matrices: list[tuple[Curve, Vector]] = []
        for name, (curve, factor, _, time_scale) in TERMS.items():
            variance, untimed = self._kernel.named[name], self._factors.get(factor)
            if factor in ("walk", "drift"):
                tables[curve] = tables.get(curve, 0.0) + variance * self._decay(name)
            elif isinstance(untimed, float):
                tables[curve] = tables.get(curve, 0.0) + variance * untimed
            elif untimed is not None:
                matrices.append(
                    (curve, untimed * (variance * self._spread(self._decay(name)) if time_scale else variance))
                )
        weights = {curve: table if isinstance(table, float) else self._spread(table) for curve, table in tables.items()}
        for curve, matrix in matrices:
            weights[curve] = weights[curve] + matrix
        return weights

    def _derivatives(self, noise: dict[str, Vector]) -> Iterator[tuple[str, float, Vector]]:
        """By the logarithm of each variance and time scale: its name, and a variance times a matrix."""
        named, curves = self._kernel.named, self._curves_at(self._left.setpoints)
        for name, (curve, factor, _, time_scale) in TERMS.items():
            untimed = 1.0 if factor in ("walk", "drift") else self._factors.get(factor)
            if untimed is None:
                continue
            base = curves[curve] if isinstance(untimed, float) else curves[curve] * untimed
            if time_scale:
                spans = self._spans / named[f"{name} time"]
                growth = spans**2 * matern_growth(spans**2) if factor == "drift" else spans * np.exp(-spans)
                yield name, named[name], base * self._spread(self._decay(name))
                yield f"{name} time", named[name], base * self._spread(growth)
            else:
                yield name, named[name], np.full(self._apart.shape, base) if isinstance(base, float) else base
        for name, term in noise.items():
            yield name, named[name], term

    def _decay(self, name: str) -> Vector:
        spans = self._spans / self._kernel.named[f"{name} time"]
        return matern(spans * spans) if TERMS[name].factor == "drift" else np.exp(-spans)

    def _spread(self, table: Vector) -> Vector:
        return table.take(self._apart) if self._tabled else table

    def _weighted(self, curves: Weights) -> Vector:
        total = np.multiply(curves["slope"], self._weights["slope"])
        for curve, values in curves.items():
            if curve != "slope":
                total += values * self._weights[curve]
        return total

    def _curves_at(self, left: Vector) -> Weights:
        right = self._right.setpoints
        return _curves(
            matern(self._distances(left)), left @ right.T, np.vecdot(left, left)[:, None], self._right_squares
        )

    def _distances(self, left: Vector) -> Vector:
        distances = squared_distances(left / self._lengths, self._right_in_lengths)
        distances += self._context_distance
        return distances

    @cached_property
    def _right_in_lengths(self) -> Vector:
        return self._right.setpoints / self._lengths

    @cached_property
    def _right_squares(self) -> Vector:
        squares: Vector = np.vecdot(self._right.setpoints, self._right.setpoints)
        return squares

    @cached_property
    def _level_distances(self) -> Vector:
        lengths = self._kernel.scales[self._kernel.level_lengths]
        return squared_distances(self._left.context / lengths, self._right.context / lengths)
