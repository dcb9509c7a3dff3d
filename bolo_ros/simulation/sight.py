"""One UAV's camera and local filter, in many runs at once."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.estimate import Estimate
from bolo_ros.estimation.local_filter import LocalFilter, estimate_many
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Indices, Mask, Real
from bolo_ros.model.camera import frame_times
from bolo_ros.model.information import Observer, Sightings
from bolo_ros.model.pose import INSTANT_S, Pose, camera_rates, interpolate, pose_of
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.camera import SimulatedCamera
from bolo_ros.simulation.sea import Sea

#: Bearings are paired with their poses when an estimate is needed, or after this many steps.
_MOST_STEPS = 500


class Sight:
    """Exposes the frames, feeds the filters, and keeps the true sightings for the bound."""

    def __init__(
        self, scenario: Scenario, uav: Uav, seed: int, runs: Sequence[int], sea: Sea
    ) -> None:
        self._filters = [LocalFilter.for_uav(scenario, uav.name) for _ in runs]
        self._lens, self._sea, self._start_m = scenario.camera_of(uav), sea, uav.position_m
        self._errors = scenario.navigation_of(uav).errors
        self._camera = SimulatedCamera(scenario, uav, seed, runs)
        # A detector that is right by construction needs no tracker, which would change nothing.
        lens, labels = self._lens, self._filters[0].labels
        errs = bool(scenario.bystanders or lens.false_per_frame or not lens.names_objects)
        for local in self._filters:
            local.check_names, local.labels = errs, labels
        self._objects = np.array([labels.code(name) for name in self._camera.names])
        self._known_delay_s = max(scenario.filter.delay_s, 0.0)
        #: A frame's stamp lies at most this many steps before the step of its exposure.
        self._reach = int((self._known_delay_s - min(self._camera.delay_s.min(), 0)) / STEP_S) + 3
        self._step = -1
        self._true: State[Real] = scenario.start_of(uav)
        #: The poses that navigation published at the latest steps.
        self._believed: list[Pose] = []
        #: Stamp, run, vessel, azimuth and elevation of the bearings that no filter has yet.
        self._unpaired = [np.empty((5, 0))]
        nothing = np.empty(0, np.intp)
        shapes = (0, 2), (0, 3), (0, 3, 3), (0, 3), (0, 3)
        self._sightings = [Sightings(nothing, np.empty(0), nothing, *map(np.empty, shapes))]

    def look(self, true: State, believed: Pose, flying: Mask, surveying: Mask) -> None:
        """Take the next step's poses, and expose the frames since the step before."""
        self._step, before, self._true = self._step + 1, self._true, true
        self._believed.append(believed)
        t_s = self._step * STEP_S
        for frame_s in frame_times(self._lens.rate_hz, max(t_s - STEP_S, 0.0), t_s).tolist():
            ends, share = (pose_of(before), pose_of(true)), 1 - (t_s - frame_s) / STEP_S
            pose, vessels_m = interpolate(*ends, share), self._sea.positions_m(frame_s)
            camera = pose.position_m, pose.map_R_camera()
            frame = self._camera.expose(frame_s, *camera, vessels_m)
            run, slot = seen = np.nonzero(frame.seen & flying[:, None])
            angles = frame.azimuth_rad[seen], frame.elevation_rad[seen]
            stamps_s = frame_s + self._camera.delay_s[run]
            self._unpaired.append(
                np.array([stamps_s, run, self._objects[frame.source[slot]], *angles])
            )

            found = frame.seen[:, : vessels_m.shape[1]]
            run, vessel = seen = np.nonzero(found & (flying & surveying)[:, None])
            if len(run):
                rates = (np.zeros_like(pose.position_m),) * 2
                if self._errors:
                    early = interpolate(*ends, share - INSTANT_S / STEP_S)
                    rates = camera_rates(early.position_m, early.map_R_camera(), *camera, INSTANT_S)
                motion = (each[run] for each in (*camera, *rates))
                times_s = np.full(len(run), frame_s)
                self._sightings.append(Sightings(run, times_s, vessel, vessels_m[seen], *motion))
        if len(self._believed) > _MOST_STEPS + self._reach:
            self._pair()

    def filters(self, runs: Sequence[int]) -> list[LocalFilter]:
        """Return the filters of these runs, by index, with every bearing that has a pose."""
        self._pair()
        return [self._filters[i] for i in runs]

    def estimates(self, runs: Sequence[int]) -> list[Estimate]:
        """Return what the estimators of these runs, by index, have last published."""
        delays_s, rate_hz = self._camera.delay_s[list(runs)], self._lens.rate_hz
        frames = np.floor((self._step * STEP_S - np.maximum(delays_s, 0.0)) * rate_hz + 1e-6)
        stamps_s = np.where(frames > 0, np.maximum(frames / rate_hz + delays_s, 0.0), 0.0)
        return estimate_many(self.filters(runs), stamps_s, paced=True)

    def observer(self) -> Observer:
        """Return what the surveys truly saw."""
        sightings = Sightings(*map(np.concatenate, zip(*self._sightings, strict=True)))
        return Observer(self._lens.sigma_rad, self._errors, self._start_m, sightings)

    def _pair(self) -> None:
        """Give the filters each bearing whose stamp the poses have reached, as the intake does."""
        rows = np.hstack(self._unpaired)
        ready = rows[0] <= self._step * STEP_S + 1e-6
        self._unpaired, rows = [rows[:, ~ready]], rows[:, ready & (rows[0] > 0)]
        if rows.size:
            t_s, run, vessel, azimuth, elevation = rows[:, np.argsort(rows[1], kind="stable")]
            run, history = (
                run.astype(np.intp),
                Pose(*map(np.array, zip(*self._believed, strict=True))),
            )
            span_s = self._known_delay_s or INSTANT_S
            early, now = (self._camera_at(history, t, run) for t in (t_s - span_s, t_s))
            bearings = Bearings(
                t_s, vessel, *now, azimuth, elevation, *camera_rates(*early, *now, span_s)
            )
            bounds = np.searchsorted(run, np.arange(len(self._filters) + 1)).tolist()
            for local, first, last in zip(self._filters, bounds, bounds[1:], strict=False):
                if last > first:
                    local.add(bearings.at(slice(first, last)))
        del self._believed[: -self._reach]

    def _camera_at(self, history: Pose, t_s: Array, run: Indices) -> tuple[Array, Array]:
        """Return the believed position and attitude of each run's camera at its time."""
        steps = t_s / STEP_S - (self._step + 1 - len(self._believed))
        after = np.maximum(np.ceil(steps - 1e-5).astype(np.intp), 1)
        ends = (
            Pose(*(np.asarray(field)[step, run] for field in history))
            for step in (after - 1, after)
        )
        pose = interpolate(next(ends), next(ends), steps - after + 1)
        return pose.position_m, pose.map_R_camera()
