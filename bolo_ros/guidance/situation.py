"""All that a UAV knows at one decision, and the limits that follow from it."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bolo_ros.guidance.belief import Belief
from bolo_ros.guidance.envelope import Envelope
from bolo_ros.guidance.limits import Limits, centre_of
from bolo_ros.guidance.margins import limits_around, target_margins_m
from bolo_ros.guidance.route import EAST_MPS, NORTH_MPS, STEP_S, YAW_RATE, Route, X, Y, step_after
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.airframe import State, yaw_rate
from bolo_ros.model.airspace import KeepOut
from bolo_ros.model.arrays import Array
from bolo_ros.model.frames import wrap

#: Routes are made with whole margins, and kept while they respect this share of them.
_WARNING_SCALE = 0.75
#: In turn times from a zone: where a UAV has to turn away, and where a target is still far off.
_TURN_AWAY_TURNS, _FAR_TURNS = 2.5, 2.8
#: The share of the comm range by which the way home may pass beside the USV, for a zone.
_ASIDE_SHARE = 0.3
#: A frame that has shown nothing after this long was empty.
_LATENCY_S = 2.0
#: Beyond this share of a turn's radius, or this course error, feedback is not left to recover.
_OFF_ROUTE_SHARE, _OFF_COURSE_RAD = 0.4, 0.7


@dataclass(frozen=True, eq=False)
class Situation:
    """The UAV's plan, its state and velocity by odometry, its estimate and its envelope."""

    plan: UavPlan
    state: State[float]
    velocity_mps: complex
    belief: Belief
    envelope: Envelope
    #: The share of each target's margin that is kept while it has not been seen.
    margin_shares: Array

    @cached_property
    def target_margins_m(self) -> Array:
        """What each target's uncertainty adds to its zone."""
        shares = np.where(self.belief.sightings[:-1] > 0, 1.0, self.margin_shares)
        return shares * target_margins_m(self.plan.scenario, self.belief, self.envelope)

    @cached_property
    def expected_margins_m(self) -> Array:
        """Those margins as they will be when the UAV has to turn away.

        A range from bearings errs as its square, so the margin of a target that is in sight shrinks
        on the way there. One that is unseen and still far off gets none, as in the fleet's plan. If
        the UAV learns less than that, these margins grow to the present ones as it closes in. A UAV
        with neighbours may have no room to back away, and counts on nothing.
        """
        plan, margins_m, belief = self.plan, self.target_margins_m, self.belief
        if plan.cell:
            return margins_m
        radii_m = np.array([target.no_fly_radius_m for target in plan.scenario.targets])
        ranges_m = np.abs(belief.positions[:-1] - self.state.point) + 1e-9
        turn_m = self.envelope.turn_time_s * self.envelope.airframe.speed_mps
        shrinking = np.minimum((radii_m + _TURN_AWAY_TURNS * turn_m) / ranges_m, 1.0) ** 2
        near = ranges_m < radii_m + _WARNING_SCALE * margins_m + _FAR_TURNS * turn_m
        return margins_m * np.where(belief.sightings[:-1] > 0, shrinking, near)

    @property
    def reported_s(self) -> float:
        """The time up to which the camera has reported. It may keep silent about empty frames."""
        half_frame_s = 0.5 / self.plan.camera.rate_hz
        return min(
            max(self.belief.frame_s + half_frame_s, self.state.t_s - _LATENCY_S), self.state.t_s
        )

    @property
    def estimated_s(self) -> float:
        """The time up to which every frame is surely in the estimate."""
        return max(self.reported_s - self.plan.scenario.filter.estimate_period_s, 0.0)

    @cached_property
    def limits(self) -> Limits:
        """The limits for a new route."""
        return self.limits_with(self.target_margins_m)

    def warning_limits(self, target_margins_m: Array) -> Limits:
        """Return the limits for keeping a route, which leave a little more room."""
        return self.limits_with(target_margins_m, _WARNING_SCALE)

    @property
    def frame_margin_rad(self) -> float:
        """The plan's margin to the frame's edge, plus the angle that straying makes."""
        plan, envelope = self.plan, self.envelope
        range_m = math.hypot(plan.uav.altitude_m, 2 * envelope.radius_m)
        planned = math.radians(plan.scenario.planner.frame_margin_deg)
        return min(planned + envelope.margin_m / range_m, min(plan.camera.half_fov_rad) / 3)

    def home(self, range_share: float, offset_m: complex = 0j) -> KeepOut:
        """Return a circle round the USV, with this share of the radio's range (13).

        It gives way to a zone that will lie over it, as far as it stays within range.
        """
        range_m, belief = self.plan.scenario.usv.comm_range_m, self.belief
        away_s = abs(belief.positions[-1] - self.state.point) / self.envelope.airframe.speed_mps
        t_s = self.state.t_s + away_s
        centre, aside_m = belief.positions_at(t_s)[-1] + offset_m, 0j
        for zone in self.limits.keep_outs:
            outward = centre - centre_of(zone, t_s) + 1e-9
            depth_m = min(zone.radius_m - abs(outward), _ASIDE_SHARE * range_m)
            if depth_m > abs(aside_m):
                aside_m = depth_m * outward / abs(outward)
        return belief.circle(-1, "usv", range_share * range_m, offset_m + aside_m)

    def error_from(self, route: Route) -> tuple[complex, float]:
        """Return the position less the route's, and the course less the route's."""
        column = route.column(self.state.t_s).tolist()
        offset = self.state.point - complex(column[X], column[Y])
        turn = cmath.phase(self.velocity_mps * complex(column[EAST_MPS], -column[NORTH_MPS]))
        # Rounding keeps a live flight and its Monte Carlo run on the same replans.
        return complex(round(offset.real, 2), round(offset.imag, 2)), round(turn, 3)

    def has_strayed(self, route: Route) -> bool:
        """Tell whether the UAV has used up most of its margin for straying."""
        return abs(self.error_from(route)[0]) > max(0.6 * self.envelope.margin_m, 1.0)

    def is_off(self, route: Route) -> bool:
        """Tell whether the route says nothing about where the UAV is going."""
        offset_m, turn_rad = self.error_from(route)
        furthest_m = max(_OFF_ROUTE_SHARE * self.envelope.radius_m, 2 * self.envelope.margin_m)
        return abs(offset_m) > furthest_m or abs(turn_rad) > _OFF_COURSE_RAD

    def start_on(self, route: Route, lead_s: float = 0.0) -> State[float]:
        """Return the state from which a new route takes over, at the first step after the lead."""
        airframe, step = self.envelope.airframe, step_after(self.state.t_s + lead_s)
        column, ahead_s = route.steps(step, 1)[:, 0], step * STEP_S - self.state.t_s
        then = State[float](*column[:EAST_MPS].tolist())
        if self.is_off(route):
            position = self.state.point + self.velocity_mps * ahead_s
            yaw, roll = self.state.yaw_rad, self.state.roll_rad
        else:
            offset_m, turn_rad = self.error_from(route)
            turn_rad *= math.exp(-ahead_s / self.envelope.turn_time_s)
            velocity = complex(column[EAST_MPS], column[NORTH_MPS])
            position = then.point + offset_m + 1j * velocity * turn_rad * ahead_s
            # The heading that holds this course in the wind that has been measured.
            course = cmath.phase(velocity) + turn_rad
            across = (self.envelope.wind_mps * cmath.rect(1, -course)).imag / airframe.speed_mps
            yaw = then.yaw_rad + wrap(course - math.asin(np.clip(across, -1, 1)) - then.yaw_rad)
            per_tan_roll = yaw_rate(1.0, airframe.speed_mps, airframe.turn_gain)
            roll = math.atan(column[YAW_RATE] / per_tan_roll)
        roll = min(max(roll, -airframe.max_roll_rad), airframe.max_roll_rad)
        moved = {"x_m": position.real, "y_m": position.imag, "yaw_rad": yaw, "roll_rad": roll}
        return then._replace(t_s=step * STEP_S, **moved)

    def overshoot_m(self, route: Route, path: State, fastest_radps: float) -> Array:
        """Return how wide the UAV runs along a part of its route, if it turns no faster."""
        rates = route.steps(step_after(path.t_s[0]), len(path.t_s))[YAW_RATE]
        return self.envelope.overshoot_m(rates, fastest_radps)

    def limits_with(self, target_margins_m: Array, scale: float = 1.0) -> Limits:
        """Return the limits with these margins round the targets, and with every margin scaled."""
        plan, around = self.plan, (self.belief, self.envelope, target_margins_m)
        return limits_around(plan.scenario, plan.uav, *around, self.state.point, plan.cell, scale)
