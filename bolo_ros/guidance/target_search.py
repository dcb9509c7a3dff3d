"""Notices that a vessel is not where it was cued, and says where to look next."""

import math

import numpy as np

from bolo_ros.guidance.belief import in_view
from bolo_ros.guidance.probability_map import ProbabilityMap
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.situation import Situation
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.arrays import Array, Complex
from bolo_ros.model.camera import frame_times

#: The chance that frames which should hold a vessel show nothing, as poses are not exact.
_MISSED = 0.1
#: A vessel is lost once the frames so far have ruled out this share of its cue.
_LOST_SHARE = 0.7
_PLACES = 6
#: More frames a second than this rule out little more.
_MOST_RATE_HZ = 4.0


class TargetSearch:
    """Keeps a probability map of each vessel that this UAV answers for, until it has been seen."""

    def __init__(self, plan: UavPlan) -> None:
        self._camera, self._time_s = plan.camera, 0.0
        self._maps = {index: ProbabilityMap(0.0) for index in np.flatnonzero(plan.duties).tolist()}

    def update(self, route: Route, situation: Situation) -> None:
        """Rule out what the frames since the last update have surely covered."""
        belief, margin_rad = situation.belief, situation.frame_margin_rad / 2
        self._maps = {i: each for i, each in self._maps.items() if not belief.sightings[i]}
        rate_hz = self._camera.rate_hz
        until_s = max(situation.estimated_s, self._time_s)
        times_s = frame_times(rate_hz, self._time_s, until_s)
        times_s, self._time_s = times_s[:: math.ceil(rate_hz / _MOST_RATE_HZ)], until_s
        for index, unseen in self._maps.items():
            unseen.sigma_m = belief.sigmas_m[index]
            points = belief.positions_at(times_s)[:, index, None] + unseen.offsets_m
            covered = in_view(self._camera, route.at(times_s), points, margin_rad).any(axis=0)
            unseen.update(np.where(covered, _MISSED, 1.0))

    @property
    def unseen(self) -> list[int]:
        """The indices of the vessels still to be seen."""
        return list(self._maps)

    def lost(self, survey_is_over: bool) -> list[int]:
        """Return the indices of the vessels that should have been seen by now."""
        return [
            index
            for index, unseen in self._maps.items()
            if survey_is_over or unseen.remaining < 1 - _LOST_SHARE
        ]

    def places(self, index: int) -> tuple[Complex, Array]:
        """Return an unseen vessel's likeliest offsets from its cue, and their probabilities."""
        unseen = self._maps[index]
        return unseen.likeliest(_PLACES, unseen.sigma_m)
