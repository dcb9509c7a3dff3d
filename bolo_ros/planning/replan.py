"""Replanning one UAV in flight."""

from dataclasses import replace

import numpy as np

from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import check
from bolo_ros.planning.kernels import one_thread
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.polish import Flight, Schedule, polish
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
    with one_thread():
        flight = _best(leg, warm_start, search) or hop(leg)
    return flight.trajectory if flight else None


def _best(leg: Leg, warm_start: Trajectory | None, search: bool) -> Flight | None:
    warm = None
    if warm_start and warm_start.end_s > leg.start.t_s + 0.1:
        warm = polish(leg, _rest_of(leg, warm_start), _QUICK)
    flights = [warm]
    if search or not warm:
        if warm and leg.time_weight > 0:
            worth_s = max(leg.start.t_s + warm.cost / leg.time_weight, warm.end_s)
            leg = replace(leg, end_by_s=min(leg.end_by_s, worth_s))
        flights.append(best_flight(leg, Beam(_WIDTH, (0,), hoped_gain(leg)), 1, _QUICK, warm))
    return min(filter(None, flights), key=lambda flight: flight.cost, default=None)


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
