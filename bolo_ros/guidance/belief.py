"""A UAV's estimate, written in the frame of its odometry.

The estimator corrects the UAV's pose by the navigation error that it has found. That correction
jumps with each bearing, so guidance applies it the other way round, as ROS does with `map` and
`odom`: the vessels, the area and the zones are moved into the odometry's frame, which is smooth.
"""

from dataclasses import dataclass

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.limits import circle, major_sigma_m
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array, Complex, Indices, Mask, Real
from bolo_ros.model.camera import bearing, in_frame
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.scenario import Scenario

_AS_COMPLEX = np.array([1, 1j])


@dataclass(frozen=True, eq=False)
class Belief:
    """Where the vessels are at one time: the targets, and then the USV. Points are x + iy."""

    t_s: float
    positions: Complex
    velocities: Complex
    #: Standard deviations along the worst axis, of each vessel's motion relative to the UAV.
    sigmas_m: Array
    speed_sigmas_mps: Array
    sightings: Indices
    #: The odometry's position less the corrected one, and the latter's standard deviation.
    shift_m: complex = 0j
    own_sigma_m: float = 0.0
    covariances_m2: Array | None = None

    @classmethod
    def of(cls, estimate: Estimate, t_s: float) -> "Belief":
        """Return an estimate, carried forward to a time."""
        sigmas_m = np.array([major_sigma_m(each) for each in estimate.covariances_m2])
        zero = np.zeros(len(sigmas_m))
        return cls(
            t_s,
            estimate.means_m @ _AS_COMPLEX,
            zero + 0j,
            sigmas_m,
            zero,
            estimate.sightings,
            covariances_m2=estimate.covariances_m2,
        )

    @classmethod
    def cued(cls, scenario: Scenario) -> "Belief":
        """Return what is known before launch."""
        priors = scenario.priors
        return cls(
            0.0,
            np.array([prior.position_m for prior in priors]) @ _AS_COMPLEX,
            np.array([prior.velocity_mps for prior in priors]) @ _AS_COMPLEX,
            np.array([prior.sigma_m for prior in priors]),
            np.array([prior.velocity_sigma_mps for prior in priors]),
            np.zeros(len(priors), np.intp),
        )

    def positions_at(self, t_s: Real) -> Complex:
        """Return the positions at other times, with the vessels on the last axis."""
        return self.positions + self.velocities * (np.asarray(t_s)[..., None] - self.t_s)

    def circle(self, index: int, name: str, radius_m: float, offset_m: complex = 0j) -> KeepOut:
        """Return a circle that moves with a vessel."""
        centre = self.positions[index] + offset_m
        return circle(name, centre, self.velocities[index], self.t_s, radius_m)


def in_view(camera: Camera, frames: State, points: Complex, margin_rad: float = 0.0) -> Mask:
    """Tell which points at sea level, (frames, points) or (points,), each frame holds (22)."""
    poses = frames.at(np.s_[:, None])
    angles = bearing(poses.axes(), poses.offset_to(points.real, points.imag))
    azimuth_rad, elevation_rad = camera.half_fov_rad
    return in_frame(*angles, (azimuth_rad - margin_rad, elevation_rad - margin_rad))
