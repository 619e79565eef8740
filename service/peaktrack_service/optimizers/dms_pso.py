"""Liang and Suganthan, "Dynamic Multi-Swarm Particle Swarm Optimizer with Local Search", Figure 2.

The scan garbles the update, which we read as the standard inertia form with the paper's constants.
"""

import math
from dataclasses import dataclass

import numpy as np

from peaktrack_service.optimizers.base import Proposal, Reading
from peaktrack_service.optimizers.options import option
from peaktrack_service.optimizers.swarming.motion import fly_unbounded, sprung_velocity
from peaktrack_service.optimizers.swarming.optimizer import Step, SwarmOptimizer, check_particle_count, step
from peaktrack_service.optimizers.swarming.particles import Particle, ParticleSwarm, remembered_value
from peaktrack_service.optimizers.swarming.quasi_newton import QuasiNewton
from peaktrack_service.optimizers.swarming.start import StartOptions

_INERTIA = 0.729
_PULL = 1.49445
_FINAL_SHARE = 0.05


@dataclass(frozen=True)
class DMSPSOOptions(StartOptions):
    swarms: int = option(20, "The number of small swarms.", low=1, high=200)
    swarm_size: int = option(3, "Particles in each.", low=1, high=1000)
    regroup_every: int = option(10, "Generations between two random regroupings.", low=1, high=10**9)
    refine_every: int = option(100, "Generations between two rounds of quasi-Newton refinement.", low=1, high=10**9)
    refine_share: float = option(0.25, "The share of the swarms, best first, that are refined.", low=0, high=1)
    refine_evaluations: int = option(200, "The most that one refinement may take.", low=1, high=10**6)
    speed_limit: float = option(0.2, "The longest move along an axis, as a share of the range.", low=1e-9, high=1)
    budget: int | None = option(
        None, "The evaluations that you plan, if known. The last 5% refine the best point.", low=1, high=10**12
    )
    rerandomize: float = option(0.1, "On a change, this share of the particles starts afresh.", low=0, high=1)

    def __post_init__(self) -> None:
        check_particle_count(self.swarms * self.swarm_size, "swarms * swarm_size")


class DMSPSO(SwarmOptimizer[DMSPSOOptions]):
    """Small swarms, regrouped at random and refined by quasi-Newton. For still problems (Liang and Suganthan)."""

    options_model = DMSPSOOptions

    def populate(self) -> list[ParticleSwarm]:
        self.generation = 0
        self.refinements: list[tuple[Particle, QuasiNewton]] = []
        self.ended = False
        return [self.new_swarm(self.options.swarm_size) for _ in range(self.options.swarms)]

    def new_particle(self) -> Particle:
        return self.options.into_start(self.domain, super().new_particle())

    def iteration(self) -> list[Step]:
        return [*(step(self.visit, swarm) for swarm in self.population), step(self.end_generation)]

    def move(self, particle: Particle) -> Proposal | None:
        domain, limit = self.domain, self.options.speed_limit
        velocity = sprung_velocity(domain, self.rng, particle, (particle.memory, particle.swarm.best), _INERTIA, _PULL)
        velocity = np.minimum(np.maximum(velocity, -limit), limit)
        stays = self.rng.random(domain.dims) >= 0.5
        previous = particle.velocity
        fly_unbounded(domain, particle, velocity)
        if particle.memory.known:
            particle.position = np.where(stays, particle.memory.point, particle.position)
            particle.velocity = np.where(stays, previous, velocity)
        point = domain.confine(particle.position)
        if (point != particle.position).any() and self.may_skip_measuring():
            return None
        return self.measure(particle, point=point)

    def end_generation(self) -> None:
        options = self.options
        self.generation += 1
        if options.budget and self.conditions.evaluations >= (1 - _FINAL_SHARE) * options.budget and not self.ended:
            self.ended = True
            self.refine(1, math.ceil(_FINAL_SHARE * options.budget))
        elif self.generation % options.refine_every == 0:
            self.refine(math.ceil(options.refine_share * options.swarms), options.refine_evaluations)
        if self.generation % options.regroup_every == 0:
            self.regroup()

    def regroup(self) -> None:
        particles = [particle for swarm in self.population for particle in swarm.release()]
        groups = self.rng.permutation(len(particles)).reshape(self.options.swarms, -1)
        self.population = [ParticleSwarm(particles[index] for index in group) for group in groups]

    def refine(self, swarms: int, budget: int) -> None:
        leaders = [max(swarm.particles, key=remembered_value) for swarm in self.ranked()[:swarms]]
        self.refinements = [
            (leader, QuasiNewton(self.domain, leader.memory.point, leader.memory.value, budget))
            for leader in leaders
            if leader.memory.known and leader.memory.epoch == self.epoch
        ]

    def ask(self) -> Proposal:
        """Refinements go first. While they all await results, the swarms fly on."""
        for particle, climb in self.refinements:
            if asked := climb.ask():
                probe, point = asked
                return Proposal(point, "refine", (self.probed.__name__, (particle, climb, probe)))
        self.refinements = [(particle, climb) for particle, climb in self.refinements if not climb.finished]
        return super().ask()

    def probed(self, particle: Particle, climb: QuasiNewton, probe: int, reading: Reading) -> None:
        climb.tell(probe, reading)
        self.learn(particle, reading)

    def forget(self, ticket: Step) -> None:
        name, args = ticket
        if name == self.probed.__name__:
            _, climb, probe = args
            climb.forget(probe)

    def on_change(self) -> None:
        super().on_change()
        self.refinements = []

    def respond(self) -> None:
        self.rerandomize(self.options.rerandomize)
