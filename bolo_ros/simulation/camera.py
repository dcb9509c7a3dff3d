"""A simulated camera and detector: a hard field of view, seeded noise, outliers, its own errors."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.camera import bearing, in_frame
from bolo_ros.model.frames import axes_of, wrap
from bolo_ros.model.pose import exponential
from bolo_ros.model.pose_errors import CameraPose, Source
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Draws, Purpose, Runs
from bolo_ros.simulation.navigation import TrueErrors, true_delay_s


class Exposure(NamedTuple):
    """One frame, with an entry for each vessel. The angles count only where it is `seen`."""

    seen: Mask
    azimuth_rad: Array
    elevation_rad: Array


class SimulatedCamera:
    """One UAV's camera, in one run or in many at once. Expose every frame, in order."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> None:
        self._camera = scenario.camera_of(uav)
        index, vessels = scenario.uavs.index(uav), len(scenario.vessels)
        self._noise = Draws(seed, runs, Purpose.BEARING, (vessels, 2), index)
        self._outliers = Draws(seed, runs, Purpose.OUTLIER, (vessels, 3), index)
        self._errors = TrueErrors(scenario, uav, seed, runs, Source.CAMERA)
        #: What to add to a frame's time of exposure for its stamp.
        self.delay_s = true_delay_s(scenario, uav, seed, runs)

    def expose(self, position_m: Array, map_R_camera: Array, vessels_m: Array) -> Exposure:
        """Return the frame taken from a true position (3) and attitude (3, 3) of vessels (n, 2)."""
        if self._errors.errors:
            shift_m, turn_rad = self._errors.twist(CameraPose(0.0, axes=axes_of(map_R_camera)))
            position_m, map_R_camera = position_m - shift_m, exponential(-turn_rad) @ map_R_camera
        axes = axes_of(map_R_camera[..., None, :, :])
        x, y, z = (position_m[..., None, i] for i in range(3))
        azimuth, elevation = bearing(axes, (vessels_m[..., 0] - x, vessels_m[..., 1] - y, -z))
        half_fov = self._camera.half_fov_rad
        angles = np.stack([azimuth, elevation], -1) + self._camera.sigma_rad * self._noise.next()
        if self._camera.outlier_share:
            even = ndtr(self._outliers.next())
            wild = even[..., :1] < self._camera.outlier_share
            angles = np.where(wild, (2 * even[..., 1:] - 1) * half_fov, angles)
        seen = np.broadcast_to(in_frame(azimuth, elevation, half_fov), angles.shape[:-1])
        return Exposure(seen, wrap(angles[..., 0]), angles[..., 1])
