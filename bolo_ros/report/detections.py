"""What a mission's detectors gave: which detections were of vessels, and which were false."""

from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.association.assignment import best_pairs
from bolo_ros.model.arrays import Array, Complex, Mask
from bolo_ros.model.camera import bearing, directions, in_frame
from bolo_ros.model.frames import axes_of, components
from bolo_ros.model.pose import Pose
from bolo_ros.report.chart import xy
from bolo_ros.scenario.camera import Camera

#: An unnamed detection is taken to be of a vessel within this angle of it, besides its noise.
#: It is three degrees, which allows for the camera's mount and for a late stamp.
_SAME_THING_RAD, _NOISE_SIGMAS = 0.05, 4.0


class Detections(NamedTuple):
    """One UAV's detections, as judged against where the vessels were."""

    #: By frame and vessel, bystanders last, whether the frame gave a bearing of it.
    seen: Mask
    #: Where each detection's ray meets the sea, or NaN, and whether it is of no vessel.
    points_m: Complex
    false: Mask

    @classmethod
    def judged(
        cls,
        frames: list[Array],
        poses: Pose,
        vessels_m: Array,
        camera: Camera,
    ) -> "Detections":
        """Judge frames whose rows are a cue's index or a negative number, and the two angles."""
        seen, points_m, false = (
            np.zeros(vessels_m.shape[:2], bool),
            [np.empty(0, complex)],
            [np.empty(0, bool)],
        )
        cameras = zip(poses.position_m, poses.map_R_camera(), strict=True)
        for index, (frame, (camera_m, map_R_camera)) in enumerate(
            zip(frames, cameras, strict=True)
        ):
            named, rays = frame[:, 0] >= 0, (map_R_camera @ directions(*frame.T[1:])).T
            seen[index, frame[named, 0].astype(int)] = True
            lengths_m = camera_m[2] / np.where(rays[:, 2] < 0, -rays[:, 2], np.nan)
            points_m.append(xy(camera_m[:2] + lengths_m[:, None] * rays[:, :2]))
            false.append(~named)
            if not named.all():
                offsets_m = np.pad(vessels_m[index], [(0, 0), (0, 1)]) - camera_m
                towards = offsets_m / np.linalg.norm(offsets_m, axis=1, keepdims=True)
                misses_rad = np.linalg.norm(towards[:, None] - rays, axis=-1)
                room_rad = _SAME_THING_RAD + _NOISE_SIGMAS * camera.sigma_rad - misses_rad
                angles = bearing(axes_of(map_R_camera), components(offsets_m))
                free = in_frame(*angles, camera.half_fov_rad) & ~seen[index]
                pairs = best_pairs(np.nan_to_num(room_rad) * ~named * free[:, None])
                seen[index, pairs.rows], false[-1][pairs.columns] = True, False
        return cls(seen, np.concatenate(points_m), np.concatenate(false))
