"""The part of a record that coins decided, which alone is independent of every disturbance."""

from itertools import compress

import numpy as np
from scipy.ndimage import uniform_filter1d

from peaktrack_service.gain.record import Record
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.dynamics.response import Dynamics
from peaktrack_service.optimizers.plant_model.evidence import correlation
from peaktrack_service.optimizers.plant_model.gp.embedding import Embedding
from peaktrack_service.optimizers.plant_model.logbook import Dither

# Enough readings to span a probe and its return.
SURROUNDINGS = 41


def without_followers(record: Record, domain: Domain) -> Record:
    """A condition that follows the tosses is a result of the setpoints, and adjusting for it would feign a gain."""
    dithers = _dithers(record, domain)
    kept = [
        is_text or not any(correlation.follows(part, first, dithers) for part, first in _parts(column))
        for column, is_text in zip(record.contexts.T, record.is_text, strict=True)
    ]
    return record._replace(
        contexts=record.contexts[:, np.array(kept, bool)], is_text=tuple(compress(record.is_text, kept))
    )


def likely_delays(record: Record, domain: Domain) -> list[Dynamics]:
    """Those with which the value follows the tosses, in the part of the record that shows it best."""
    dithers = _dithers(record, domain)
    parts = [(record.values[: correlation.ROWS // 4], 0), *_parts(record.values)]
    fits = (correlation.likely_delays(part, first, dithers) for part, first in parts)
    return max(fits, key=lambda fit: fit.support).shown


def chosen_paths(record: Record, domain: Domain) -> tuple[Vector, Vector]:
    """The path as it ran, and as it would have run had every coin fallen the other way.

    What the two have in common was chosen and not drawn, and so may have gone along with a disturbance. Neither has
    the guard's and the trial's visits to `start`, whose times are random. An algorithm that tosses no coins has only
    its quick moves to stand in for them.
    """
    if not record.tosses:
        smooth: Vector = uniform_filter1d(record.points, SURROUNDINGS, axis=0, mode="nearest")
        return smooth, smooth
    mirrored = record.points.copy()
    for row, toss in record.tosses.items():
        fallen, other = (toss.heads, toss.tails) if toss.fell_heads else (toss.tails, toss.heads)
        # The setpoint may move while a toss is held. Far from the side that fell, the plant is on its way there.
        rows = slice(row, row + toss.length)
        moved, across = domain.offset(fallen, record.points[rows]), domain.offset(fallen, other)
        on_the_way = np.clip(moved @ across / (across @ across + 1e-30), 0.0, 0.5)[:, None]
        mirrored[rows] = domain.confine(record.points[rows] + (1 - 2 * on_the_way) * across)
    chosen = np.maximum.accumulate(np.arange(len(mirrored)) * ~record.compared)
    return record.points[chosen], mirrored[chosen]


def _dithers(record: Record, domain: Domain) -> list[Dither]:
    embedding = Embedding(domain)
    return [correlation.dither_of(toss, row, embedding) for row, toss in record.tosses.items()]


def _parts(series: Vector) -> list[tuple[Vector, int]]:
    """Overlapping, each with its first row."""
    return [(series[first : first + correlation.ROWS], first) for first in range(0, len(series), correlation.ROWS // 2)]
