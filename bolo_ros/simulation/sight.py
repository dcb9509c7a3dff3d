"""One UAV's camera and local filter, in many runs at once."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.bearings import Bearings, Estimate
from bolo_ros.estimation.local_filter import LocalFilter, estimate_many
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Mask, Value
from bolo_ros.model.bound import gain_matrices
from bolo_ros.model.camera import frame_times
from bolo_ros.model.frames import axes_of
from bolo_ros.model.pose import interpolate, pose_of
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.camera import SimulatedCamera
from bolo_ros.simulation.sea import Sea


class Sight:
    """Exposes the frames, feeds the filters, and keeps the information that the frames held."""

    def __init__(
        self, scenario: Scenario, uav: Uav, seed: int, runs: Sequence[int], sea: Sea
    ) -> None:
        self.filters = [LocalFilter.for_uav(scenario, uav.name) for _ in runs]
        self._lens, self._sea = scenario.camera_of(uav), sea
        self._camera = SimulatedCamera(scenario, uav, seed, runs)
        self._wanders = any(vessel.process_noise_m2ps for vessel in scenario.vessels.values())
        self._last: tuple[State, State] | None = None
        self._frame_s = 0.0
        self._unfed: list[tuple[Value, Bearings]] = []
        self._estimates: dict[int, Estimate] = {}
        self._frames_s = [0.0]
        self._gains = [np.zeros((len(runs), len(scenario.vessels), 2, 2))]

    def look(self, t_s: float, true: State, believed: State, flying: Mask, surveying: Mask) -> None:
        """Expose the frames of the step that ends at this time."""
        last, self._last = self._last, (true, believed)
        if last is None:
            return
        for frame_s in frame_times(self._lens.rate_hz, t_s - STEP_S, t_s).tolist():
            self._frame_s, share = frame_s, 1 - (t_s - frame_s) / STEP_S
            pose = stated = interpolate(pose_of(last[0]), pose_of(true), share)
            attitude = stated_attitude = pose.map_R_camera()
            if believed is not true:
                stated = interpolate(pose_of(last[1]), pose_of(believed), share)
                stated_attitude = stated.map_R_camera()
            vessels_m = self._sea.positions_m(frame_s)
            frame = self._camera.expose(pose.position_m, attitude, vessels_m)
            run, vessel = seen = np.nonzero(frame.seen & flying[:, None])
            angles = frame.azimuth_rad[seen], frame.elevation_rad[seen]
            where = stated.position_m[run], stated_attitude[run]
            self._unfed.append((run, Bearings(np.full(len(run), frame_s), vessel, *where, *angles)))
            if surveying.any():
                self._tally(pose.position_m, attitude, vessels_m, frame.seen & surveying[:, None])

    def estimates(self, runs: Sequence[int]) -> list[Estimate]:
        """Return the estimates of these runs, by index, at the latest frame."""
        self._feed()
        stale = [i for i in runs if self._wanders or i not in self._estimates]
        fresh = estimate_many([self.filters[i] for i in stale], [self._frame_s] * len(stale))
        self._estimates.update(zip(stale, fresh, strict=True))
        return [self._estimates[i] for i in runs]

    def information(self) -> tuple[Array, Array]:
        """Return the frames' times and information; as one sum where no vessel wanders."""
        return np.array(self._frames_s), np.array(self._gains)

    def _feed(self) -> None:
        if not self._unfed:
            return
        runs, batches = zip(*self._unfed, strict=True)
        self._unfed, run = [], np.concatenate(runs)
        order = np.argsort(run, kind="stable")
        bearings = Bearings(*map(np.concatenate, zip(*batches, strict=True))).at(order)
        for i, first, count in zip(
            *(
                each.tolist()
                for each in np.unique(run[order], return_index=True, return_counts=True)
            ),
            strict=True,
        ):
            self.filters[i].add(bearings.at(slice(first, first + count)))
            self._estimates.pop(i, None)

    def _tally(self, position_m: Array, attitude: Array, vessels_m: Array, seen: Mask) -> None:
        x, y, z = position_m.T[..., None]
        offset = vessels_m[..., 0] - x, vessels_m[..., 1] - y, -z
        gains = gain_matrices(axes_of(attitude[:, None]), offset, self._lens.sigma_rad, seen)
        if self._wanders:
            self._frames_s.append(self._frame_s)
            self._gains.append(gains)
        else:
            self._gains[0] += gains
