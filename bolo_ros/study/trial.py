"""One plan, flown as made in many worlds, with each filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bolo_ros.model.arrays import Array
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

    def squared_errors_m2(self, measure: str) -> Array:
        """Return the squared errors by run and vessel. The bound counts as a single run."""
        if measure == "bound":
            return np.array([[self.plan.bound_m[name] ** 2 for name in self.scenario.vessels]])
        return np.sum(self.campaigns[measure].errors_m ** 2, axis=-1)

    def target_errors_m2(self, measure: str) -> Array:
        """Return each run's squared error, averaged over the targets by their weights."""
        return self.squared_errors_m2(measure)[:, :-1] @ target_shares(self.scenario)


def target_shares(scenario: Scenario) -> Array:
    """Return the targets' weights, scaled to a sum of 1."""
    weights = np.array([target.weight for target in scenario.targets])
    return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))


def run_trial(scenario: Scenario, method: str, runs: int, seed: int) -> Trial:
    """Plan and fly in this process alone. As in the paper, nothing is replanned on board."""
    scenario = scenario.changed("guidance", replan=False)
    made = plan(scenario, method, workers=1)
    campaigns = {
        kind: run_campaign(
            scenario.changed("filter", kind=kind), made.trajectories, runs, seed, workers=1
        )
        for kind in FILTERS
    }
    return Trial(scenario, made, campaigns)


def figures(trials: Sequence[Trial]) -> dict[str, Any]:
    """Return the figures of all the runs of these trials together, as plain data."""
    shares = target_shares(trials[0].scenario)

    def root(squares_m2: Array) -> dict[str, float]:
        means_m2 = squares_m2.mean(axis=0)
        return {"target": math.sqrt(means_m2[:-1] @ shares), "usv": math.sqrt(means_m2[-1])}

    flown = {kind: Campaign.joined([t.campaigns[kind] for t in trials]) for kind in FILTERS}
    outcome = flown["robust"].summary(trials[0].scenario)
    cue_bounds_m = np.sqrt(2) * np.array([target.sigma_m for target in trials[0].scenario.targets])
    unseen = (flown["robust"].bounds_m[:, :-1] > 0.999 * cue_bounds_m).any(axis=1)
    result: dict[str, Any] = {
        "time_s": float(np.mean([trial.plan.time_s for trial in trials])),
        "bound_m": root(np.concatenate([trial.squared_errors_m2("bound") for trial in trials])),
        "bound_at_truth_m": root(flown["robust"].bounds_m ** 2),
        "unseen_share": float(unseen.mean()),
        "zone_share": outcome["breach_share"]["zone"],
        "delivered_share": outcome["delivered_share"],
    }
    for kind, campaign in flown.items():
        targets_m2 = np.concatenate([trial.target_errors_m2(kind) for trial in trials])
        targets = accuracy(campaign.errors_m[:, :-1], campaign.covariances_m2[:, :-1])
        result[kind] = {
            "rmse_m": root(np.sum(campaign.errors_m**2, axis=-1)),
            "median_target_error_m": float(np.sqrt(np.median(targets_m2))),
            "target_coverage_95": targets["coverage_95"],
        }
    return result
