"""Planning for one UAV, with everything else held fixed."""

from dataclasses import replace

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.objective import Objective
from bolo_ros.planning.polish import FROM_AFAR, Flight, Schedule, certify, polish
from bolo_ros.planning.route import Route, follow, start_angles, step_s
from bolo_ros.planning.search import Beam, search

_GAIN_OF_POLISHING = 1.12


def best_flight(
    leg: Leg, beam: Beam, tries: int, schedule: Schedule = FROM_AFAR, rival: Flight | None = None
) -> Flight | None:
    """Search, and return the best of the `tries` most promising routes once they are polished.

    Routes that are like the `rival`, or too dear to beat it, are passed over.
    """
    objective, step = Objective(leg), step_s(leg)
    costs = {s: objective.cost(s.known, s.end_s) for s in search(leg, beam)}
    tried, flights = [rival.route] if rival else [], list[Flight]()
    for sketch in sorted(costs, key=costs.__getitem__):
        if len(flights) == tries or len(tried) > tries + 1:
            break
        if rival and costs[sketch] > _GAIN_OF_POLISHING * rival.cost:
            break
        if not any(alike(sketch.route, route, step) for route in tried):
            tried.append(sketch.route)
            flights += filter(None, [polish(leg, sketch.route, schedule)])
    return min(flights, key=lambda flight: flight.cost, default=None)


def any_flight(leg: Leg, route: Route | None, seed: tuple[int, ...]) -> Flight | None:
    """Return a valid flight: near this route if possible, else from ever wider searches."""
    if route and (flight := polish(leg, route)):
        return flight
    hoped = hoped_gain(leg)
    if route:
        near = replace(leg, end_by_s=min(leg.end_by_s, leg.free_until_s + 4 * step_s(leg)))
        if flight := best_flight(near, Beam(400, seed, hoped), 1):
            return flight
    for width in (300, 2000):
        if flight := best_flight(leg, Beam(width, (*seed, width), hoped), 1):
            return flight
    return hop(leg)


def hop(leg: Leg) -> Flight | None:
    """Return the shortest of flights, which is valid if the UAV starts within range of home."""
    knots = np.array([leg.start.t_s, min(leg.start.t_s + 0.1, leg.end_by_s)])
    return certify(leg, follow(leg, knots, np.repeat(start_angles(leg)[:, None], 2, axis=1)))


def hoped_gain(leg: Leg) -> Array:
    """Guess a flight's information on each point: four seconds of frames from well above it."""
    range_m = 2.5 * leg.start.z_m
    gain = 4 * leg.camera.rate_hz / (leg.camera.sigma_rad * range_m) ** 2 / 2
    return np.outer([gain, 0.0, gain], np.ones(sum(len(aim.points_m) for aim in leg.aims)))


def alike(a: Route, b: Route, step: float) -> bool:
    """Tell whether two routes last about as long and bank the same way, so will polish to one."""
    if abs(a.end_s - b.end_s) > 2.5 * step:
        return False
    times = np.arange(a.knots_s[0], min(a.end_s, b.end_s), step)
    rolls = [np.interp(times, route.knots_s, route.angles_rad[0]) for route in (a, b)]
    steepest = max(np.abs(rolls).max(), 1e-9)
    return bool(np.abs(np.cumsum(rolls[0] - rolls[1])).max() < 3 * steepest)
