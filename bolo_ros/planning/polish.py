"""From a rough route to a locally best flight that is proven to keep its limits."""

from dataclasses import dataclass, replace

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import check
from bolo_ros.planning.descent import KEPT_M, Descent
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.objective import Objective
from bolo_ros.planning.program import Point, Program
from bolo_ros.planning.route import Route, step_s
from bolo_ros.planning.view import View

_WINDOW_STEPS = 150


@dataclass(frozen=True, eq=False)
class Flight:
    """A route that keeps every limit of the leg it was made for."""

    route: Route
    trajectory: Trajectory
    known: Array  # (3, points): the information that it ends with, prior included
    cost: float

    @property
    def end_s(self) -> float:
        """The mission time at which it ends."""
        return self.route.end_s


@dataclass(frozen=True)
class Schedule:
    """How thoroughly to polish."""

    blurs_rad: tuple[float, ...]
    """The widths through which the field of view sharpens, before its edges become hard."""
    iterations: int
    """The most that each of those stages takes."""


#: Wide sigmoids pull in frames from afar; narrow ones only adjust those that a flight has.
FROM_AFAR, FROM_NEAR = Schedule((0.13, 0.035), 5), Schedule((0.03, 0.008), 6)


def polish(leg: Leg, route: Route, schedule: Schedule = FROM_AFAR) -> Flight | None:
    """Return the locally best flight near a route, or None if the result breaks a limit."""
    length = (_WINDOW_STEPS // 2 if leg.camera.gimbal else _WINDOW_STEPS) * step_s(leg)
    opening = leg.start.t_s
    while route.end_s > opening + length:
        route = _solve(Program(leg, route, (opening, opening + length)), schedule)
        opening += 0.75 * length
    return certify(leg, _solve(Program(leg, route, (opening, np.inf)), schedule))


def certify(leg: Leg, route: Route) -> Flight | None:
    """Return the route as a flight with its true cost, or None if it breaks a limit."""
    trajectory = route.trajectory(leg)
    if check.broken(check.margins(leg, trajectory)):
        return None
    objective = Objective(leg)
    times = frame_times(leg.camera.rate_hz, leg.start.t_s, route.end_s)
    gains = objective.gains(trajectory.sample(times))
    known = objective.known(times, gains, route.end_s)
    return Flight(route, trajectory, known, float(objective.cost(known, route.end_s)))


def _solve(program: Program, schedule: Schedule) -> Route:
    blurs, iterations = schedule.blurs_rad, schedule.iterations
    descent = Descent(program, program.first)
    narrowness = min(1.0, min(program.leg.half_view_rad) / 0.25)
    reach = 0.0
    for blur in blurs:
        reach = blur * narrowness
        view = _view(descent, 0.25 + 4 * reach, np.inf)
        descent.run(replace(view, blur_rad=reach), iterations, 3e-4)
    view = _view(descent, 0.5 * reach, 0.2 * bool(blurs) / program.leg.camera.rate_hz)
    point = descent.run(view, iterations, 1e-4, _last_frame(view))
    for attempt in range(4):
        point = descent.restore(point, view, _last_frame(view))
        if point.room.min() > -KEPT_M or not len(view.frame):
            break
        view = _without_hardest(descent, view, point, everything=attempt == 2)
        point = descent.run(view, 2, 1e-4, _last_frame(view))
    return program.route(point.unknowns)


def _view(descent: Descent, beyond_rad: float, after_s: float) -> View:
    """Return a hard view of the sightings that are at most this far out of frame, or late."""
    program = descent.program
    frame, point = np.indices((len(program.frames_s), len(program.objective.owner))).reshape(2, -1)
    view = View(program.objective, program.frames_s, program.stride, frame, point, 0.0)
    end = descent.unknowns[-1]
    look = view.look(program.path(descent.unknowns).at(program.frame_nodes), end)
    near = look.excess_rad.max(axis=1) <= beyond_rad
    near &= program.frames_s[frame] <= end + after_s + 1e-6
    return replace(view, frame=frame[near], point=point[near])


def _last_frame(view: View) -> float:
    return float(view.times_s[view.frame].max(initial=0.0))


def _without_hardest(descent: Descent, view: View, point: Point, everything: bool) -> View:
    """Give up the sighting that resists most for what it is worth, or all that are at an edge."""
    assert descent.multipliers is not None
    resistance = descent.multipliers[descent.program.path_rows :].reshape(-1, 4).sum(axis=1)
    keep = np.ones(len(view.frame), bool)
    if everything or not resistance.any():
        keep = point.look.excess_rad.max(axis=1) < -0.02
        keep &= view.frame < view.frame.max()
    else:
        keep[np.argmax(resistance / (view.worth(point.look) + 1e-12))] = False
    return replace(view, frame=view.frame[keep], point=view.point[keep])
