"""The goal of a search: to see a lost vessel soon, without flying where its zone may be."""

import math
from dataclasses import replace

import numpy as np

from bolo_ros.guidance import gimbal
from bolo_ros.guidance.path_search import PassOver
from bolo_ros.guidance.probability_map import MISSED, Places
from bolo_ros.model.airframe import State
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.uncertainty import frames_to_find
from bolo_ros.planning.view import in_view

#: A chance of 0.1% of entering a zone is as bad as searching in vain for 10 s.
_ZONE_S = 1e4
#: A sweep is planned for a whole circle, which can show every direction.
_TURNS = math.tau


class Sweep(PassOver):
    """Costs the expected time until the vessel is seen, and the chance of entering its zone first.

    Each path of the beam search has its own probabilities, and its own gimbal, which turns towards
    the likeliest place that is left. What lies beyond the horizon draws the paths towards it.
    """

    def __init__(self, problem: Problem, start: State[float], places: Places, flown: State) -> None:
        x_m, y_m = places.points_m[:, np.argmax(places.sought * places.chances)].tolist()
        super().__init__(problem, KeepOut("likeliest", (x_m, y_m), 0.0))
        self._places, self._start = places, start
        self._left = places.chances[None]  # (paths, places)
        self._risked = self._nearness(flown.x_m, flown.y_m).max(axis=0)[None]
        self._angles_rad = np.array(start[6:])[:, None, None]  # (pan and tilt, paths, knots)

    def branch(self, parent: Indices) -> None:
        """Give each of these paths what its parent has seen."""
        self._left, self._angles_rad = self._left[parent], self._angles_rad[:, parent]
        self._risked = self._risked[parent]

    def running_cost(self, t_s: Array, points_m: Array, yaw: Array, tan_roll: Array) -> Array:
        """Return the cost a second of each path's latest piece, and take a look from its end."""
        problem, places, camera = self.problem, self._places, self.problem.camera
        span_s, (x_m, y_m) = len(t_s) * (t_s[1] - t_s[0]), points_m[..., -1]
        before, self._risked = self._risked, np.maximum(self._risked, self._nearness(x_m, y_m))
        danger = (self._left * (self._risked - before)).sum(axis=1)

        fixed = t_s[-1] + 0 * x_m, x_m, y_m, self._start.z_m + 0 * x_m, yaw, np.arctan(tan_roll)
        angles_rad = self._angles_rad[..., -1]
        if camera.gimbal:
            aims_m = places.points_m[:, np.argmax(self._left * places.sought, axis=1)]
            wanted = gimbal.point(camera, State(*fixed, *angles_rad), np.vstack([aims_m, 0 * x_m]))
            reach_rad = camera.slew_rate_radps * span_s
            angles_rad = np.clip(wanted, angles_rad - reach_rad, angles_rad + reach_rad)
        self._angles_rad = np.dstack([self._angles_rad, angles_rad])
        frames, margin_rad = State(*fixed, *angles_rad), problem.frame_margin_rad
        found = min(camera.rate_hz * span_s / frames_to_find(camera), 1 - MISSED)
        held = in_view(camera, frames, places.points_m[:, None], margin_rad)
        self._left = self._left * (1 - found * held)
        return (self._left @ places.sought + _ZONE_S * danger / span_s)[:, None]

    def cost_to_go(self, t_s: float, points_m: Array, yaw: Array) -> Array:
        """Return the time to the likeliest place, times the chance of having to go on."""
        return super().cost_to_go(t_s, points_m, yaw) * (self._left @ self._places.sought)

    def reached(self, t_s: Array, points_m: Array, yaw: Array) -> Mask:
        """Tell where the time is up."""
        until_s = self._start.t_s + _TURNS * self.problem.turn_time_s
        return np.broadcast_to(t_s >= until_s, yaw.shape)

    def with_camera(self, best: Trajectory) -> Trajectory:
        """Return the best path, which the search leaves first, with its gimbal's angles."""
        pan, tilt = (np.c_[own[:-1], own[1:]] for own in self._angles_rad[:, 0])
        return replace(best, pan_rad=pan, tilt_rad=tilt)

    def _nearness(self, x_m: Array, y_m: Array) -> Array:
        """Return (points, places) 1 in a place's zone, and 0 where there is room to turn away."""
        (east_m, north_m), radii_m = self._places.points_m, self._places.radii_m
        outside_m = np.hypot(east_m - x_m[:, None], north_m - y_m[:, None]) - radii_m
        return np.clip(1 - outside_m / self.problem.airframe.turn_radius_m, 0, 1) * (radii_m > 0)
