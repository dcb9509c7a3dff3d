"""Where the vessels that have not been seen may be: for keeping clear, and for looking next."""

import math

import numpy as np

from bolo_ros.guidance.probability_map import MISSED, Places, ProbabilityMap
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.camera import frame_times
from bolo_ros.planning.uncertainty import frames_to_find
from bolo_ros.planning.view import in_view, positions_m

#: A vessel is lost once the frames so far have ruled out this share of its cue.
_LOST_SHARE = 0.7
#: A point is unsafe if it has this chance of lying in the zone of a target that has not been seen.
#: It is a little more than the cue's widened tail gives at three standard deviations.
_RISK = 0.005
#: Places less likely than this are left out of a search.
_LEAST_CHANCE = 1e-4
#: A frame that has shown nothing after this long was empty. More than 4 a second add little.
_LATENCY_S, _MOST_RATE_HZ = 2.0, 4.0


class TargetSearch:
    """Keeps a probability map of each vessel, from the frames since it was last seen."""

    def __init__(self, plan: UavPlan) -> None:
        self._plan, self._time_s, tracks = plan, 0.0, plan.problem.tracks
        self._maps = [ProbabilityMap(track.prior.sigma_m) for track in tracks]
        self._radii_m = [target.no_fly_radius_m for target in plan.scenario.targets] + [0.0]
        for own, track, radius_m in zip(self._maps, tracks, self._radii_m, strict=True):
            from_uav_m = own.offsets_m.T + track.prior.position_m - plan.uav.position_m
            own.weights = own.weights * (np.hypot(*from_uav_m.T) > radius_m) + 1e-12
            own.weights /= own.weights.sum()  # no UAV is launched inside a zone
        #: By vessel, how often it has been seen, and how many frames have held each point since.
        self._sightings = np.zeros(len(tracks), np.intp)
        self._looks = np.zeros((len(tracks), len(self._maps[0].weights)))
        #: Where the points now are, for each vessel that is unseen or could lie beside a frame.
        self._points_m: dict[int, Array] = {}
        #: The vessels that the UAV is to search for.
        self.lost: set[int] = set()

    def update(self, route: Route, situation: Situation) -> None:
        """Rule out what the frames since the last update have surely covered."""
        problem, now_s = situation.problem, situation.state.t_s
        times_s = self._new_frames(situation)
        camera, sigmas_m = problem.camera, situation.caution.known.now_m[:-1]
        stride = math.ceil(camera.rate_hz / _MOST_RATE_HZ)
        times_s, seen_again = times_s[::stride], situation.sightings != self._sightings
        for index in np.flatnonzero(seen_again).tolist():
            self._maps[index], self._looks[index] = ProbabilityMap(0.0), 0
        self._sightings, self._points_m = situation.sightings, {}
        half_frame_m = min(camera.half_fov_rad) * problem.airframe.turn_radius_m * 2
        vague = (self._sightings == 0) | (3 * sigmas_m > half_frame_m)
        vague &= np.array(self._radii_m, bool) | self._plan.scenario.guidance.replan
        for index in np.flatnonzero(vague & ~seen_again).tolist():
            own, before = self._maps[index], self._telling_looks(index)
            own.sigma_m = sigmas_m[index]
            course_m = positions_m(situation.courses, np.append(times_s, now_s))[..., index, None]
            points_m = course_m + own.offsets_m[:, None]
            held = in_view(camera, route.at(times_s), points_m[:, :-1], problem.frame_margin_rad)
            self._looks[index] += stride * held.sum(axis=0)
            missed = (1 - camera.detection_share) ** (self._telling_looks(index) - before)
            own.weights = own.weights * np.maximum(missed, MISSED)
            self._points_m[index] = points_m[:, -1]
            # The way home leads over the USV, so that is not lost until the survey ends.
            is_duty = self._plan.duties[index] and index < len(self._maps) - 1
            if is_duty and own.weights.sum() < 1 - _LOST_SHARE:
                self.lost.add(index)
        self.lost &= self._points_m.keys()

    def lose_the_unseen(self, usv_too: bool) -> None:
        """Take the vessels that this UAV answers for, and has never seen, as lost."""
        unseen = self._plan.duties & (self._sightings == 0)
        self.lost.update(np.flatnonzero(unseen if usv_too else unseen[:-1]).tolist())

    def places(self) -> Places:
        """Return the places where those vessels may be."""
        parts = [np.zeros((5, 0))]
        for index, points_m in self._points_m.items():
            own, radius_m = self._maps[index], self._radii_m[index]
            chances = own.weights / own.weights.sum()
            rows = np.broadcast_arrays(*points_m, chances, radius_m, index in self.lost)
            if radius_m or index in self.lost:
                parts.append(np.array(rows)[:, chances > _LEAST_CHANCE])
        x_m, y_m, *others = np.hstack(parts)
        return Places(np.array([x_m, y_m]), *others)

    def room_m(self, x_m: Array, y_m: Array, t_s: Real) -> Array:
        """Return 1 - chance / allowed chance, where an unseen target's zone is too likely to be.

        It stands beside clearances in metres.
        """
        chance, centre_m = np.zeros_like(x_m), np.array([[x_m.mean()], [y_m.mean()]])
        spread_m = np.hypot(x_m - centre_m[0], y_m - centre_m[1]).max()
        for index, points_m in self._points_m.items():
            weights, radius_m = self._maps[index].weights, self._radii_m[index]
            if radius_m and self._plan.caution.sigmas and not self._sightings[index]:
                near = np.hypot(*(points_m - centre_m)) < spread_m + radius_m
                east_m = x_m[..., None] - points_m[0, near]
                north_m = y_m[..., None] - points_m[1, near]
                chance += (east_m**2 + north_m**2 < radius_m**2) @ weights[near] / weights.sum()
        return np.where(chance > _RISK, 1 - chance / _RISK, np.inf)

    def _new_frames(self, situation: Situation) -> Array:
        """Return the times of the frames that have reached the estimate since the last call."""
        rate_hz, now_s = situation.problem.camera.rate_hz, situation.state.t_s
        before_s = self._time_s
        reported_s = np.clip(situation.estimate.t_s + 0.5 / rate_hz, now_s - _LATENCY_S, now_s)
        self._time_s = max(reported_s - self._plan.scenario.filter.estimate_period_s, before_s)
        return frame_times(rate_hz, before_s, self._time_s)

    def _telling_looks(self, index: int) -> Array:
        """Return the looks at each point beyond those that the detector needs to name a vessel."""
        return np.maximum(self._looks[index] - frames_to_find(self._plan.problem.camera) + 1, 0)
