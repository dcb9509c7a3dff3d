"""A UAV's estimate, written in the frame of its odometry.

The estimator corrects the UAV's pose by the navigation error that it has found. That correction
jumps with each bearing, so guidance applies it the other way round, as ROS does with `map` and
`odom`: the vessels, the area and the zones are moved into the odometry's frame, which is smooth.
"""

from dataclasses import dataclass

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.limits import circle
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array, Complex, Indices, Mask, Real
from bolo_ros.model.camera import bearing
from bolo_ros.model.pose_errors import Heading
from bolo_ros.scenario.camera import Camera
from bolo_ros.scenario.scenario import Scenario

_AS_COMPLEX = np.array([1, 1j])
#: The time over which the growth of a standard deviation is measured.
_GROWTH_S = 3.0


@dataclass(frozen=True, eq=False)
class Belief:
    """Where the vessels are at one time: the targets, and then the USV. Points are x + iy."""

    t_s: float
    positions: Complex
    velocities: Complex
    #: Standard deviations of each vessel as seen from the UAV, and how fast they grow.
    sigmas_m: Array
    growths_mps: Array
    sightings: Indices
    #: The odometry's position less the corrected one, and the latter's standard deviation.
    shift_m: complex = 0j
    own_sigma_m: float = 0.0
    #: The heading's error, which no bearing shows, and which the other sigmas leave out.
    heading_sigma_rad: float = 0.0
    #: The time of the latest frame that the estimator had.
    frame_s: float = 0.0

    @classmethod
    def of(cls, estimate: Estimate, t_s: float) -> "Belief":
        """Return an estimate, carried forward to a time."""
        navigation, age_s = estimate.navigation, max(t_s - estimate.t_s, 0.0)
        drift_mps = complex(*navigation.velocity_mps)
        shift_m = complex(*navigation.shift_m[:2]) + drift_mps * age_s
        velocities = estimate.velocities_mps @ _AS_COMPLEX
        positions = estimate.means_m @ _AS_COMPLEX + velocities * age_s + shift_m
        ages_s = np.array([age_s, age_s + _GROWTH_S])
        sigmas_m, later_m = major_sigma(estimate.from_uav_ahead_m2(ages_s))
        own = np.array([navigation.shift_covariance_m2, navigation.velocity_covariance_m2ps2])
        _, heading_rad = estimate.errors.get(Heading.name, (0, [0.0]))
        return cls(
            t_s,
            positions,
            velocities + drift_mps,
            sigmas_m,
            np.maximum(later_m - sigmas_m, 0.0) / _GROWTH_S,
            estimate.sightings,
            shift_m,
            float(major_sigma(own) @ [1, age_s]),
            float(heading_rad[0]),
            float(estimate.t_s),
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


def major_sigma(covariances: Array) -> Array:
    """Return the standard deviations along the longest axes of covariances (..., 2, 2)."""
    xx, xy, yy = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    return np.sqrt(np.maximum((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy), 0.0))


def off_axis(camera: Camera, frames: State, points: Complex, margin_rad: float = 0.0) -> Array:
    """Return how far out in each frame points at sea level lie: 1 at its edge (22), less a margin.

    The points are (frames, points), or the same for every frame.
    """
    poses = frames.at(np.s_[:, None])
    azimuth, elevation = bearing(poses.axes(), poses.offset_to(points.real, points.imag))
    wide, high = (half - margin_rad for half in camera.half_fov_rad)
    return np.maximum(np.abs(azimuth) / wide, np.abs(elevation) / high)


def in_view(camera: Camera, frames: State, points: Complex, margin_rad: float = 0.0) -> Mask:
    """Tell which of those points each frame holds."""
    return off_axis(camera, frames, points, margin_rad) <= 1
