"""Where the vessels that have not been seen may be: for keeping clear, and for looking next."""

import math

import numpy as np

from bolo_ros.guidance.probability_map import ProbabilityMap
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.camera import frame_times
from bolo_ros.planning.uncertainty import frames_to_find
from bolo_ros.planning.view import in_view, positions_m

#: The least chance that a frame which should hold a vessel shows nothing, as poses are not exact.
_MISSED = 0.1
#: A vessel is lost once frames have ruled out this share of where the route was to look for it.
_LOST_SHARE = 0.7
#: A search is planned for this many places, each a disc of the cue's standard deviation.
_PLACES = 6
#: A point is unsafe if it has this chance of lying in the zone of a target that has not been seen.
_RISK = 0.01
#: A frame that has shown nothing after this long was empty. More than 4 a second add little.
_LATENCY_S, _MOST_RATE_HZ = 2.0, 4.0


class TargetSearch:
    """Keeps a probability map of each vessel, which counts for as long as it has not been seen."""

    def __init__(self, plan: UavPlan) -> None:
        self._plan, self._time_s = plan, 0.0
        self._maps = [ProbabilityMap(track.prior.sigma_m) for track in plan.problem.tracks]
        #: By vessel: how many frames each point has been in, and what was left at the last search.
        self._looks = np.zeros((len(self._maps), len(self._maps[0].weights)))
        self._searched = np.ones(len(self._maps))
        #: For each unseen target with a zone: its points' courses, their chances, and its radius.
        self._hazards: list[tuple[Array, Array, float]] = []
        for target, own in zip(plan.scenario.targets, self._maps, strict=False):
            from_uav_m = own.offsets_m.T + target.position_m - plan.uav.position_m
            own.weights = own.weights * (np.hypot(*from_uav_m.T) > target.no_fly_radius_m) + 1e-12
            own.weights /= own.weights.sum()

    def update(self, route: Route, situation: Situation) -> None:
        """Rule out what the frames since the last update have surely covered."""
        camera, scenario = situation.problem.camera, self._plan.scenario
        reported_s = situation.estimate.t_s + 0.5 / camera.rate_hz
        reported_s = np.clip(reported_s, situation.state.t_s - _LATENCY_S, situation.state.t_s)
        until_s = max(reported_s - scenario.filter.estimate_period_s, self._time_s)
        stride = math.ceil(camera.rate_hz / _MOST_RATE_HZ)
        times_s = frame_times(camera.rate_hz, self._time_s, until_s)[::stride]
        self._time_s, self._hazards = until_s, []
        for index in np.flatnonzero(situation.sightings == 0).tolist():
            own, course = self._maps[index], situation.courses[..., index, None]
            own.sigma_m = situation.caution.known.now_m[index]
            courses = course + np.array([own.offsets_m, 0 * own.offsets_m])
            margin_rad, before = situation.problem.frame_margin_rad, self._telling_looks(index)
            held = in_view(camera, route.at(times_s), positions_m(courses, times_s), margin_rad)
            self._looks[index] += stride * held.sum(axis=0)
            told = np.minimum(self._telling_looks(index) - before, 1 / camera.detection_share)
            own.weights = own.weights * max(1 - camera.detection_share, _MISSED) ** told
            if index < len(scenario.targets) and scenario.guidance.margin_sigmas:
                radius_m = scenario.targets[index].no_fly_radius_m
                self._hazards.append((courses, own.weights / own.weights.sum(), radius_m))

    def room_m(self, x_m: Array, y_m: Array, t_s: Real) -> Array:
        """Return 1 - chance / allowed chance, where an unseen target's zone is too likely to be.

        It stands beside clearances in metres. The targets are taken to be where they are at the
        first of the times.
        """
        chance, centre_m = np.zeros_like(x_m), np.array([[x_m.mean()], [y_m.mean()]])
        spread_m = np.hypot(x_m - centre_m[0], y_m - centre_m[1]).max()
        for (at_0_m, velocity_mps), weights, radius_m in self._hazards:
            points_m = at_0_m + velocity_mps * np.min(t_s)
            near = (np.hypot(*(points_m - centre_m)) < spread_m + radius_m) & (weights > 1e-5)
            east_m, north_m = x_m[..., None] - points_m[0, near], y_m[..., None] - points_m[1, near]
            chance += (east_m**2 + north_m**2 < radius_m**2) @ weights[near]
        return np.where(chance > _RISK, 1 - chance / _RISK, np.inf)

    def lost(self, situation: Situation, survey_is_over: bool) -> list[int]:
        """Return the vessels that this UAV answers for, and should have seen by now."""
        unseen = np.flatnonzero(self._plan.duties & (situation.sightings == 0)).tolist()
        return [
            i for i in unseen if survey_is_over or self._maps[i].weights.sum() < 1 - _LOST_SHARE
        ]

    def is_stale(self, lost: list[int]) -> bool:
        """Tell whether the places that the route was planned for have been ruled out."""
        return any(
            self._maps[i].weights.sum() < (1 - _LOST_SHARE) * self._searched[i] for i in lost
        )

    def places(self, index: int) -> tuple[Array, Array]:
        """Begin a search: return the likeliest offsets from the cue, and their probabilities."""
        own = self._maps[index]
        self._searched[index] = own.weights.sum()
        return own.likeliest(_PLACES, own.sigma_m)

    def _telling_looks(self, index: int) -> Array:
        """Return the looks at each point beyond those that the detector needs to name a vessel."""
        return np.maximum(self._looks[index] - frames_to_find(self._plan.problem.camera) + 1, 0)
