"""All that a UAV knows at one decision, written as a planning problem in its odometry's frame.

The estimator corrects the UAV's pose, and that correction jumps with each bearing. So guidance
applies it the other way round, as ROS does with `map` and `odom`: the vessels, the area and the
zones are moved into the odometry's frame, which is smooth.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.identification import FlightModel
from bolo_ros.guidance.route import EAST_MPS, NORTH_MPS, STEP_S, YAW_RATE, Route, X, Y, step_after
from bolo_ros.guidance.uav_plan import UavPlan
from bolo_ros.model.airframe import State, yaw_rate
from bolo_ros.model.airspace import Fence, KeepOut, Margin
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.frames import wrap
from bolo_ros.planning.margins import Caution, eased, flyable, margins_ahead, tightened
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.uncertainty import Uncertainty, heading_sigma_m, major_sigma, reaction_s
from bolo_ros.planning.view import courses_of, positions_m

#: Beyond this share of a turn's radius, or this course error, feedback is not left to recover.
_OFF_ROUTE_SHARE, _OFF_COURSE_RAD = 0.4, 0.7


@dataclass(frozen=True, eq=False)
class Situation:
    """The UAV's plan, its state and velocity by odometry, what it has learnt, and its estimate."""

    plan: UavPlan
    state: State[float]
    velocity_mps: Array
    model: FlightModel
    estimate: Estimate

    @property
    def problem(self) -> Problem:
        """Its problem from here and now, without margins."""
        return self._flyable[0]

    @cached_property
    def caution(self) -> Caution:
        """What its margins are made from."""
        navigation, count = self.estimate.navigation, len(self.problem.tracks)
        ages_s = self._age_s + np.array([0.0, reaction_s(self.problem)])
        own = np.array([navigation.shift_covariance_m2, navigation.velocity_covariance_m2ps2])
        own_m, own_mps = major_sigma(own)
        vessels_m = major_sigma(self.estimate.from_uav_ahead_m2(ages_s))[:, :count]
        known = Uncertainty(*np.column_stack([vessels_m, own_m + own_mps * ages_s]))
        return self.plan.caution._replace(stray_m=self._flyable[1], known=known)

    @property
    def sightings(self) -> Indices:
        """How often each of the scenario's vessels has been seen."""
        return self.estimate.sightings[: len(self.problem.tracks)]

    @cached_property
    def courses(self) -> Array:
        """The vessels' courses, as `courses_of` gives them."""
        return courses_of(self.problem)

    @cached_property
    def shift_m(self) -> Array:
        """The odometry's position less the corrected one."""
        navigation = self.estimate.navigation
        return navigation.shift_m[:2] + navigation.velocity_mps * self._age_s

    @cached_property
    def usv_offset_m(self) -> Array:
        """The USV's position less that on its cue's course."""
        apart = self.courses - courses_of(self.plan.problem)
        return positions_m(apart, np.array([self.state.t_s]))[:, 0, -1]

    def limits(self, share: float = 1.0) -> Problem:
        """Return the problem with a share of the margins for a reaction time without frames.

        An unseen target's zone gets none for its cue, as `TargetSearch.room_m` speaks for that.
        """
        problem, caution = self.problem, self.caution
        margins = margins_ahead(problem, caution, self.state.t_s + reaction_s(problem))
        unseen = [
            t.prior.name for t, n in zip(problem.tracks, self.sightings, strict=True) if not n
        ]
        pairs, least = zip(problem.keep_outs, margins.zones, strict=True), (caution.stray_m,)
        zones = tuple(Margin(metres=least) if z.name in unseen else own for z, own in pairs)
        margins = margins._replace(zones=zones)
        limits = tightened(problem, eased(problem, margins), share)
        return replace(limits, fence=self.fence(share))

    def fence(self, share: float = 1.0) -> Fence | None:
        """Return the walls of its cell. They are fixed in the map, which all the UAVs share."""
        cell, caution = self.plan.cell, self.caution
        if not cell:
            return None
        sigma_m = math.hypot(caution.known.now_m[-1], heading_sigma_m(self.problem, self.state))
        return cell.fence(share * (caution.stray_m + caution.sigmas * sigma_m), self.shift_m)

    @property
    def timetable_shift_m(self) -> Array:
        """How far beside the timetable it aims: once all surveys are over, as far as the USV is."""
        return self.usv_offset_m if self.state.t_s > self.plan.common_end_s else self.shift_m

    def error_from(self, route: Route) -> tuple[Array, float]:
        """Return the position less the route's, and the course less the route's."""
        column, (east_mps, north_mps) = route.column(self.state.t_s), self.velocity_mps
        course_rad = math.atan2(column[NORTH_MPS], column[EAST_MPS])
        turn_rad = float(wrap(math.atan2(north_mps, east_mps) - course_rad))
        # Rounding keeps a live flight and its Monte Carlo run on the same replans.
        return (self.state[1:3] - column[[X, Y]]).round(2), round(turn_rad, 3)

    def has_strayed(self, route: Route) -> bool:
        """Tell whether the UAV has used up its margin for straying."""
        return math.hypot(*self.error_from(route)[0]) > max(self.caution.stray_m, 1.0)

    def is_off(self, route: Route) -> bool:
        """Tell whether the route says nothing about where the UAV is going."""
        offset_m, turn_rad = self.error_from(route)
        radius_m = self.problem.airframe.turn_radius_m
        furthest_m = max(_OFF_ROUTE_SHARE * radius_m, 2 * self.caution.stray_m)
        return math.hypot(*offset_m) > furthest_m or abs(turn_rad) > _OFF_COURSE_RAD

    def start_on(self, route: Route, lead_s: float = 0.0) -> State[float]:
        """Return the state from which a new route takes over, at the first step after the lead."""
        problem, step = self.problem, step_after(self.state.t_s + lead_s)
        column, ahead_s = route.steps(step, 1)[:, 0], step * STEP_S - self.state.t_s
        then, airframe = State[float](*column[:EAST_MPS].tolist()), problem.airframe
        if self.is_off(route):
            x_m, y_m = self.state[1:3] + self.velocity_mps * ahead_s
            yaw, roll = self.state.yaw_rad, self.state.roll_rad
        else:
            offset_m, turn_rad = self.error_from(route)
            turn_rad *= math.exp(-ahead_s / problem.turn_time_s)
            east_mps, north_mps = column[[EAST_MPS, NORTH_MPS]]
            x_m, y_m = then[1:3] + offset_m + turn_rad * ahead_s * np.array([-north_mps, east_mps])
            # The heading that holds this course in the wind that has been measured.
            course = math.atan2(north_mps, east_mps) + turn_rad
            across = np.dot(problem.wind_mps, (-math.sin(course), math.cos(course)))
            heading = course - math.asin(np.clip(across / airframe.speed_mps, -1, 1))
            yaw = then.yaw_rad + wrap(heading - then.yaw_rad)
            roll = math.atan(column[YAW_RATE] / yaw_rate(1, airframe.speed_mps, airframe.turn_gain))
        roll = min(max(roll, -airframe.max_roll_rad), airframe.max_roll_rad)
        return then._replace(t_s=step * STEP_S, x_m=x_m, y_m=y_m, yaw_rad=yaw, roll_rad=roll)

    @property
    def _age_s(self) -> float:
        return max(self.state.t_s - self.estimate.t_s, 0.0)

    @cached_property
    def _flyable(self) -> tuple[Problem, float]:
        planned, estimate, model = self.plan.problem, self.estimate, self.model
        velocities_mps = estimate.velocities_mps + estimate.navigation.velocity_mps
        now_m = estimate.means_m + estimate.velocities_mps * self._age_s + self.shift_m
        courses = zip(planned.tracks, now_m, velocities_mps, strict=False)
        tracks = tuple(track.at(at_m, mps, self.state.t_s) for track, at_m, mps in courses)
        priors = {track.prior.name: track.prior for track in tracks}

        def moved(zone: KeepOut) -> KeepOut:
            if prior := priors.get(zone.name):
                return replace(zone, centre_m=prior.position_m, velocity_mps=prior.velocity_mps)
            x_m, y_m = (zone.centre_m + self.shift_m).tolist()
            return replace(zone, centre_m=(x_m, y_m))

        stated_s = planned.airframe.roll_lag_s  # which stands until the flight has refuted it
        refuted = abs(model.roll_lag_s - stated_s) > model.roll_lag_sigma_s
        lag_s = model.roll_lag_s if refuted else stated_s
        learnt = {"turn_gain": model.turn_gain, "roll_lag_s": lag_s}
        problem = replace(
            planned,
            airframe=planned.airframe.model_copy(update=learnt),
            start=self.state,
            tracks=tracks,
            area=planned.area.shifted(*self.shift_m.tolist()),
            keep_outs=tuple(map(moved, planned.keep_outs)),
            home=moved(planned.home),
            wind_mps=model.wind_mps,
        )
        if planned.free_until_s and not self.plan.cell:
            # Every UAV finds the targets in much the same place, and so moves the common end alike.
            further_m = _reach_m(problem, self.plan) - _reach_m(planned, self.plan)
            end_s = planned.free_until_s + 2 * further_m / problem.airframe.speed_mps
            problem = replace(problem, free_until_s=min(end_s, problem.end_by_s))
        return flyable(self.plan.scenario, problem, model.tracking_error_m)


def _reach_m(problem: Problem, plan: UavPlan) -> float:
    """Return how far the furthest target is from the USV, half way through the plan."""
    points_m = positions_m(courses_of(problem), np.array([plan.common_end_s / 2]))[:, 0]
    return float(np.hypot(*(points_m - points_m[:, -1:])).max())
