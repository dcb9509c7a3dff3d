"""One UAV's flight, from launch to recovery, in many runs at once and without ROS.

Each step is that of the live mission: expose, estimate, decide, report, acknowledge, fly. UAVs
never sense each other, so a fleet can be flown one UAV after another.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bolo_ros.estimation.fusion import Fusion
from bolo_ros.estimation.local_filter import report_many
from bolo_ros.guidance.briefing import Briefing
from bolo_ros.guidance.follower import Follower
from bolo_ros.guidance.pilot import Pilot
from bolo_ros.guidance.route import STEP_S, step_after, step_before
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Value
from bolo_ros.model.information import Observer
from bolo_ros.simulation.radio import Handshake, in_range
from bolo_ros.simulation.sea import Sea
from bolo_ros.simulation.sight import Sight
from bolo_ros.simulation.vehicle import Vehicle

#: How many steps of each route are copied into one array, for the follower to read at once.
_WINDOW = 100


@dataclass(frozen=True, eq=False)
class Flight:
    """What one UAV did in each run."""

    #: True x + iy by step and run; NaN once it has been recovered or lost.
    track_m: Value
    #: What its camera truly saw, up to its report.
    observer: Observer
    #: Its pilots' replans, failures and evasions, over all runs.
    counts: Counter[str]


def fly(
    briefing: Briefing, seed: int, runs: Sequence[int], sea: Sea, fusions: Sequence[Fusion]
) -> Flight:
    """Fly one UAV in each run, and deliver its report to that run's fusion."""
    scenario, uav = briefing.scenario, briefing.uav
    vehicle, sight = Vehicle(scenario, uav, seed, runs), Sight(scenario, uav, seed, runs, sea)
    follower = Follower(scenario.airframe_of(uav), scenario.wind.velocity_mps)
    crew = _Crew(briefing, len(runs))
    handshakes: dict[int, Handshake] = {}
    flying, reporting = np.ones(len(runs), bool), np.zeros(len(runs), bool)
    awaiting = np.zeros(len(runs), bool)  # has packets in the air
    last_step = step_before(scenario.mission.deadline_s)
    if (lost_s := scenario.faults.lost_at_s.get(uav.name, math.inf)) < math.inf:
        last_step = min(last_step, step_after(lost_s) - 1)
    track = []
    for step in range(last_step + 1):
        t_s, true = step * STEP_S, vehicle.true
        track.append(np.where(flying, true.position, np.nan))
        sight.look(true, vehicle.navigation.pose(true), flying, ~reporting)
        if ended := crew.decide(step, vehicle.believed, sight, flying):
            reports = report_many(sight.filters(ended), [t_s] * len(ended))
            for i, report in zip(ended, reports, strict=True):
                handshakes[i] = Handshake(scenario, uav, seed, runs[i], report, fusions[i])
            reporting[ended] = True
        if handshakes:
            near = in_range(scenario, true.x_m, true.y_m, sea.positions_m(t_s))
            for i in np.flatnonzero(flying & reporting & (near | awaiting)).tolist():
                flying[i] = not handshakes[i].step(t_s, near[i])
                awaiting[i] = handshakes[i].busy
            if not flying.any():
                break
        vehicle.step(follower.command(vehicle.believed, *crew.references(step, flying)))
    counts: Counter[str] = Counter()
    for pilot in crew.pilots:
        counts.update(pilot.counts)
    return Flight(np.reshape(track, (-1, len(runs))), sight.observer(), counts)


class _Crew:
    """One pilot for each run, woken only when it has something to decide."""

    def __init__(self, briefing: Briefing, count: int) -> None:
        self.pilots = [Pilot(briefing) for _ in range(count)]
        self._due = np.array([pilot.due_step for pilot in self.pilots])
        self._routes = np.zeros((_WINDOW + 1, len(State._fields), count))
        self._first = -_WINDOW

    def decide(self, step: int, believed: State, sight: Sight, flying: Value) -> list[int]:
        """Let the pilots who are due decide. Return those whose survey has just ended."""
        due, ended = np.flatnonzero(flying & (self._due <= step)).tolist(), []
        if not due:
            return []
        states = np.array(believed)[:, due].T.tolist()
        for i, state, estimate in zip(due, states, sight.estimates(due), strict=True):
            pilot = self.pilots[i]
            route, surveying = pilot.route, pilot.report_s is None
            pilot.decide(State(*state), estimate)
            self._due[i] = pilot.due_step
            if pilot.route is not route:
                self._routes[..., i] = pilot.route.steps(self._first, _WINDOW + 1).T
            if surveying and pilot.report_s is not None:
                ended.append(i)
        return ended

    def references(self, step: int, flying: Value) -> tuple[State, State]:
        """Return every route's state at this step and the next."""
        if step == self._first + _WINDOW:
            self._first = step
            for i in np.flatnonzero(flying).tolist():
                self._routes[..., i] = self.pilots[i].route.steps(step, _WINDOW + 1).T
        now, ahead = self._routes[step - self._first : step - self._first + 2]
        return State(*now), State(*ahead)
