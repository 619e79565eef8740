"""Hendtlass, "The Particle Swarm Algorithm", sections 4.3 and 6.5: waves of swarm particles.

The chapter leaves much open, and taken literally it makes hardly any waves. These choices are ours. They were made on
its Schwefel and timetable problems.

- Its constant pulls are one unit of whatever the problem is measured in, and a wave seldom gathers under them. The
  default is proportional pulls, ten times as strong as Table 2's, with a random weight on each axis.
- Equation 5 has a relative velocity where the prose has an attraction between two particles. We follow the prose.
- It gives no test for promotion and does not define the search scale.
- The force never ejects a particle that is alone in its wave, or that its tabu points keep from the wave's best. In a
  long run all end up so, and the waves stop. `patience` frees them, but for the leader of the best wave.
- A tabu point is where a particle was promoted. On a change each is measured again (purpose `review`) and dropped if
  its value changed.

On discrete axes, of two equal values the one found nearer to its cell's centre leads. Walls reflect particles. The
ten best optima of past waves stay in `peaks()`.
"""

import math
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from peaktrack_service.optimizers.base import Proposal, Reading, SwarmView
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.options import OptionError, option
from peaktrack_service.optimizers.swarming.estimation import EstimatingOptimizer, EstimationOptions, LastIteration
from peaktrack_service.optimizers.swarming.motion import bounced
from peaktrack_service.optimizers.swarming.optimizer import Step, step
from peaktrack_service.optimizers.swarming.particles import (
    Particle,
    ParticleSwarm,
    RememberedPoint,
    best_value,
    positions_of,
    remembered_value,
)

# The purpose of a candidate that is the best point of a wave that has ended.
WAVE_BEST = "wave-best"
_OPTIMA_KEPT = 10
_MOST_TABU_POINTS = 10_000
# A large swarm is planned in parts, so that no one ask works on more numbers than this.
_MOST_OFFSETS = 2**16
# In noise deviations: what two readings of one point seldom differ by.
_SIGNIFICANT_DIFFERENCE = 4.0


@dataclass(frozen=True)
class WoSPOptions(EstimationOptions):
    momentum: float = option(0.9, "The share of its velocity that a particle keeps.", low=0, high=1)
    global_pull: float = option(0.9, "The weight of the wave's best.", low=0, high=100)
    local_pull: float = option(0.5, "The weight of the neighbourhood's best.", low=0, high=100)
    neighbours: int = option(3, "The closest particles that form a neighbourhood.", low=1, high=1000)
    pull: Literal["proportional", "constant"] = option(
        "proportional", "Whether a pull grows with its guide's distance (equation 1) or is a stride long (equation 2)."
    )
    pull_gain: float = option(10.0, "Multiplies the weights of proportional pulls.", low=0, high=100)
    stride: float = option(0.02, "Share of the range: the unit of the force and of constant pulls.", low=1e-9, high=1)
    force_range: float = option(0.03, "Share of the range at which the short-range force is a stride.", low=0, high=100)
    force_power: float = option(3.5, "How fast the short-range force falls with distance.", low=1, high=10)
    promotion_factor: float = option(
        2.0, "A particle that the force speeds up this many times is promoted.", low=1, high=1e9
    )
    search_scale: float | None = option(
        None, "Share of the range within which a tabu point repels. Unset: by dimension.", low=0, high=100
    )
    tabu_size: int = option(10, "The latest places of promotion that each particle avoids.", low=0, high=1000)
    patience: int | None = option(
        100,
        "A particle that gains nothing in this many moves is ejected. Unset: never.",
        low=1,
        high=10**9,
    )
    offer_wave_bests: bool = option(False, "Hand out the best point of each wave that ends, for you to refine.")

    def __post_init__(self) -> None:
        if self.particles * self.tabu_size > _MOST_TABU_POINTS:
            raise OptionError(
                f"options.tabu_size is {self.tabu_size}: with {self.particles} particles, "
                f"give {_MOST_TABU_POINTS // self.particles} or less"
            )


class Traveller(Particle):
    def __init__(self, position: Vector, velocity: Vector) -> None:
        super().__init__(position, velocity)
        self.shun([])
        # Moves since it last found a better point or changed waves.
        self.idle = 0
        # A position, a velocity, and whether the force ejects it from its wave.
        self.next_move = (position, velocity, False)

    def shun(self, places: list[RememberedPoint]) -> None:
        self.tabu, self.tabu_points = places, np.array([place.point for place in places])


def merit(memory: RememberedPoint) -> tuple[float, float]:
    """Of two equal values, the one found nearer to its cell's centre is the better."""
    return memory.value, -memory.off_centre


