"""One UAV's flight, from launch to recovery, in many runs at once and without ROS.

Each step is that of the live mission: expose, estimate, decide, report, acknowledge, fly. UAVs
never sense each other, so a fleet can be flown one UAV after another.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.local_filter import report_many
from bolo_ros.guidance.follower import Follower
from bolo_ros.guidance.loop import GuidanceLoop
from bolo_ros.guidance.pilot import Pilot
from bolo_ros.guidance.route import STEP_S, step_after, step_before
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.arrays import Array, Complex
from bolo_ros.model.information import Observer
from bolo_ros.simulation.radio import Handshake, in_range
from bolo_ros.simulation.sea import Sea
from bolo_ros.simulation.sight import Sight
from bolo_ros.simulation.vehicle import Vehicle


@dataclass(frozen=True, eq=False)
class Flight:
    """What one UAV did in each run."""

    #: True x + iy by step and run; NaN once it has been recovered or lost.
    track_m: Complex
    #: What its camera truly saw, up to its report.
    observer: Observer
    #: Its pilots' replans, failures and evasions, over all runs.
    counts: Counter[str]
    #: By run, the furthest that it was from its route.
    tracking_error_m: Array


def fly(
    plan: UavPlan, seed: int, runs: Sequence[int], sea: Sea, fusions: Sequence[Fusion]
) -> Flight:
    """Fly one UAV in each run, and deliver its report to that run's fusion."""
    scenario, uav = plan.scenario, plan.uav
    vehicle, sight = Vehicle(scenario, uav, seed, runs), Sight(scenario, uav, seed, runs, sea)
    guidance = GuidanceLoop(plan, [Pilot(plan) for _ in runs], Follower(scenario, uav, len(runs)))
    handshakes: dict[int, Handshake] = {}
    flying, reporting = np.ones(len(runs), bool), np.zeros(len(runs), bool)
    awaiting = np.zeros(len(runs), bool)  # has packets in the air
    last_step = step_before(scenario.mission.deadline_s)
    if (lost_s := scenario.faults.lost_at_s.get(uav.name, math.inf)) < math.inf:
        last_step = min(last_step, step_after(lost_s) - 1)
    track, errors_m = [], np.zeros(len(runs))
    for step in range(last_step + 1):
        t_s, true = step * STEP_S, vehicle.true
        track.append(np.where(flying, true.position, np.nan))
        sight.look(true, vehicle.navigation.pose(true), flying, ~reporting)
        command = guidance.command(vehicle.believed, sight.estimates, flying)
        np.copyto(errors_m, guidance.follower.largest_error_m, where=flying)
        if ended := np.flatnonzero(guidance.reporting & ~reporting).tolist():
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
        vehicle.step(command)
    counts: Counter[str] = Counter()
    for pilot in guidance.pilots:
        counts.update(pilot.counts)
    return Flight(np.reshape(track, (-1, len(runs))), sight.observer(), counts, errors_m)
