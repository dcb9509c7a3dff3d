"""The guidance loop of one UAV: the pilot decides now and then, and the follower acts each step.

It steps a batch of flights at once. A live UAV is a batch of one, so a Monte Carlo run and a
mission on the nodes share every line.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance import gimbal
from bolo_ros.guidance.follower import MOST_SLIP_S, Command, Follower, Reference
from bolo_ros.guidance.pilot import Pilot
from bolo_ros.guidance.route import PAN, STEP_S, TILT, YAW_RATE, step_after, step_before
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Mask

#: How many steps of each route are copied at once, and how many more on either side.
_WINDOW, _BORDER = 100, 2 * step_after(MOST_SLIP_S)
#: The rows that follow a route's own, and hold the point for a gimbal to look at.
_AIM = [YAW_RATE + 1, YAW_RATE + 2, YAW_RATE + 3]


class GuidanceLoop:
    """Call `command` once a step. There is one pilot for each flight."""

    def __init__(self, plan: UavPlan, pilots: Sequence[Pilot], follower: Follower) -> None:
        self._plan, self.pilots, self.follower = plan, pilots, follower
        self._table = np.zeros((_AIM[-1] + 1, _WINDOW + 2 * _BORDER, len(pilots)))
        self._step = self._window = -_WINDOW
        #: Which flights have ended their surveys.
        self.reporting: Mask = np.zeros(len(pilots), bool)

    def command(
        self, state: State, estimates: Callable[[list[int]], Sequence[Estimate]], flying: Mask
    ) -> Command:
        """Return each flight's command. `estimates` is asked for those of the pilots who decide."""
        t_s, plan, camera = float(state.t_s[0]), self._plan, self._plan.problem.camera
        step, before = step_before(t_s), self._step
        self._step = step
        self.follower.observe(state)
        after_gap = not 0 < step - before <= _BORDER / 2
        due = np.array([pilot.due_step <= step for pilot in self.pilots])
        changed = self._decide(state, estimates, flying & (due | after_gap))
        if not self._window <= step < self._window + _WINDOW:
            self._window, changed = step, np.flatnonzero(flying).tolist()
        for index in changed:
            self._copy_route(index)
        reference = Reference(self._table, self._window - _BORDER)
        roll = self.follower.roll(state, reference, 0.0 if plan.keeps_time else MOST_SLIP_S)
        if not camera.mount_rad:
            pan, tilt = reference.at(t_s + STEP_S, [PAN, TILT])
            ahead = self.follower.predict(state)._replace(pan_rad=pan, tilt_rad=tilt)
            aims_m = self._table[_AIM, step + 1 - reference.first_step]
            return Command(roll, *gimbal.point(camera, ahead, aims_m))
        return Command(roll, *(np.full(len(roll), angle) for angle in camera.mount_rad))

    def _decide(
        self, state: State, estimates: Callable[[list[int]], Sequence[Estimate]], due: Mask
    ) -> list[int]:
        """Let these pilots decide. Return those whose route or aim has changed."""
        indices, changed = np.flatnonzero(due).tolist(), []
        if not indices:
            return []
        states = np.array(state)[:, indices].T.tolist()
        for index, own, estimate in zip(indices, states, estimates(indices), strict=True):
            pilot, velocity_mps = self.pilots[index], self.follower.velocity_mps[:, index].copy()
            route = pilot.route
            pilot.decide(State(*own), velocity_mps, self.follower.model(index), estimate)
            self.reporting[index] = pilot.report_s is not None
            if pilot.route is not route or self._plan.problem.camera.gimbal:
                changed.append(index)
        return changed

    def _copy_route(self, index: int) -> None:
        pilot, first, count = self.pilots[index], self._window - _BORDER, self._table.shape[1]
        self._table[: _AIM[0], :, index] = pilot.route.steps(first, count)
        if self._plan.problem.camera.gimbal:
            self._table[_AIM[0] :, :, index] = pilot.aim_points(range(first, first + count))