class WoSP(EstimatingOptimizer[WoSPOptions]):
    """Waves of particles that are thrown off each optimum they reach, to visit many in turn (Hendtlass)."""

    options_model = WoSPOptions
    state_version = 3

    def populate(self) -> list[ParticleSwarm]:
        """`population` is the waves, oldest first."""
        options, dims = self.options, self.domain.dims
        # The paper's 500 in a range of 1,024 and 30 dimensions, as the same share of the cube's diagonal.
        scale = 500 / 1024 * math.sqrt(dims / 30)
        self.search_scale = scale if options.search_scale is None else options.search_scale
        velocities = options.stride * (self.rng.random((options.particles, dims)) - 0.5) / math.sqrt(dims)
        self.travellers = [Traveller(self.rng.random(dims), velocity.copy()) for velocity in velocities]
        self.waves_begun = 1
        return [ParticleSwarm(self.travellers)]

    def peak_radius(self) -> float:
        return self.search_scale

    def iteration(self) -> list[Step]:
        self.last = LastIteration(self.travellers)
        steps = [refresh for wave in self.population for refresh in self.refreshes(wave)]
        count = len(self.travellers)
        together = max(_MOST_OFFSETS // (count * self.domain.dims), 1)
        for first in range(0, count, together):
            rows = range(first, min(first + together, count))
            steps += [step(self.plan, rows.start, rows.stop), *(step(self.advance, self.travellers[n]) for n in rows)]
        return [*steps, step(self.recruit)]

    def plan(self, first: int, end: int) -> None:
        """Work out the next moves of these particles at once, as the paper's loop does."""
        options, particles, positions = self.options, self.travellers[first:end], self.last.positions[first:end]
        offsets = self.domain.offset(positions[:, None], self.last.positions)
        distances = np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets))
        steered = self.steered_velocities(particles, positions, distances)
        velocities = steered + self.short_range_forces(offsets, distances)
        # Beyond the cube's diagonal, more speed would only cross the cube again.
        diagonal = math.sqrt(self.domain.dims)
        velocities *= diagonal / np.maximum(_lengths(velocities), diagonal)
        # A nudge to a particle that had almost stopped is no ejection.
        ejected = _lengths(velocities) > options.promotion_factor * np.maximum(_lengths(steered), options.stride)
        moves = zip(*bounced(self.domain, positions, velocities), ejected[:, 0].tolist(), strict=True)
        for particle, move in zip(particles, moves, strict=True):
            particle.next_move = move

    def move(self, particle: Particle) -> Proposal | None:
        traveller = cast(Traveller, particle)
        position, velocity, ejected = traveller.next_move
        traveller.idle += 1
        if self.stranded(traveller):
            ejected, position = True, self.rng.random(self.domain.dims)
        if ejected:
            self.promote(traveller)
        particle.position, particle.velocity = position, velocity
        return self.measure_or_estimate(particle, self.travellers.index(traveller), remember=not traveller.tabu)

    def stranded(self, particle: Traveller) -> bool:
        """The force never ejects a particle that is alone, or that its tabu points keep from its wave's best.

        Only the leader of the best wave may stay so, as a guide to those that pass.
        """
        patience = self.options.patience
        if patience is None or particle.idle <= patience:
            return False
        leading = max(self.population, key=best_value)
        return particle is not max(leading.particles, key=remembered_value)

    def steered_velocities(self, particles: list[Traveller], positions: Vector, distances: Vector) -> Vector:
        """Equation 4 without the force. Near one of its tabu points, a particle only flees."""
        options = self.options
        memories = [particle.memory for particle in self.travellers]
        merits = list(map(merit, memories))
        closest = distances.argsort(kind="stable")[:, : options.neighbours + 1].tolist()
        wave_bests = [particle.swarm.best for particle in particles]
        local_bests = [memories[max(places, key=merits.__getitem__)] for places in closest]
        pulls = np.zeros_like(positions)
        for weight, guides in ((options.global_pull, wave_bests), (options.local_pull, local_bests)):
            targets = [guide.point if guide.known else here for guide, here in zip(guides, positions, strict=True)]
            offsets = self.domain.offset(positions, np.array(targets))
            if options.pull == "constant":
                pulls += weight * self.strides_along(offsets)
            else:
                # With one random number for all axes, a wave would only search the lines between its members.
                pulls += options.pull_gain * weight * self.rng.random(offsets.shape) * offsets
        ways = map(self.away_from_tabu, particles, positions)
        if flights := {row: away for row, away in enumerate(ways) if away is not None}:
            weight = options.global_pull + options.local_pull
            pulls[list(flights)] = weight * self.strides_along(np.array(list(flights.values())))
        return options.momentum * np.array([each.velocity for each in particles]) + (1 - options.momentum) * pulls

    def strides_along(self, offsets: Vector) -> Vector:
        """Equation 2: a random share of one stride, however long the offset is."""
        shares = self.rng.random((len(offsets), 1))
        return shares * self.options.stride * offsets / np.maximum(_lengths(offsets), 1e-100)

    def short_range_forces(self, offsets: Vector, distances: Vector) -> Vector:
        """Equation 5, as an attraction towards every other particle."""
        distances = np.maximum(distances, 1e-12)
        strengths = (self.options.force_range / distances) ** self.options.force_power / distances
        forces: Vector = self.options.stride * np.einsum("ij,ijk->ik", strengths, offsets)
        return forces

    def away_from_tabu(self, particle: Traveller, point: Vector) -> Vector | None:
        """The way from the closest of the particle's tabu points, if that is within the search scale."""
        if not particle.tabu:
            return None
        offsets = self.domain.offset(particle.tabu_points, point)
        squares = np.einsum("ij,ij->i", offsets, offsets)
        closest = squares.argmin()
        return offsets[closest] if squares[closest] < self.search_scale**2 else None

    def promote(self, particle: Traveller) -> None:
        """It leaves for the newest wave, or for a new one if it was in that, and shuns the place that it left."""
        wave = particle.swarm
        if self.options.tabu_size:
            place = RememberedPoint(particle.position, particle.fitness, self.epoch)
            particle.shun([*particle.tabu, place][-self.options.tabu_size :])
        if wave is self.population[-1]:
            self.population.append(ParticleSwarm())
            self.waves_begun += 1
        wave.remove(particle)
        particle.memory, particle.idle = RememberedPoint(particle.position), 0
        self.population[-1].add(particle)
        if not wave.particles:
            self.end(wave)

    def recruit(self) -> None:
        """A wave that a later one has outdone joins it."""
        for wave in self.population[:-1]:
            leader = max(self.population[self.population.index(wave) :], key=best_value)
            if leader is not wave:
                for particle in wave.release():
                    leader.add(particle)
                self.end(wave)

    def end(self, wave: ParticleSwarm) -> None:
        self.population.remove(wave)
        self.keep(wave.best, _OPTIMA_KEPT)
        if self.options.offer_wave_bests and wave.best.known:
            self.do_next([step(self.offer, wave.best.point)])

    def offer(self, point: Vector) -> Proposal:
        return Proposal(point, WAVE_BEST, (self.refined.__name__, ()))

    def refined(self, reading: Reading) -> None:
        """The user may have applied a better point nearby. It counts towards `best`, and leads no wave."""
        self.keep(self.memory_of(reading), _OPTIMA_KEPT)

    def measured(self, particle: Particle, position: Vector, reading: Reading) -> None:
        before = particle.memory
        super().measured(particle, position, reading)
        if not self.domain.has_levels or not particle.memory.known or reading.value != particle.memory.value:
            return
        found = self.memory_of(reading)
        found.off_centre = float(np.abs(self.domain.offset(position, reading.point) * self.domain.levels).mean())
        if merit(found) > merit(before) and self.away_from_tabu(cast(Traveller, particle), found.point) is None:
            particle.memory = found
            particle.swarm.best = max(particle.swarm.best, found, key=merit)

    def learn(self, particle: Particle, reading: Reading) -> None:
        """A point near a tabu one must not draw the new wave back, but it still counts towards `best`."""
        if not particle.gains_by(reading.value):
            return
        if self.away_from_tabu(cast(Traveller, particle), reading.point) is None:
            super().learn(particle, reading)
            cast(Traveller, particle).idle = 0
        elif reading.value > max(map(best_value, (*self.population, *self.relics))):
            self.keep(self.memory_of(reading), _OPTIMA_KEPT)

    def flies_blind(self) -> bool:
        return self.waves_begun > 1

    def respond(self) -> None:
        places = {place.point.tobytes(): place for particle in self.travellers for place in particle.tabu}
        self.agenda.extend(step(self.review, place) for place in places.values())

    def review(self, place: RememberedPoint) -> Proposal:
        return Proposal(place.point, "review", (self.reviewed.__name__, (place,)))

    def reviewed(self, place: RememberedPoint, reading: Reading) -> None:
        """A place whose value has changed is worth exploring again."""
        if abs(reading.value - place.value) > _SIGNIFICANT_DIFFERENCE * self.conditions.noise:
            key = place.point.tobytes()
            for particle in self.travellers:
                particle.shun([other for other in particle.tabu if other.point.tobytes() != key])

    def swarms(self) -> list[SwarmView]:
        return [SwarmView(f"wave {n}", positions_of(wave.particles)) for n, wave in enumerate(self.population, 1)]


def _lengths(rows: Vector) -> Vector:
    """As a column."""
    lengths: Vector = np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    return lengths
