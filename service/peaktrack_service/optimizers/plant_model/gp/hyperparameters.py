"""All that is fitted for one signal, and how it turns samples into the inputs and targets of a regression."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.dynamics.response import TRANSIENT_FILTERS, Dynamics, retention
from peaktrack_service.optimizers.plant_model.gp.embedding import ContextScale, Embedding
from peaktrack_service.optimizers.plant_model.gp.kernel import Inputs, Kernel
from peaktrack_service.optimizers.plant_model.gp.posterior import Posterior, Targets
from peaktrack_service.optimizers.plant_model.gp.samples import Samples
from peaktrack_service.optimizers.plant_model.gp.warp import Warp

# A disturbance this many times the readings' deviation already cuts every link across it, and more only costs digits.
_LARGEST_DISTURBANCE = 100.0


class Hyperparameters(NamedTuple):
    kernel: Kernel
    dynamics: Dynamics
    warp: Warp
    embedding: Embedding
    context_scale: ContextScale
    # Where the plant has lately been, in embedded coordinates. Slopes and bowls are taken about it.
    origin: Vector

    def record(self) -> dict[str, Any]:
        parts = {"dynamics": self.dynamics, "warp": self.warp, "context_scale": self.context_scale}
        named = {name: part._asdict() for name, part in parts.items()}  # type: ignore[attr-defined]
        return {"kernel": self.kernel.record(), "origin": self.origin, **named}

    @classmethod
    def restored(cls, record: Mapping[str, Any], embedding: Embedding) -> "Hyperparameters":
        scale = ContextScale(**record["context_scale"])
        kernel = Kernel(embedding.axis_of, len(scale.mean)).restored(record["kernel"])
        return cls(kernel, Dynamics(**record["dynamics"]), Warp(**record["warp"]), embedding, scale, record["origin"])

    def posterior(self, samples: Samples) -> Posterior:
        inputs = self.inputs(samples)
        return Posterior(self.kernel, inputs, self.targets(samples), self.kernel.between(inputs, inputs).matrix())

    def inputs(self, samples: Samples, resting: tuple[int, Vector] | None = None) -> Inputs:
        """What the curve saw when each reading was made, or would have seen with the plant `resting` from a row on."""
        log, rows = samples.log, samples.rows
        filters = self.dynamics.setpoint_filters()
        lead_up = log.lead_up(rows, filters.shape[1])
        points = log.points[log.slots(lead_up)]
        if resting:
            points[lead_up >= resting[0]] = resting[1]
        setpoints = filters @ (places := self.embedding(points))
        transients = {name: setpoints[:, part].reshape(len(rows), -1) for name, part in TRANSIENT_FILTERS.items()}
        if self.dynamics.inverse:
            direct = self.dynamics.without_inverse().setpoint_filters()[0]
            transients["spread"] = (_spread(filters[0], places) - _spread(direct, places)).reshape(len(rows), -1)
        context = np.empty((len(rows), 0))
        if log.contexts.shape[1]:
            filters = self.dynamics.context_filters()
            contexts = filters @ self.context_scale(log.contexts[log.slots(log.lead_up(rows, filters.shape[1]))])
            context, transients["context_transient"] = contexts[:, 0], contexts[:, 1:].reshape(len(rows), -1)
        epochs, outage = np.searchsorted(samples.jumps, rows, side="right"), log.outage[log.slots(rows)]
        shocks = self.variance_of(samples.shocks)
        regime = None
        if log.has_regimes:
            shown = log.slots(log.lead_up(rows, self.dynamics.context_dead_time + 1)[:, -1])
            regime = (log.contexts[shown][:, log.is_text], log.baselines[shown])
        return Inputs(setpoints[:, 0] - self.origin, context, outage, rows, epochs, shocks, transients, regime)

    def targets(self, samples: Samples) -> Targets:
        rows, before = samples.rows, samples.before
        kept = np.where(before < rows, retention(self.dynamics.output_lag) ** (rows - before), 0.0)
        lead, readings = kept / (1 - kept), samples.readings(rows)
        later, earlier = self.warp(np.array([readings, samples.readings(before)]))
        values = (1 + lead) * later - lead * earlier
        adjoins = np.concatenate([before[:1] < rows[:1], before[1:] == rows[:-1]]).astype(float)
        jacobian = float(np.log1p(lead).sum() + self.warp.log_slope(readings).sum())
        return Targets(values, lead, adjoins, self.variance_of(samples.excess), jacobian)

    def variance_of(self, deviations: Vector) -> Vector:
        """From the signal's own unit to that of the kernel."""
        return (np.minimum(deviations, _LARGEST_DISTURBANCE * self.warp.unit) / self.warp.unit) ** 2


def _spread(weights: Vector, places: Vector) -> Vector:
    """For each row, the covariance of the places that led up to it, under a filter's weights."""
    places = places[:, : len(weights)]
    offsets = places - (weights @ places)[:, None]
    spread: Vector = (weights * offsets.mT) @ offsets
    return spread
