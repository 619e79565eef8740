"""The single swarm of Blackwell's Algorithm 1 and of Hendtlass, "The Particle Swarm Algorithm", with their variants.

The texts only outline the grid and the hierarchy. Ours are the four-neighbour torus, and a tree in which a particle
changes places with a better one below it.
"""

from dataclasses import dataclass
from typing import Literal

from peaktrack_service.optimizers.base import Proposal
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.options import OptionError, option
from peaktrack_service.optimizers.swarming import neighbourhoods
from peaktrack_service.optimizers.swarming.estimation import EstimatingOptimizer, EstimationOptions, LastIteration
from peaktrack_service.optimizers.swarming.motion import constricted_velocity, fly, limit_speed, momentum_velocity
from peaktrack_service.optimizers.swarming.optimizer import Step, step
from peaktrack_service.optimizers.swarming.particles import Particle, ParticleSwarm, RememberedPoint
from peaktrack_service.optimizers.swarming.start import StartOptions


@dataclass(frozen=True)
class PSOOptions(StartOptions, EstimationOptions):
    update: Literal["constriction", "momentum"] = option("constriction", "Clerc and Kennedy's form, or Hendtlass's.")
    momentum: float = option(0.9, "Momentum form: the share of its velocity that a particle keeps.", low=0, high=1)
    global_pull: float = option(0.9, "Momentum form: the weight of the wider of the two guides.", low=0, high=100)
    local_pull: float = option(0.5, "Momentum form: the weight of the narrower of the two guides.", low=0, high=100)
    stride: float | None = option(
        None, "Momentum form: a pull's length, as a share of the range. Unset: the guide's distance.", low=0, high=1
    )
    guides: Literal["neighbourhood+own", "swarm+neighbourhood"] = option(
        "neighbourhood+own", "The two bests that pull on a particle."
    )
    neighbourhood: Literal["global", "ring", "grid", "nearest", "hierarchy"] = option(
        "global", "Whose bests a particle knows."
    )
    neighbours: int = option(3, "How many in ring and nearest; the branching in hierarchy.", low=1, high=1000)
    speed_limit: float | None = option(None, "The longest move, as a share of the range.", low=1e-9, high=100)
    memories: Literal["refresh", "reset"] = option(
        "refresh", "On a change, measure each particle's best again, or replace it with its position."
    )
    rerandomize: float = option(0.1, "On a change, this share of the particles starts afresh.", low=0, high=1)
    explorers: int = option(0, "Particles that go to a random point every iteration.", low=0, high=999)

    def __post_init__(self) -> None:
        if self.explorers >= self.particles:
            raise OptionError(f"options.explorers is {self.explorers}: give fewer than particles ({self.particles})")


class PSO(EstimatingOptimizer[PSOOptions]):
    """One particle swarm, with a choice of neighbourhoods and responses to change. The baseline."""

    options_model = PSOOptions

    def populate(self) -> list[ParticleSwarm]:
        return [self.new_swarm(self.options.particles)]

    def new_particle(self) -> Particle:
        return self.options.into_start(self.domain, super().new_particle())

    def iteration(self) -> list[Step]:
        (swarm,) = self.population
        if self.options.neighbourhood == "hierarchy":
            neighbourhoods.reorder_hierarchy(swarm.particles, self.options.neighbours)
        self.last = LastIteration(swarm.particles)
        return [step(self.visit, swarm)]

    def respond(self) -> None:
        self.rerandomize(self.options.rerandomize)
        if self.options.memories == "reset":
            for particle in self.population[0].particles:
                # Outdated from the start, so that it is measured before the particle moves.
                particle.memory = RememberedPoint(
                    particle.position, particle.memory.value, self.epoch - 1, measured=False
                )

    def move(self, particle: Particle) -> Proposal | None:
        options, index = self.options, particle.swarm.particles.index(particle)
        if index >= options.particles - options.explorers:
            particle.position = self.rng.random(self.domain.dims)
            return self.measure(particle, "explore")
        local = self.neighbourhood_best(particle.swarm, index)
        guides = (particle.swarm.best, local) if options.guides == "swarm+neighbourhood" else (local, particle.memory)
        velocity = self.velocity(particle, guides)
        fly(self.domain, particle, limit_speed(velocity, options.speed_limit) if options.speed_limit else velocity)
        return self.measure_or_estimate(particle, index)

    def velocity(self, particle: Particle, guides: tuple[RememberedPoint, RememberedPoint]) -> Vector:
        options = self.options
        if options.update == "constriction":
            return constricted_velocity(self.domain, self.rng, particle, guides)
        weighted = zip((options.global_pull, options.local_pull), guides, strict=True)
        pulls = [
            (weight, self.domain.offset(particle.position, guide.point)) for weight, guide in weighted if guide.known
        ]
        return momentum_velocity(self.rng, particle, options.momentum, pulls, options.stride)

    def neighbourhood_best(self, swarm: ParticleSwarm, index: int) -> RememberedPoint:
        options, positions = self.options, self.last.positions
        match options.neighbourhood:
            case "global":
                return swarm.best
            case "ring":
                places = neighbourhoods.ring(index, options.particles, options.neighbours)
            case "grid":
                places = neighbourhoods.grid(index, options.particles)
            case "nearest":
                places = neighbourhoods.nearest(self.domain.distance(positions[index], positions), options.neighbours)
            case "hierarchy":
                places = neighbourhoods.hierarchy(index, options.neighbours)
        return neighbourhoods.best_among(swarm.particles, places)
