"""A finished plan, judged afresh from its trajectories alone."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.bound import posterior_bound, sightings
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import check
from bolo_ros.planning.fleet import Fleet
from bolo_ros.planning.legs import spread
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.vessels import Vessel


@dataclass(frozen=True, eq=False)
class Plan:
    """Every UAV's trajectory, with what it achieves at the cue."""

    method: str
    trajectories: dict[str, Trajectory]
    cost: float
    """The sum of weight x trace of the bound, plus `time_weight` x `time_s`."""
    time_s: float
    """When the last UAV ends."""
    bound_m: dict[str, float]
    """By vessel, the root of the bound's trace, with a hard-edged field of view."""
    sightings: dict[str, int]
    """By vessel, the number of frames that hold it."""
    margins: dict[str, dict[str, float]]
    """By UAV and limit, a proven lower bound on the room that is left."""
    broken: list[str]
    """The limits that are broken. Only a baseline has any."""
    drawn: dict[str, State] = field(default_factory=dict)
    """The paths as the method believes them to be, where that is not as they are flown."""
    notes: dict[str, Any] = field(default_factory=dict)
    """What else the method reports."""

    def summary(self) -> dict[str, Any]:
        """Return the plan's figures as plain data."""
        keys = ("method", "cost", "time_s", "bound_m", "sightings", "broken", "margins")
        return {**{key: getattr(self, key) for key in keys}, **self.notes}


def judge(scenario: Scenario, method: str, trajectories: dict[str, Trajectory]) -> Plan:
    """Return the plan that these trajectories make."""
    flown = [trajectories[uav.name] for uav in scenario.uavs]
    time_s = max(trajectory.end_s for trajectory in flown)
    frames = [
        trajectory.sample(frame_times(scenario.camera_of(uav).rate_hz, 0.0, trajectory.end_s))
        for uav, trajectory in zip(scenario.uavs, flown, strict=True)
    ]
    cost, bound_m, counts, expected_m = scenario.mission.time_weight * time_s, {}, {}, {}
    for name, vessel in scenario.vessels.items():
        (trace,), (count,) = _traces(
            scenario, frames, vessel, np.array([vessel.position_m]), time_s
        )
        cost += vessel.weight * float(trace)
        bound_m[name], counts[name] = math.sqrt(trace), int(count)
        if scenario.planner.over_cue:
            points, shares = spread(vessel)
            expected_m[name] = math.sqrt(
                shares @ _traces(scenario, frames, vessel, points, time_s)[0]
            )
    margins = _margins(scenario, flown)
    broken = [f"{uav}: {fault}" for uav, found in margins.items() for fault in check.broken(found)]
    if required := scenario.mission.required_accuracy_m:
        broken += [
            f"{name}: mission.required_accuracy_m by {bound - required:.3g} m"
            for name, bound in (expected_m or bound_m).items()
            if bound > required and scenario.vessels[name].weight > 0
        ]
    plan = Plan(method, trajectories, cost, time_s, bound_m, counts, margins, broken)
    return replace(plan, notes={"expected_bound_m": expected_m}) if expected_m else plan


def _traces(
    scenario: Scenario, frames: list[State], vessel: Vessel, points_m: Array, end_s: float
) -> tuple[Array, Array]:
    """Return the bound's trace and the number of sightings, were the vessel at each point."""
    seen, gains = zip(
        *(
            sightings(scenario.camera_of(uav), own.at(np.s_[:, None]), *points_m.T)
            for uav, own in zip(scenario.uavs, frames, strict=True)
        ),
        strict=True,
    )
    times = np.concatenate([own.t_s for own in frames])
    prior = np.tile(vessel.sigma_m**2 * np.eye(2), (len(points_m), 1, 1))
    bound = posterior_bound(prior, times, np.concatenate(gains), vessel.process_noise_m2ps, end_s)
    return np.trace(bound, axis1=1, axis2=2), np.concatenate(seen).sum(axis=0)


def _margins(scenario: Scenario, flown: list[Trajectory]) -> dict[str, dict[str, float]]:
    fleet, margins = Fleet(scenario), {}
    for uav, (leg, trajectory) in enumerate(zip(fleet.legs, flown, strict=True)):
        found = margins[leg.uav] = check.margins(leg, trajectory)
        if rooms := fleet.separations(uav, trajectory, flown):
            nearest = min(rooms, key=rooms.__getitem__)
            found[f"separation[{nearest}]_m"] = rooms[nearest]
    return margins
