"""The errors of a camera's pose, which the paper takes as exact.

    believed position = start + Rz(heading) (true position - start) + velocity t + drift + height z
    believed attitude = Rz(heading) Exp(attitude + compass z) true attitude

An error is one class: its scenario keys, how it changes over time, and how it moves a pose. The
scenario, the simulator, the bound, the planner, the filter and the tuner all take it from here.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar, NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Real, Vector
from bolo_ros.model.frames import Axes, cross, dot
from bolo_ros.model.process import Correlated, Process, RandomWalk

ZERO, EAST, NORTH, UP = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class CameraPose(NamedTuple):
    """All that an error's effect can depend on. Every vector is written in the map."""

    #: The time, and the displacement, since the navigation was exact.
    t_s: Real
    flown_m: Vector = ZERO
    axes: Axes = (EAST, NORTH, UP)
    velocity_mps: Vector = ZERO
    angular_velocity_radps: Vector = ZERO
    #: From the camera to the vessel.
    offset_m: Vector = EAST


class Twist(NamedTuple):
    """The believed pose less the true one: a shift, and a rotation vector, both in the map."""

    shift_m: Vector = ZERO
    turn_rad: Vector = ZERO

    @classmethod
    def total(cls, twists: Sequence["Twist"]) -> "Twist":
        """Return the sum of small twists."""
        return cls(_sum([each.shift_m for each in twists]), _sum([t.turn_rad for t in twists]))

    def times(self, factor: Real) -> "Twist":
        """Return a multiple of the twist."""
        shift_m, turn_rad = (
            ZERO if v is ZERO else (factor * v[0], factor * v[1], factor * v[2]) for v in self
        )
        return Twist(shift_m, turn_rad)

    def angle_error(self, gradient: Vector, moment: Vector) -> Real:
        """Return by how much a measured angle exceeds the one predicted from the believed pose.

        `gradient` is the angle's, by the object's position, and `moment` is offset x gradient.
        """
        shifted = 0.0 if self.shift_m is ZERO else dot(gradient, self.shift_m)
        return shifted if self.turn_rad is ZERO else shifted + dot(moment, self.turn_rad)


def _sum(vectors: Sequence[Vector]) -> Vector:
    """Add vectors. A sum of none is ZERO itself, which spares the work of what has no effect."""
    parts = [vector for vector in vectors if vector is not ZERO]
    x, y, z = (sum(vector[axis] for vector in parts) for axis in range(3))
    return (x, y, z) if parts else ZERO


class Key(NamedTuple):
    """A key of a scenario's `navigation`, and of its `filter`."""

    name: str
    description: str
    most: float
    default: float = 0.0
    least: float = 0.0


class Source(Enum):
    """Where an error arises."""

    ODOMETRY = "in the pose that navigation publishes"
    CAMERA = "between that pose and the camera"
    STAMP = "in the frame's stamp"


@dataclass(frozen=True)
class PoseError(Process, ABC):
    """A Gaussian error of one UAV. Its components are independent, and share `sigma`, in SI."""

    sigma: float

    name: ClassVar[str]
    unit: ClassVar[str]
    size: ClassVar[int] = 1
    #: The first key gives `sigma`, and any others give the further fields, in order.
    keys: ClassVar[tuple[Key, ...]]
    source: ClassVar[Source] = Source.ODOMETRY

    @classmethod
    def sigma_of(cls, stated: float) -> float:
        """Return sigma, given the first key's value."""
        return stated * (1e-3 if cls.keys[0].name.endswith("_mrad") else 1.0)

    @abstractmethod
    def twists(self, pose: CameraPose) -> list[Twist]:
        """Return what one SI unit of each component does to a pose, to first order."""

    def twist(self, pose: CameraPose, value: Array) -> Twist:
        """Return what a value (size, ...) of the error, in SI units, does to a pose."""
        units = zip(self.twists(pose), value, strict=True)
        return Twist.total([twist.times(component) for twist, component in units])


