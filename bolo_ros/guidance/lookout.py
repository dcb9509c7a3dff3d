"""Notices that a vessel is not where it was cued, and says where to look next."""

import numpy as np

from bolo_ros.estimation.bearings import Estimate
from bolo_ros.guidance.briefing import Briefing
from bolo_ros.guidance.route import Route
from bolo_ros.guidance.whereabouts import Whereabouts
from bolo_ros.model.arrays import Array, Value
from bolo_ros.model.camera import bearing, frame_times, in_frame

#: The chance that a frame which should hold a vessel shows nothing, as poses are not exact.
_MISSED_FRAME = 0.1
#: A vessel is lost once the frames so far have ruled out this share of its cue.
_LOST_SHARE = 0.7
#: A UAV looks for a vessel if its plan gives this share of what the average UAV's does.
_DUTY_SHARE = 0.3
_SEARCH_POINTS = 6


class Lookout:
    """Follows the vessels that this UAV's plan looks at, until each has been seen."""

    def __init__(self, briefing: Briefing) -> None:
        self._briefing, self._time_s = briefing, 0.0
        fleet = len(briefing.scenario.uavs)
        own = np.trace(briefing.own_information, axis1=1, axis2=2)
        others = np.trace(briefing.others_information, axis1=1, axis2=2)
        self._unseen = {
            index: Whereabouts(complex(*vessel.position_m), vessel.sigma_m)
            for index, vessel in enumerate(briefing.scenario.vessels.values())
            if own[index] > _DUTY_SHARE * others[index] / fleet and vessel.weight > 0
        }

    def update(self, route: Route, now_s: float, estimate: Estimate) -> None:
        """Rule out what the frames since the last update have covered."""
        camera = self._briefing.camera
        self._unseen = {i: each for i, each in self._unseen.items() if not estimate.sightings[i]}
        times_s, self._time_s = frame_times(camera.rate_hz, self._time_s, now_s), now_s
        for whereabouts in self._unseen.values():
            frames, points = route.at(times_s[:, None]), whereabouts.points
            angles = bearing(frames.axes(), frames.offset_to(points.real, points.imag))
            covered = in_frame(*angles, camera.half_fov_rad).any(axis=0)
            whereabouts.discount(np.where(covered, _MISSED_FRAME, 1.0))

    @property
    def unseen(self) -> list[int]:
        """The indices of the vessels still to be seen."""
        return list(self._unseen)

    def lost(self, survey_is_over: bool) -> list[int]:
        """Return the indices of the vessels that should have been seen by now."""
        return [
            index
            for index, whereabouts in self._unseen.items()
            if survey_is_over or whereabouts.remaining < 1 - _LOST_SHARE
        ]

    def places(self, index: int) -> tuple[Value, Array]:
        """Return the likeliest places of an unseen vessel, x + iy, and their probabilities."""
        whereabouts = self._unseen[index]
        return whereabouts.likeliest(_SEARCH_POINTS, whereabouts.sigma_m)
