"""Coordinates in which plain distance means similarity, for points of the cube and for conditions."""

import math
from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.logbook import Logbook

# Two settings of a Choice are as unlike as two numbers that are this share of their range apart.
CHOICE_DISTANCE = 0.5
# More settings than this get codes of this length, which are only nearly equally far apart.
_LONGEST_CODE = 8
# The share of a sensor's readings, at either end, that may be wild without altering its scale.
WILD_SHARE = 0.01
# A condition this many deviations from its mean is wholly new, and farther adds nothing but overflow.
_FARTHEST_CONDITION = 8.0
_ROWS_FOR_SCALE = 512


class Embedding:
    """A wrapping axis becomes a circle of length 1, and a Choice the corners of a simplex. Straight axes come first."""

    def __init__(self, domain: Domain) -> None:
        self.straight = np.flatnonzero(~domain.wrap & ~domain.unordered)
        self._circular = np.flatnonzero(domain.wrap & ~domain.unordered)
        self._choices = np.flatnonzero(domain.unordered)
        self._codes = [_codes(int(domain.levels[axis])) for axis in self._choices]
        coded = np.repeat(self._choices, [codes.shape[1] for codes in self._codes]) if self._codes else self._choices
        # The axis that each coordinate comes from.
        self.axis_of = np.concatenate([self.straight, self._circular, self._circular, coded])

    def __call__(self, points: Vector) -> Vector:
        if len(self.straight) == points.shape[-1]:
            return points
        angles = math.tau * points[..., self._circular]
        parts = [points[..., self.straight], np.cos(angles) / math.tau, np.sin(angles) / math.tau]
        for axis, codes in zip(self._choices, self._codes, strict=True):
            parts.append(codes[np.minimum((points[..., axis] * len(codes)).astype(int), len(codes) - 1)])
        return np.concatenate(parts, axis=-1)


def _codes(settings: int) -> Vector:
    if settings <= _LONGEST_CODE:
        corners = np.eye(settings)
    else:
        corners = np.random.default_rng(settings).normal(size=(settings, _LONGEST_CODE))
        corners /= np.linalg.norm(corners, axis=1, keepdims=True)
    return corners * (CHOICE_DISTANCE / math.sqrt(2))


class ContextScale(NamedTuple):
    """Turns conditions into standard scores. A text always scores 0, and so does one that follows the setpoints."""

    mean: Vector
    deviation: Vector

    @classmethod
    def of(cls, log: Logbook) -> "ContextScale":
        seen = log.contexts[: min(log.end, log.capacity)]
        ordered = np.sort(seen[:: len(seen) // _ROWS_FOR_SCALE + 1], axis=0)
        trim = math.ceil(WILD_SHARE * len(ordered)) if len(ordered) > 2 else 0
        tame = np.clip(ordered, ordered[trim], ordered[-1 - trim])
        # A constant condition gets a tiny scale, so that any other value of it is a new one.
        least = 1e-9 * np.abs(tame[0]) + 1e-100
        return cls(tame.mean(0), np.where(log.follows_setpoints | log.is_text, np.inf, np.maximum(tame.std(0), least)))

    def __call__(self, contexts: Vector) -> Vector:
        farthest = _FARTHEST_CONDITION * self.deviation
        return np.minimum(np.maximum(contexts - self.mean, -farthest), farthest) / self.deviation