class Heading(PoseError):
    """Turns the whole picture about the start, so no bearing can show it: only cues can."""

    name, unit = "heading", "rad"
    keys = (
        Key(
            "heading_sigma_mrad",
            "A constant error that turns the yaw, and the dead-reckoned path about its start.",
            200,
        ),
    )

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Turn the position about the start, and the attitude with it."""
        return [Twist(cross(UP, pose.flown_m), UP)]

    def twist(self, pose: CameraPose, value: Array) -> Twist:
        """Follow the arc, and not its tangent."""
        (x_m, y_m, _), sin, versine = pose.flown_m, np.sin(value[0]), 1 - np.cos(value[0])
        shift_m = -sin * y_m - versine * x_m, sin * x_m - versine * y_m, 0.0
        return Twist(shift_m, (0.0, 0.0, value[0]))

    @staticmethod
    def spread(sigma_rad: Real, levers: Array) -> Array:
        """Return a root (..., 2, 2) of the second moment of Rz(heading) l - l, for l (..., 2).

        Its second column is the arc's sag, as E[(cos(heading) - 1)^2] = 3 sigma^4 / 4.
        """
        across = sigma_rad * levers[..., ::-1] * [-1, 1]
        return np.stack([across, math.sqrt(0.75) * sigma_rad**2 * levers], axis=-1)


class Compass(PoseError):
    """Turns the yaw alone, so the track that is flown shows it."""

    name, unit = "compass", "rad"
    keys = (Key("compass_sigma_mrad", "A constant error of the yaw alone.", 1000),)

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Turn about the vertical."""
        return [Twist(turn_rad=UP)]


@dataclass(frozen=True)
class Attitude(PoseError, Correlated):
    """What an attitude filter gets wrong for a few seconds at a time."""

    time_s: float = 5.0

    name, unit, size = "attitude", "rad", 3
    keys = (
        Key("attitude_sigma_mrad", "A Gauss-Markov error about each map axis.", 200),
        Key("attitude_time_s", "The correlation time of that error.", 1e5, 5.0, least=1e-3),
    )

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Turn about each map axis."""
        return [Twist(turn_rad=axis) for axis in (EAST, NORTH, UP)]


class Mount(PoseError):
    """The true camera is the stated one times Exp(mount)."""

    name, unit, size, source = "mount", "rad", 3, Source.CAMERA
    keys = (Key("mount_sigma_mrad", "A constant error about each camera axis.", 200),)

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Turn back about each camera axis."""
        return [Twist(turn_rad=(-x, -y, -z)) for x, y, z in pose.axes]


class Velocity(PoseError):
    """What dead reckoning makes of a wrong wind or airspeed."""

    name, unit, size = "velocity", "m/s", 2
    keys = (
        Key("velocity_sigma_mps", "A constant error per horizontal axis, as of a wrong wind.", 100),
    )

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Shift in proportion to the time."""
        return [Twist((pose.t_s, 0.0, 0.0)), Twist((0.0, pose.t_s, 0.0))]


class VelocityByOutage(Velocity):
    """The same for a UAV that has GPS at times, whose error is a new one in each outage."""

    varies = reckoned = True


class Drift(PoseError, RandomWalk):
    """A random walk of the position. `sigma` is how far it goes in a second."""

    name, unit, size, reckoned = "drift", "m", 2, True
    keys = (Key("drift_m2ps", "The growth of a random walk's variance per horizontal axis.", 1e7),)

    @classmethod
    def sigma_of(cls, stated: float) -> float:
        """Return the root of the variance after one second."""
        return math.sqrt(stated)

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Shift east and north."""
        return [Twist(EAST), Twist(NORTH)]


class Height(PoseError):
    """A barometer's offset, or another datum."""

    name, unit = "height", "m"
    keys = (Key("height_sigma_m", "A constant error of the height.", 1e4),)

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Shift upwards."""
        return [Twist(UP)]


class Delay(PoseError):
    """A frame's stamp minus its time of exposure."""

    name, unit, source = "delay", "s", Source.STAMP
    keys = (Key("delay_sigma_s", "A constant error: a frame's stamp minus its exposure.", 1),)

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Take the pose from that much later."""
        return [Twist(pose.velocity_mps, pose.angular_velocity_radps)]


class FocalLength(PoseError):
    """The true focal length over the stated one, less 1."""

    name, unit, source = "focal", "fraction", Source.CAMERA
    keys = (Key("focal_sigma_percent", "A constant error of the focal length.", 50),)

    @classmethod
    def sigma_of(cls, stated: float) -> float:
        """Return the fraction."""
        return stated / 100

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Turn a ray that is at an angle a from the axis outwards by sin(a) cos(a)."""
        forward, offset_m = pose.axes[0], pose.offset_m
        scale = dot(forward, offset_m) / (dot(offset_m, offset_m) + 1e-12)
        return [Twist(turn_rad=cross(forward, offset_m)).times(scale)]


KINDS: tuple[type[PoseError], ...] = (
    Heading,
    Compass,
    Attitude,
    Mount,
    Velocity,
    Drift,
    Height,
    Delay,
    FocalLength,
)
KEYS = tuple(key for kind in KINDS for key in kind.keys)


def pose_errors(stated: Mapping[str, float]) -> tuple[PoseError, ...]:
    """Return the errors that these keys switch on."""
    errors = []
    for kind in KINDS:
        first, *others = (stated.get(key.name, key.default) for key in kind.keys)
        if first > 0:
            errors.append(kind(kind.sigma_of(first), *others))
    return tuple(errors)
