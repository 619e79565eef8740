"""Blackwell, "Particle swarms and population diversity", Table 1."""

from dataclasses import dataclass

import numpy as np

from peaktrack_service.optimizers.base import Proposal, SwarmView
from peaktrack_service.optimizers.options import Options, option
from peaktrack_service.optimizers.swarming.clouds import repulsion
from peaktrack_service.optimizers.swarming.motion import constricted_velocity, fly_unbounded
from peaktrack_service.optimizers.swarming.optimizer import Step, SwarmOptimizer, step
from peaktrack_service.optimizers.swarming.particles import Particle, ParticleSwarm, RememberedPoint, positions_of


@dataclass(frozen=True)
class ChargedOptions(Options):
    neutral_particles: int = option(20, "Particles that converge.", low=1, high=1000)
    charged_particles: int = option(20, "Particles that repel each other.", low=0, high=1000)
    # The paper's 1 in a range of 10. A squared charge is a cubed length.
    charge: float = option(10**-1.5, "For a range of 1. The cloud grows as its power 2/3.", low=0, high=1)
    core_radius: float = option(0.1, "Share of the range. Repulsion grows no further inside it.", low=1e-9, high=100)
    perception_radius: float = option(1.0, "Share of the range. There is no repulsion beyond it.", low=0, high=100)
    random_springs: bool = option(True, "Off, every pull has its full strength, as in some of the paper's experiments.")
    fixed_attractor: float | None = option(
        None, "The paper's simplified model: every pull is towards this share of every range.", low=0, high=1
    )


class ChargedSwarm(SwarmOptimizer[ChargedOptions]):
    """One swarm whose charged half stays spread out, to follow a single optimum that jumps far (Blackwell)."""

    options_model = ChargedOptions

    def populate(self) -> list[ParticleSwarm]:
        return [self.new_swarm(self.options.neutral_particles + self.options.charged_particles)]

    def iteration(self) -> list[Step]:
        return [step(self.visit, self.population[0])]

    def move(self, particle: Particle) -> Proposal:
        options, domain = self.options, self.domain
        guides = None
        if options.fixed_attractor is not None:
            attractor = RememberedPoint(np.full(domain.dims, options.fixed_attractor), 0.0)
            guides = (attractor, attractor)
        velocity = constricted_velocity(domain, self.rng if options.random_springs else None, particle, guides)
        charged = particle.swarm.particles[options.neutral_particles :]
        if particle in charged:
            velocity += repulsion(
                domain, particle, charged, options.charge, options.core_radius, options.perception_radius
            )
        # The paper's space has no walls. A particle that is outside ours is measured at the nearest point inside.
        fly_unbounded(domain, particle, velocity)
        return self.measure(particle, point=domain.confine(particle.position))

    def swarms(self) -> list[SwarmView]:
        particles, count = self.population[0].particles, self.options.neutral_particles
        halves = {"neutral": particles[:count], "charged": particles[count:]}
        return [SwarmView(label, positions_of(half)) for label, half in halves.items() if half]
