"""Blackwell, "Particle Swarm Optimization in Dynamic Environments", Algorithm 2, with quantum particles.

The chapter gives only bounds for the convergence radius, and no charge. Ours makes the charged cloud about as wide as
the quantum one. On a discrete axis a cloud particle sometimes hops to another cell, which a small cloud would never
reach.
"""

from dataclasses import dataclass

from peaktrack_service.optimizers.base import Proposal
from peaktrack_service.optimizers.swarming.multiswarm import Colony, ColonyOptions, QuantumOptions
from peaktrack_service.optimizers.swarming.particles import Particle


@dataclass(frozen=True)
class MQSOOptions(QuantumOptions, ColonyOptions):
    pass


class MQSO(Colony[MQSOOptions]):
    """A fixed number of swarms, one a peak, each in a cloud of quantum particles (Blackwell and Branke)."""

    options_model = MQSOOptions

    def move_in_cloud(self, particle: Particle) -> Proposal:
        return self.quantum_leap(particle, self.options)
