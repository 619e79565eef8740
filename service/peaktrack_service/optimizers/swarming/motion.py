"""How particles move: the velocity updates, the speed limit and the walls."""

import math

import numpy as np

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.swarming.particles import Particle, RememberedPoint

# Clerc and Kennedy's standard values.
CONSTRICTION = 0.729843788
SPRING = 2.05


def length(vector: Vector) -> float:
    return math.sqrt(vector.dot(vector))


def sprung_velocity(
    domain: Domain,
    rng: np.random.Generator | None,
    particle: Particle,
    guides: tuple[RememberedPoint, RememberedPoint],
    inertia: float,
    pull: float,
) -> Vector:
    """The usual update, with a random spring on each axis towards each guide. An unknown guide does not pull.

    Constriction by χ with spring constant c is `inertia` χ and `pull` χc. Without `rng` the springs are fixed.
    """
    velocity = inertia * particle.velocity
    springs = np.full(2, pull) if rng is None else pull * rng.random((2, domain.dims))
    if guides[0].known:
        velocity += springs[0] * domain.offset(particle.position, guides[0].point)
    if guides[1].known:
        velocity += springs[1] * domain.offset(particle.position, guides[1].point)
    return velocity


def constricted_velocity(
    domain: Domain,
    rng: np.random.Generator | None,
    particle: Particle,
    guides: tuple[RememberedPoint, RememberedPoint] | None = None,
) -> Vector:
    """The canonical update, towards `guides` or else the particle's own best and its swarm's."""
    guides = guides or (particle.memory, particle.swarm.best)
    return sprung_velocity(domain, rng, particle, guides, CONSTRICTION, CONSTRICTION * SPRING)


def momentum_velocity(
    rng: np.random.Generator,
    particle: Particle,
    momentum: float,
    pulls: list[tuple[float, Vector]],
    stride: float | None,
) -> Vector:
    """Hendtlass's update, from pairs of a weight and an offset.

    A pull grows with its offset (his equation 1), or has the length `stride` however far it is (equation 2).
    """
    velocity = momentum * particle.velocity
    for weight, offset in pulls:
        scale = 1.0 if stride is None else stride / max(length(offset), 1e-100)
        velocity += (1 - momentum) * weight * rng.random() * scale * offset
    return velocity


def limit_speed(velocity: Vector, limit: float) -> Vector:
    """Keeps the direction."""
    speed = length(velocity)
    return velocity * (limit / speed) if speed > limit else velocity


def fly(domain: Domain, particle: Particle, velocity: Vector) -> None:
    """Move a particle. It loses its speed along an axis where it meets a wall."""
    target = particle.position + velocity
    particle.position = domain.confine(target)
    free = particle.position == target
    particle.velocity = velocity * (free | domain.wrap if domain.has_wrap else free)


def fly_unbounded(domain: Domain, particle: Particle, velocity: Vector) -> None:
    """Move a particle, through the walls if it so happens."""
    target = particle.position + velocity
    particle.position = np.where(domain.wrap, target % 1.0, target) if domain.has_wrap else target
    particle.velocity = velocity


def bounced(domain: Domain, positions: Vector, velocities: Vector) -> tuple[Vector, Vector]:
    """Both after a move that the walls reflect. A fast particle would otherwise end up in a corner."""
    targets = positions + velocities
    laps = np.floor(targets)
    within = targets - laps
    reflected = (laps.astype(np.intp) & 1 == 1) & ~domain.wrap
    return np.where(reflected, 1.0 - within, within), np.where(reflected, -velocities, velocities)
