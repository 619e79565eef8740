"""The part of a record that coins decided, which alone is independent of every disturbance."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from peaktrack_service.gain.record import Record
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.evidence import correlation
from peaktrack_service.optimizers.plant_model.gp.embedding import Embedding

# Enough readings to span a probe and its return.
SURROUNDINGS = 41


def without_followers(record: Record, domain: Domain) -> Record:
    """A condition that follows the tosses is a result of the setpoints, and adjusting for it would feign a gain."""
    embedding = Embedding(domain)
    dithers = [correlation.dither_of(toss, row, embedding) for row, toss in record.tosses.items()]
    firsts = range(0, len(record.values), correlation.ROWS // 2)
    kept = [
        not any(correlation.follows(column[first : first + correlation.ROWS], first, dithers) for first in firsts)
        for column in record.contexts.T
    ]
    return record._replace(contexts=record.contexts[:, np.array(kept, bool)])


def chosen_path(record: Record, domain: Domain) -> Vector:
    """For each row, the point that was chosen and not drawn, and so may have gone along with a disturbance.

    That is the middle of a toss, and the point from which the guard or the trial left. An algorithm that tosses no
    coins has only its quick moves to stand in for them.
    """
    if not record.tosses:
        smooth: Vector = uniform_filter1d(record.points, SURROUNDINGS, axis=0, mode="nearest")
        return smooth
    path = record.points.copy()
    for row, toss in record.tosses.items():
        fallen = toss.heads if toss.fell_heads else toss.tails
        # The setpoint may move while a toss is held, and another toss may cut it short.
        rows = slice(row, row + toss.length)
        moved = domain.offset(fallen, record.points[rows])
        along = np.abs(moved).max(1, keepdims=True) < np.abs(domain.offset(toss.heads, toss.tails)).max() / 2
        path[rows] = toss.middle(domain) + moved * along
    chosen = np.maximum.accumulate(np.arange(len(path)) * ~record.compared)
    return path[chosen]
