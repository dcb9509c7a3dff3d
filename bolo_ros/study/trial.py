"""One plan, flown as made in many worlds, with each filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.information import pcrlb
from bolo_ros.planning.planner import Plan, plan
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.campaign import Campaign, accuracy
from bolo_ros.simulation.montecarlo import run_campaign

FILTERS = ("ekf", "robust")
#: What a target's error is measured by: the plan's bound at the cue, or a filter's errors.
ERROR_MEASURES = ("bound", *FILTERS)


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan and, by filter, its campaigns. Both filters are given the same worlds."""

    scenario: Scenario
    plan: Plan
    campaigns: dict[str, Campaign]

    @property
    def is_relative(self) -> bool:
        """Whether the scenario judges each target's position minus the USV's."""
        return self.scenario.mission.objective == "relative"

    def squared_errors_m2(self, measure: str) -> Array:
        """Return the squared errors in the map, by run and vessel. The bound is a single run."""
        if measure == "bound":
            return np.array([[self.plan.bound_m[name] ** 2 for name in self.scenario.vessels]])
        return np.sum(self.campaigns[measure].errors_m ** 2, axis=-1)

    def relative_errors_m2(self, measure: str) -> Array:
        """Return the same for each target's position minus the USV's."""
        if measure == "bound":
            bounds_m = self.plan.relative_bound_m
            return np.array([[bounds_m[target.name] ** 2 for target in self.scenario.targets]])
        return np.sum(_relative_m(self.campaigns[measure]) ** 2, axis=-1)

    def target_errors_m2(self, measure: str) -> Array:
        """Return each run's squared error in the objective's frame, averaged over the targets."""
        if self.is_relative:
            return self.relative_errors_m2(measure) @ target_shares(self.scenario)
        return self.squared_errors_m2(measure)[:, :-1] @ target_shares(self.scenario)


def target_shares(scenario: Scenario) -> Array:
    """Return the targets' weights, scaled to a sum of 1."""
    weights = np.array([target.weight for target in scenario.targets])
    return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))


def run_trial(scenario: Scenario, method: str, runs: int, seed: int) -> Trial:
    """Plan and fly in this process alone. As in the paper, there is no margin and no replan."""
    scenario = scenario.changed("guidance", replan=False, margin_sigmas=0, tracking_margin_m=0)
    made = plan(scenario, method, workers=1)
    campaigns = {
        kind: run_campaign(
            scenario.changed("filter", kind=kind), made.trajectories, runs, seed, workers=1
        )
        for kind in FILTERS
    }
    return Trial(scenario, made, campaigns)


def figures(trials: Sequence[Trial]) -> dict[str, Any]:
    """Return the figures of all the runs of these trials together, as plain data.

    `target` and `usv` are in the map, and `relative` is the target's position minus the USV's.
    """
    scenario = trials[0].scenario
    shares = target_shares(scenario)

    def roots(in_map_m2: Array, relative_m2: Array) -> dict[str, float]:
        return {
            "target": math.sqrt(in_map_m2[:, :-1].mean(axis=0) @ shares),
            "usv": math.sqrt(in_map_m2[:, -1].mean()),
            "relative": math.sqrt(relative_m2.mean(axis=0) @ shares),
        }

    def squares_m2(measure: str) -> tuple[Array, Array]:
        return (
            np.concatenate([trial.squared_errors_m2(measure) for trial in trials]),
            np.concatenate([trial.relative_errors_m2(measure) for trial in trials]),
        )

    flown = {kind: Campaign.joined([t.campaigns[kind] for t in trials]) for kind in FILTERS}
    robust = flown["robust"]
    outcome = robust.summary(scenario)
    cues_alone_m = pcrlb(scenario.priors, [], robust.survey_s).in_map_m
    unseen = (robust.bounds_m > (1 - 1e-6) * cues_alone_m)[:, :-1].any(axis=1)
    result: dict[str, Any] = {
        "time_s": float(np.mean([trial.plan.time_s for trial in trials])),
        "bound_m": roots(*squares_m2("bound")),
        "bound_at_truth_m": roots(robust.bounds_m**2, robust.relative_bounds_m[:, :-1] ** 2),
        "unseen_share": float(unseen.mean()),
        "doubted_share": outcome["doubted_share"],
        "zone_share": outcome["breach_share"]["zone"],
        "delivered_share": outcome["delivered_share"],
    }
    for kind, campaign in flown.items():
        in_map_m2, relative_m2 = squares_m2(kind)
        in_map = accuracy(campaign.errors_m[:, :-1], campaign.covariances_m2[:, :-1])
        relative = accuracy(
            _relative_m(campaign), campaign.relative_covariances_m2[:, : len(shares)]
        )
        result[kind] = {
            "rmse_m": roots(in_map_m2, relative_m2),
            "median_target_error_m": math.sqrt(np.median(in_map_m2[:, :-1] @ shares)),
            "median_relative_error_m": math.sqrt(np.median(relative_m2 @ shares)),
            "target_coverage_95": in_map["coverage_95"],
            "relative_coverage_95": relative["coverage_95"],
        }
    return result


def _relative_m(campaign: Campaign) -> Array:
    return campaign.errors_m[:, :-1] - campaign.errors_m[:, -1:]
