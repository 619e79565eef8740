"""Li and Yang, "Fast Multi-swarm Optimization for Dynamic Optimization Problems", section 3.

The paper only cites its two operators. Ours differ from the usual forms where that lowers the error on Moving Peaks:

- Parents mutate by Cauchy jumps with self-adapted steps. The usual tournament gathers them on the slopes of the
  widest peaks, which already have children, so it is not the default.
- A child is born when a mutant beats all the parents, the newcomers included, and after each change.
- A child's particle flies, and then tries a Cauchy jump from the child's best, scaled to how far the particle still
  ranges. A tournament picks the survivors. After a change each gets a random velocity of deviation `jump`.

As printed, equation 4 cannot give the paper's radii of 25 to 40: it has no square under its root. We read the root as
the diagonal, and `peak_width` is its denominator. On Moving Peaks a width of 8.9 gives the default radius. A replaced
child's best point is kept for `best()`.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from peaktrack_service.optimizers.base import INFEASIBLE, Proposal, Reading, SwarmView
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.options import Options, option
from peaktrack_service.optimizers.swarming.clouds import point_in_ball
from peaktrack_service.optimizers.swarming.evolution import cauchy_mutation, tournament
from peaktrack_service.optimizers.swarming.exclusion import excluded
from peaktrack_service.optimizers.swarming.motion import constricted_velocity, fly
from peaktrack_service.optimizers.swarming.optimizer import Step, SwarmOptimizer, check_particle_count, step
from peaktrack_service.optimizers.swarming.particles import Particle, ParticleSwarm, positions_of, remembered_value

# A child's mutation step, as a share of how far the particle still ranges. From 0.3 to 0.5 does about equally well.
_MUTATION_SHARE = 0.3


@dataclass(frozen=True)
class FMSOOptions(Options):
    parent_size: int = option(100, "Particles in the parent swarm.", low=1, high=1000)
    child_size: int = option(10, "Particles in each child swarm.", low=1, high=1000)
    max_children: int = option(
        10, "Beyond this, a new child replaces the one that has failed longest.", low=1, high=200
    )
    radius: float = option(0.25, "A child's region, as a share of the range.", low=0, high=100)
    peak_width: float | None = option(
        None, "A usual peak's width in Moving Peaks' terms. If set, the radius is the diagonal over it.", low=0.01
    )
    parent_selection: Literal["pairwise", "tournament"] = option(
        "pairwise", "Whether a parent competes with its own mutant only, or with all parents and mutants."
    )
    opponents: int = option(10, "How many each particle meets in a tournament.", low=1, high=100)
    first_step: float = option(0.03, "A new parent's mutation step, as a share of the range.", low=0, high=1)
    max_failures: int = option(3, "Iterations with no gain before a child's best particle jumps.", low=1, high=10**6)
    jump: float = option(
        0.01, "The deviation of that jump and of a velocity after a change, as a share of the range.", low=0, high=1
    )

    def __post_init__(self) -> None:
        check_particle_count(
            self.parent_size + self.max_children * self.child_size, "parent_size + max_children * child_size"
        )


def radius_for(width: float, dims: int) -> float:
    """Equation 4, with the cube's diagonal as its root. `width` is its denominator."""
    return math.sqrt(dims) / width


class Family(ParticleSwarm):
    """A swarm that breeds. A parent's velocity is its mutation step."""

    def __init__(self, particles: list[Particle]) -> None:
        super().__init__(particles)
        # Mutants that have been measured and await selection, each after the particle that it came from.
        self.brood: list[tuple[Particle, Particle]] = []
        self.failures = 0
        self.value_to_beat = INFEASIBLE


