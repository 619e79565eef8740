"""The part of the range in which a swarm's particles begin."""

from dataclasses import dataclass

from peaktrack_service.optimizers.domain import Domain
from peaktrack_service.optimizers.options import Options, option
from peaktrack_service.optimizers.swarming.particles import Particle


@dataclass(frozen=True)
class StartOptions(Options):
    start_centre: float = option(0.5, "Particles begin around this share of every range.", low=0, high=1)
    start_width: float = option(1.0, "Particles begin within a share of every range this wide.", low=0, high=1)

    def into_start(self, domain: Domain, particle: Particle) -> Particle:
        """Take a new particle from anywhere in the cube to the like place in that part."""
        position = domain.confine(self.start_centre + self.start_width * (particle.position - 0.5))
        return Particle(position, particle.velocity)
