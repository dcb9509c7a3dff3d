"""Where a vessel is: on the course of its cue, but for a sum of unknown terms.

    position(t) = cue + cued velocity t + cue's error + velocity's error t + height's error
                  + wander(t) + sway(t) + manoeuvre(t)

A term is one class, which the simulator, the bound, the filter and fusion all take from here.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.process import Correlated, Process, RandomWalk, WhiteAcceleration

MotionKind: TypeAlias = Literal["straight", "adrift", "under_way"]
#: The components of a vessel's state.
X, Y, Z, VX, VY = range(5)
#: Stands for the infinite sigma of an unknown height: more than the relief under any one survey.
_UNKNOWN_HEIGHT_M = 1000.0


class Motion(NamedTuple):
    """How vessels of one kind move. Each figure is per axis."""

    #: The long-run mean intensity of a white acceleration.
    intensity_m2ps3: float
    #: The sigma of a velocity of which the cue says nothing.
    velocity_sigma_mps: float
    #: How far the waves carry it to and fro.
    sway_m: float = 0.0


#: Round figures from GPS tracks of wave buoys, dinghies and a motorboat. In 100 s a current changes
#: by about 0.2 m/s, and the velocity of a boat that is steered by about 3 m/s.
MOTIONS: dict[MotionKind, Motion] = {
    "straight": Motion(0.0, 0.0),
    "adrift": Motion(0.0004, 0.5, sway_m=0.4),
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
        unknown = (term.sigma(self) for term in TERMS if term.varies or any(term.rates))
        return any(self.velocity_mps) or any(unknown)

    def position_at(self, t_s: Real) -> tuple[Real, Real]:
        """Return x and y on the cue's course."""
        (x_m, y_m), (east_mps, north_mps) = self.position_m, self.velocity_mps
        return x_m + east_mps * (t_s - self.t_s), y_m + north_mps * (t_s - self.t_s)

    def covariance_m2(self, t_s: Real, other_s: Real) -> Array:
        """Return the covariance per horizontal axis between its positions at two times."""
        ages_s = np.maximum(t_s - self.t_s, 0.0), np.maximum(other_s - self.t_s, 0.0)
        level = (term for term in TERMS if X in term.axes)
        return np.sum([term.sigma(self) ** 2 * term.covariance_of(*ages_s) for term in level], 0)


class MotionTerm(Process, ABC):
    """An unknown along each of some axes, whose states move the vessel by `levers` times each."""

    name: ClassVar[str]
    axes: ClassVar[tuple[int, ...]] = (X, Y)
    #: The metres per second that one unit of each state adds to the velocity.
    rates: ClassVar[tuple[float, ...]] = (0.0,)

    @property
    def size(self) -> int:
        """How many unknowns it has for each vessel: each axis's states, one axis after another."""
        return len(self.axes) * self.order

    @abstractmethod
    def sigma(self, prior: Prior) -> float:
        """Return its standard deviation per axis."""

    def levers(self, age_s: Real, ahead_s: Real = 0.0) -> tuple[Real, ...]:
        """Return the metres that one unit of each state makes, `ahead_s` after the states hold.

        `age_s` is the time since the cue held.
        """
        return (1.0,)

    def covariance_of(self, age_s: Real, other_s: Real) -> Array:
        """Return its share of the covariance between two positions, for a sigma of 1."""
        return self.levers(age_s)[0] * self.levers(other_s)[0] * self.covariance(age_s, other_s)


class CueError(MotionTerm):
    """The true position when the cue holds, less the cue."""

    name = "position"

    def sigma(self, prior: Prior) -> float:
        """Return the cue's."""
        return prior.sigma_m


class ConstantVelocity(MotionTerm):
    """The true velocity when the cue holds, less the cued one."""

    name, rates = "velocity", (1.0,)

    def sigma(self, prior: Prior) -> float:
        """Return the cued velocity's or, if the cue has no velocity, that of its kind."""
        if prior.velocity_sigma_mps or any(prior.velocity_mps):
            return prior.velocity_sigma_mps
        return MOTIONS[prior.motion].velocity_sigma_mps

    def levers(self, age_s: Real, ahead_s: Real = 0.0) -> tuple[Real, ...]:
        """Return the time."""
        return (age_s,)


class Wander(MotionTerm, RandomWalk):
    """The paper's process noise."""

    name = "wander"

    def sigma(self, prior: Prior) -> float:
        """Return how far it goes in a second."""
        return float(np.sqrt(prior.process_noise_m2ps))


class ObjectHeight(MotionTerm):
    """The true height, less the cue's."""

    name, axes = "z", (Z,)

    def sigma(self, prior: Prior) -> float:
        """Return the cued height's."""
        return min(prior.z_sigma_m, _UNKNOWN_HEIGHT_M)


class Sway(MotionTerm, Correlated):
    """What waves do to a floating thing. `time_s` is a quarter of a swell's period."""

    name, time_s = "sway", 2.0

    def sigma(self, prior: Prior) -> float:
        """Return that of its kind."""
        return MOTIONS[prior.motion].sway_m


class Manoeuvre(MotionTerm, WhiteAcceleration):
    """How far turns and changes of speed have taken it from its first course.

    Its sigma is that of the long-run mean intensity, from which `LogIntensity` departs.
    """

    name, rates = "manoeuvre", (0.0, 1.0)

    def sigma(self, prior: Prior) -> float:
        """Return the root of its kind's intensity."""
        return float(np.sqrt(MOTIONS[prior.motion].intensity_m2ps3))

    def levers(self, age_s: Real, ahead_s: Real = 0.0) -> tuple[Real, ...]:
        """Return 1 for the position, and the time for the velocity."""
        return 1.0, ahead_s


class LogIntensity(Correlated):
    """The log of a manoeuvre's present intensity over its long-run mean.

    Boats hold a course for most of the time, and then turn within about `time_s`. The tracks behind
    `MOTIONS` have a median intensity of a third of the mean, which gives `sigma`.
    """

    time_s, sigma = 15.0, 1.5


MANOEUVRE, LOG_INTENSITY = Manoeuvre(), LogIntensity()
#: The cue's error comes first, and every vessel has it. The order fixes the draws of every seed.
TERMS: tuple[MotionTerm, ...] = (
    CueError(),
    ConstantVelocity(),
    Wander(),
    ObjectHeight(),
    Sway(),
    MANOEUVRE,
)