class FMSO(SwarmOptimizer[FMSOOptions]):
    """A parent swarm looks for promising regions and leaves a child swarm in each (Li and Yang)."""

    options_model = FMSOOptions
    state_version = 2

    def populate(self) -> list[ParticleSwarm]:
        width = self.options.peak_width
        self.radius = self.options.radius if width is None else radius_for(width, self.domain.dims)
        self.parent = Family([self.new_parent() for _ in range(self.options.parent_size)])
        self.children: list[Family] = []
        return [self.parent]

    def new_parent(self) -> Particle:
        return Particle(self.rng.random(self.domain.dims), np.full(self.domain.dims, self.options.first_step))

    def peak_radius(self) -> float:
        return self.radius

    def iteration(self) -> list[Step]:
        return [
            step(self.evolve, self.parent),  # Step 2
            step(self.spawn),  # Step 3
            step(self.hand_over),  # Step 4
            step(self.evolve_children),  # Steps 5 and 6
            step(self.remove_overlaps),  # Step 7
        ]

    def respond(self) -> None:
        """A child that has converged would need most of a period to get up speed again."""
        for family in (self.parent, *self.children):
            family.brood.clear()
            family.value_to_beat = INFEASIBLE
        for child in self.children:
            for particle in child.particles:
                particle.velocity = self.random_jump()

    def random_jump(self) -> Vector:
        return self.options.jump * self.rng.standard_normal(self.domain.dims)

    def evolve(self, family: Family) -> None:
        self.do_next([step(self.visit, family), step(self.breed, family), step(self.select, family)])

    def move(self, particle: Particle) -> Proposal | None:
        if particle.swarm is self.parent:
            return None
        fly(self.domain, particle, constricted_velocity(self.domain, self.rng, particle))
        return self.measure(particle)

    def breed(self, family: Family) -> None:
        # Newcomers have been measured by now. Their luck is no sign of a promising region, but a mutant's gain is.
        if family is self.parent:
            family.value_to_beat = family.best.value if self.children and not self.responding else INFEASIBLE
        self.do_next([step(self.mutate, family, particle) for particle in family.particles])

    def mutate(self, family: Family, particle: Particle) -> Proposal:
        if family is self.parent:
            jump, velocity = cauchy_mutation(self.rng, particle.velocity)
            point = particle.position + jump
        else:
            best, velocity = (family.best if family.best.known else particle.memory).point, particle.velocity
            reach = self.domain.offset(best, particle.memory.point) + velocity
            point = best + _MUTATION_SHARE * reach * self.rng.standard_cauchy(self.domain.dims)
        ticket = (self.mutant_measured.__name__, (family, particle, velocity))
        return Proposal(self.domain.confine(point), "mutate", ticket)

    def mutant_measured(self, family: Family, source: Particle, velocity: Vector, reading: Reading) -> None:
        mutant = Particle(reading.point, velocity)
        mutant.placed, mutant.fitness, mutant.memory = True, reading.value, self.memory_of(reading)
        family.offer(mutant.memory)
        if family is not self.parent and source.memory.value > reading.value:
            mutant.memory = source.memory
        family.brood.append((source, mutant))

    def select(self, family: Family) -> None:
        brood, family.brood = family.brood, []
        if family is self.parent and self.options.parent_selection == "pairwise":
            for source, mutant in brood:
                if source.swarm is family and mutant.memory.value > source.memory.value:
                    family.replace(source, mutant)
            return
        size, entrants = len(family.particles), [*family.release(), *(mutant for _, mutant in brood)]
        values = [particle.memory.value if family is self.parent else particle.fitness for particle in entrants]
        for rank, place in enumerate(tournament(self.rng, values, self.options.opponents)):
            (family if rank < size else ParticleSwarm()).add(entrants[place])

    def spawn(self) -> None:
        best, options = self.parent.best, self.options
        if best.value <= self.parent.value_to_beat:
            return
        if len(self.children) == options.max_children:
            self.destroy(max(self.children, key=lambda child: child.failures))
        points = [point_in_ball(self.domain, self.rng, best.point, self.radius) for _ in range(options.child_size)]
        child = Family([Particle(point, np.zeros(self.domain.dims)) for point in points])
        child.offer(best)
        self.children.append(child)
        self.population.append(child)

    def hand_over(self) -> None:
        """A parent within a child's region goes to that child, in place of a worse member."""
        parent = self.parent
        particles, positions = parent.particles.copy(), positions_of(parent.particles)
        for child in self.children:
            inside = np.flatnonzero(self.domain.distance(child.best.point, positions) <= self.radius)
            for particle in (particles[index] for index in inside if particles[index].swarm is parent):
                parent.replace(particle, self.new_parent())
                worst = min(child.particles, key=remembered_value)
                if particle.memory.value > worst.memory.value:
                    particle.fitness = particle.memory.value
                    child.remove(worst)
                    child.add(particle)
        parent.best = ParticleSwarm().best
        parent.elect()

    def evolve_children(self) -> None:
        self.do_next([step(method, child) for child in self.children for method in (self.evolve, self.count_failure)])

    def count_failure(self, child: Family) -> Proposal | None:
        gained = child.best.value > child.value_to_beat
        child.failures = 0 if gained else min(child.failures + 1, self.options.max_failures)
        child.value_to_beat = child.best.value
        if child.failures < self.options.max_failures:
            return None
        best = max(child.particles, key=remembered_value)
        fly(self.domain, best, self.random_jump())
        return self.measure(best, "mutate")

    def remove_overlaps(self) -> None:
        for child in list(self.children):
            if child in self.children:
                for loser in excluded(self.domain, child, self.children, self.radius):
                    self.destroy(loser)

    def destroy(self, child: Family) -> None:
        self.children.remove(child)
        self.population.remove(child)
        self.keep(child.best, 1)

    def home_for(self, reading: Reading) -> ParticleSwarm:
        return self.parent

    def swarms(self) -> list[SwarmView]:
        children = [SwarmView(f"child {n}", positions_of(child.particles)) for n, child in enumerate(self.children, 1)]
        return [SwarmView("parent", positions_of(self.parent.particles)), *children]
