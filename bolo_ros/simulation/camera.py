"""A simulated camera and its detector, which may miss vessels, invent others and name none."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.camera import in_frame
from bolo_ros.model.frames import axes_of, wrap
from bolo_ros.model.measurement import measure
from bolo_ros.model.pose_errors import CameraPose, Source
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Draws, Purpose, Runs, generator
from bolo_ros.simulation.navigation import TrueErrors, true_delay_s
from bolo_ros.simulation.sea import Sea

#: Added to a seed, it gives the bystanders draws that no vessel of any usual seed has.
_BYSTANDER_SEEDS = 2**64


class Exposure(NamedTuple):
    """One frame: an entry for each vessel, then each bystander, then the false detections.

    `source` indexes the camera's `names`. The angles count only where the entry is `seen`.
    """

    source: Indices
    seen: Mask
    azimuth_rad: Array
    elevation_rad: Array


class Bystanders:
    """Where the vessels that have no cue really are. They move as targets would."""

    def __init__(self, scenario: Scenario, seed: int, runs: Runs = 0) -> None:
        self.names = [each.name for each in scenario.bystanders]
        targets = [
            each.model_copy(update={"name": str(index)})
            for index, each in enumerate(scenario.bystanders)
        ]
        as_targets = scenario.model_copy(update={"targets": tuple(targets)})
        self._sea = Sea(as_targets, seed + _BYSTANDER_SEEDS, runs)

    def positions_m(self, t_s: float) -> Array:
        """Return x and y of each."""
        return self._sea.positions_m(t_s)[..., :-1, :]

    def velocities_mps(self, t_s: float) -> Array:
        """Return the velocity of each."""
        return self._sea.velocities_mps(t_s)[..., :-1, :]


class SimulatedCamera:
    """One UAV's camera, in one run or in many at once. Expose every frame, in order."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, runs: Runs = 0) -> None:
        self._camera, self._bystanders = scenario.camera_of(uav), Bystanders(scenario, seed, runs)
        names, index = [*scenario.vessels, *self._bystanders.names], scenario.uavs.index(uav)
        #: What the detector calls each vessel, each bystander and, last, a false detection.
        self.names = [name if self._camera.names_objects else "" for name in names] + [""]
        self._noise = Draws(seed, runs, Purpose.BEARING, (len(names), 2), index)
        self._outliers = Draws(seed, runs, Purpose.OUTLIER, (len(names), 3), index)
        self._finds = Draws(seed, runs, Purpose.DETECTION, (len(names),), index)
        cluttered = np.ravel(runs).tolist() if self._camera.false_per_frame else []
        self._clutter = [generator(seed, run, Purpose.CLUTTER, index) for run in cluttered]
        self._errors = TrueErrors(scenario, uav, seed, runs, Source.CAMERA)
        #: What to add to a frame's time of exposure for its stamp.
        self.delay_s = true_delay_s(scenario, uav, seed, runs)

    def expose(
        self, t_s: float, position_m: Array, map_R_camera: Array, vessels_m: Array
    ) -> Exposure:
        """Return the frame taken from a true position (3) and attitude (3, 3) of vessels (n, 2)."""
        camera = self._camera
        if self._bystanders.names:
            vessels_m = np.concatenate([vessels_m, self._bystanders.positions_m(t_s)], axis=-2)
        x, y, z = (position_m[..., None, i] for i in range(3))
        offset_m = vessels_m[..., 0] - x, vessels_m[..., 1] - y, -z
        pose = CameraPose(t_s, axes=axes_of(map_R_camera[..., None, :, :]))
        values = [value[..., None] for value in self._errors.at(t_s)]
        azimuth, elevation = measure(pose, offset_m, self._errors.errors, values)
        angles = np.stack([azimuth, elevation], -1) + camera.sigma_rad * self._noise.next()
        if camera.outlier_share:
            even = ndtr(self._outliers.next())
            wild = even[..., :1] < camera.outlier_share
            angles = np.where(wild, (2 * even[..., 1:] - 1) * camera.half_fov_rad, angles)
        seen = np.broadcast_to(in_frame(azimuth, elevation, camera.half_fov_rad), angles.shape[:-1])
        if camera.detection_range_m:
            seen = seen & (sum(axis**2 for axis in offset_m) <= camera.detection_range_m**2)
        if camera.detection_share < 1:
            seen = seen & (ndtr(self._finds.next()) < camera.detection_share)
        if self._clutter:
            false = self._false_angles().reshape(*seen.shape[:-1], -1, 2)
            angles = np.concatenate([angles, np.nan_to_num(false)], axis=-2)
            seen = np.concatenate([seen, ~np.isnan(false[..., 0])], axis=-1)
        source = np.minimum(np.arange(seen.shape[-1]), len(self.names) - 1)
        return Exposure(source, seen, wrap(angles[..., 0]), angles[..., 1])

    def _false_angles(self) -> Array:
        """Return each run's false detections (runs, n, 2), filled up with NaN."""
        counts = [draws.poisson(self._camera.false_per_frame) for draws in self._clutter]
        even = np.full((len(counts), max(*counts, 1), 2), np.nan)
        for own, draws, count in zip(even, self._clutter, counts, strict=True):
            own[:count] = draws.uniform(-1, 1, (count, 2))
        return np.asarray(even * self._camera.half_fov_rad)
