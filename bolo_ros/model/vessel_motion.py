"""Where a vessel is: on the course of its cue, but for a sum of unknown terms.

    position(t) = cue + cued velocity t + cue's error + velocity's error t + random walk(t)

A term is one class, which the simulator, the bound, the filter and fusion all take from here.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.process import Process, RandomWalk

MotionKind: TypeAlias = Literal["straight", "adrift", "under_way"]


class Motion(NamedTuple):
    """How vessels of one kind move."""

    #: The long-run mean intensity of a white acceleration, per axis.
    intensity_m2ps3: float
    #: The sigma per axis of a velocity of which the cue says nothing.
    velocity_sigma_mps: float


MOTIONS: dict[MotionKind, Motion] = {
    "straight": Motion(0.0, 0.0),
    "adrift": Motion(0.002, 0.5),
    "under_way": Motion(0.1, 4.0),
}


class Prior(NamedTuple):
    """An object's cue. Sigmas are per axis, and hold `t_s` after the start.

    An infinite `z_sigma_m` means that the height is unknown, and `height_m` is only a guess.
    """

    name: str
    position_m: tuple[float, float]
    height_m: float
    sigma_m: float
    process_noise_m2ps: float = 0.0
    velocity_mps: tuple[float, float] = (0.0, 0.0)
    velocity_sigma_mps: float = 0.0
    motion: MotionKind = "straight"
    z_sigma_m: float = 0.0
    t_s: float = 0.0

    @property
    def moves(self) -> bool:
        """Whether it may be anywhere else at a later time."""
        return any(self.velocity_mps) or any(term.sigma(self) for term in TERMS[1:])

    def position_at(self, t_s: Real) -> tuple[Real, Real]:
        """Return x and y on the cue's course."""
        (x_m, y_m), (east_mps, north_mps) = self.position_m, self.velocity_mps
        return x_m + east_mps * t_s, y_m + north_mps * t_s

    def covariance_m2(self, t_s: Real, other_s: Real) -> Array:
        """Return the covariance per axis between its positions at two times."""
        shares = [term.sigma(self) ** 2 * term.covariance_of(t_s, other_s) for term in TERMS]
        return np.sum(shares, axis=0)


class MotionTerm(Process, ABC):
    """An unknown horizontal vector, which moves the vessel by `lever` times itself."""

    name: ClassVar[str]

    @abstractmethod
    def sigma(self, prior: Prior) -> float:
        """Return its standard deviation per axis."""

    def lever(self, t_s: Real) -> Real:
        """Return the metres that one unit of it makes at a time."""
        return 1.0

    def rate(self) -> float:
        """Return the metres per second that one unit of it adds to the velocity."""
        return 0.0

    def covariance_of(self, t_s: Real, other_s: Real) -> Array:
        """Return its share of the covariance between two positions, for a sigma of 1."""
        return self.lever(t_s) * self.lever(other_s) * self.covariance(t_s, other_s)


class CueError(MotionTerm):
    """The true position at time 0, less the cue."""

    name = "position"

    def sigma(self, prior: Prior) -> float:
        """Return the cue's."""
        return prior.sigma_m


class ConstantVelocity(MotionTerm):
    """The true velocity, less the cued one."""

    name = "velocity"

    def sigma(self, prior: Prior) -> float:
        """Return the cued velocity's or, if the cue has no velocity, that of its kind."""
        if prior.velocity_sigma_mps or any(prior.velocity_mps):
            return prior.velocity_sigma_mps
        return MOTIONS[prior.motion].velocity_sigma_mps

    def lever(self, t_s: Real) -> Real:
        """Return the time."""
        return t_s

    def rate(self) -> float:
        """Return 1."""
        return 1.0


class Wander(MotionTerm, RandomWalk):
    """The paper's process noise."""

    name = "wander"

    def sigma(self, prior: Prior) -> float:
        """Return how far it goes in a second."""
        return float(np.sqrt(prior.process_noise_m2ps))


#: The cue's error comes first, and every vessel has it.
TERMS: tuple[MotionTerm, ...] = (CueError(), ConstantVelocity(), Wander())
