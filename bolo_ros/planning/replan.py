"""Replanning one UAV in flight."""

from dataclasses import replace

import numpy as np

from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import check
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.polish import Schedule, polish
from bolo_ros.planning.route import Route, even_knots, follow, step_s
from bolo_ros.planning.search import Beam
from bolo_ros.planning.solo import best_flight, hop, hoped_gain

_WIDTH = 300
_QUICK = Schedule((0.1, 0.03), 4)


def replan(leg: Leg, warm_start: Trajectory | None, search: bool = False) -> Trajectory | None:
    """Return a trajectory for the leg that is proven to keep its limits, or None.

    The rest of `warm_start` is improved locally. A quick global search is added if `search` is set,
    or if that gives nothing valid. A leg that starts outside its limits has no trajectory.
    """
    if leg.end_by_s < leg.start.t_s + 0.01 or not _starts_clear(leg):
        return None
    warm = None
    if warm_start and warm_start.end_s > leg.start.t_s + 0.1:
        warm = polish(leg, _rest_of(leg, warm_start), _QUICK)
    flights = [warm]
    if search or not warm:
        if warm and leg.time_weight > 0:
            worth_s = max(leg.start.t_s + warm.cost / leg.time_weight, warm.end_s)
            leg = replace(leg, end_by_s=min(leg.end_by_s, worth_s))
        flights.append(best_flight(leg, Beam(_WIDTH, (0,), hoped_gain(leg)), 1, _QUICK, warm))
    best = min(filter(None, flights), key=lambda flight: flight.cost, default=None) or hop(leg)
    return best.trajectory if best else None


def _starts_clear(leg: Leg) -> bool:
    t, x, y = leg.start[:3]
    room = [leg.area.clearance(x, y), *(zone.clearance(x, y) for zone in leg.keep_outs)]
    if leg.fence is not None and len(leg.fence.offsets_m):
        room.append(leg.fence.clearance(t, x, y))
    return bool(min(room) >= -check.TOLERANCE)


def _rest_of(leg: Leg, trajectory: Trajectory) -> Route:
    end = min(trajectory.end_s, leg.end_by_s)
    knots = even_knots(leg.start.t_s, end, step_s(leg) / 2)
    return follow(leg, knots, np.array(trajectory.sample(knots)[5:])).until(end)
