"""A finished plan, judged afresh from its trajectories alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import frame_times
from bolo_ros.model.information import Bound, Observer, cued_courses_m, pcrlb, sightings_along
from bolo_ros.model.pose import Pose, pose_of
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning import verify
from bolo_ros.planning.error_budget import ErrorBudget, error_budgets
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Plan:
    """Every UAV's trajectory, with what it achieves at the cue when the last UAV ends."""

    method: str
    trajectories: dict[str, Trajectory]
    cost: float
    """The sum of weight x trace of the objective's bound, plus `time_weight` x `time_s`."""
    time_s: float
    """When the last UAV ends."""
    bound_m: dict[str, float]
    """By vessel, the root of the PCRLB's trace, with every error and a hard-edged field of view."""
    relative_bound_m: dict[str, float]
    """By target, the same for its position minus the USV's."""
    sightings: dict[str, int]
    """By vessel, the number of frames that hold it."""
    margins: dict[str, dict[str, float]]
    """By UAV and limit, a proven lower bound on the margin that is left."""
    broken: list[str]
    """The limits that are broken. Only a baseline has any."""
    shortfalls_m: dict[str, float]
    """The bounds that exceed `mission.required_accuracy_m`."""
    _budgets: Callable[[], dict[str, ErrorBudget]]
    drawn: dict[str, State] = field(default_factory=dict)
    """The paths as the method believes them to be, where that is not as they are flown."""
    notes: dict[str, Any] = field(default_factory=dict)
    """What else the method reports."""

    @cached_property
    def error_budget(self) -> dict[str, ErrorBudget]:
        """By vessel, where the objective's bound comes from."""
        return self._budgets()

    def summary(self) -> dict[str, Any]:
        """Return the plan's figures as plain data."""
        keys = [
            "method",
            "cost",
            "time_s",
            "bound_m",
            "relative_bound_m",
            "sightings",
            "broken",
            "margins",
        ]
        budgets = {name: budget._asdict() for name, budget in self.error_budget.items()}
        return {**{key: getattr(self, key) for key in keys}, "error_budget": budgets, **self.notes}


def judge(scenario: Scenario, method: str, trajectories: dict[str, Trajectory]) -> Plan:
    """Return the plan that these trajectories make."""
    fleet, mission, names = Fleet.of(scenario), scenario.mission, list(scenario.vessels)
    time_s = max(trajectory.end_s for trajectory in trajectories.values())
    observers = observers_of(scenario, trajectories)
    bound = pcrlb(scenario.priors, observers, time_s)
    seen = np.concatenate([observer.sightings.vessel for observer in observers])
    weights = np.array([vessel.weight for vessel in scenario.vessels.values()])
    counts_m, notes = _objective_m(scenario, bound)[0], {}
    cost = float(weights @ counts_m**2 + mission.time_weight * time_s)
    if scenario.planner.over_cue:
        tracks = fleet.problems[0].tracks
        spread = observers_of(scenario, trajectories, np.stack([t.offsets_m for t in tracks], 1))
        each = pcrlb(scenario.priors, spread, np.full(len(tracks[0].offsets_m), time_s))
        counts_m = np.sqrt(tracks[0].probabilities @ _objective_m(scenario, each) ** 2)
        notes["expected_bound_m"] = dict(zip(names, counts_m.tolist(), strict=True))

    margins = _margins(fleet, [trajectories[uav.name] for uav in scenario.uavs])
    broken = [f"{uav}: {fault}" for uav, found in margins.items() for fault in verify.broken(found)]
    required_m = mission.required_accuracy_m or np.inf
    short = {
        names[i]: float(counts_m[i]) for i in fleet.problems[0].counted if counts_m[i] > required_m
    }
    broken += [
        f"{name}: mission.required_accuracy_m by {m - required_m:.3g} m"
        for name, m in short.items()
    ]
    return Plan(
        method=method,
        trajectories=trajectories,
        cost=cost,
        time_s=time_s,
        bound_m=dict(zip(names, bound.in_map_m[0].tolist(), strict=True)),
        relative_bound_m=dict(zip(names[:-1], bound.relative_m[0].tolist(), strict=False)),
        sightings=dict(zip(names, np.bincount(seen, minlength=len(names)).tolist(), strict=True)),
        margins=margins,
        broken=broken,
        shortfalls_m=short,
        _budgets=partial(error_budgets, scenario, observers, time_s),
        notes=notes,
    )


def observers_of(
    scenario: Scenario, trajectories: Mapping[str, Trajectory], offsets_m: Array | None = None
) -> list[Observer]:
    """Return what each UAV sees of the cues, or of them shifted by (runs, vessels, 2).

    A detector that finds a share of the vessels in its range gives that share of the information.
    """
    observers = []
    for uav in scenario.uavs:
        camera, flown = scenario.camera_of(uav), trajectories[uav.name]
        frames_s = frame_times(camera.rate_hz, 0.0, flown.end_s)
        vessels_m = cued_courses_m(scenario.priors, frames_s)
        if offsets_m is not None:
            vessels_m = vessels_m + offsets_m[:, None]
        seen = sightings_along(partial(_pose_at, flown), frames_s, vessels_m, camera.half_fov_rad)
        offsets = np.c_[seen.vessel_m, np.zeros(len(seen.t_s))] - seen.camera_m
        seen = seen.where(np.linalg.norm(offsets, axis=1) <= camera.reach_m)
        errors = scenario.navigation_of(uav).errors
        sigma_rad = camera.sigma_rad / np.sqrt(camera.detection_share)
        observers.append(Observer(sigma_rad, errors, uav.position_m, seen))
    return observers


def _pose_at(trajectory: Trajectory, times_s: Array) -> Pose:
    return pose_of(trajectory.sample(times_s))


def _objective_m(scenario: Scenario, bound: Bound) -> Array:
    return bound.relative_m if scenario.mission.objective == "relative" else bound.in_map_m


def _margins(fleet: Fleet, flown: list[Trajectory]) -> dict[str, dict[str, float]]:
    margins = {}
    for uav, (problem, trajectory) in enumerate(zip(fleet.problems, flown, strict=True)):
        found = margins[problem.uav] = verify.margins(problem, trajectory)
        if apart := fleet.separations(uav, trajectory, flown):
            nearest = min(apart, key=apart.__getitem__)
            found[f"separation[{nearest}]_m"] = apart[nearest]
    return margins
