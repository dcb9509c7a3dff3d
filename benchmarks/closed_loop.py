"""Flights with on-board replanning, beside the plan that they fly.

python benchmarks/closed_loop.py [SCENARIO ...] [--runs 200] [--case calm ...] [--tracks CSV ...]

A scenario is the name of a shipped one, or a number for a seeded random one with errors and motion.
Errors are relative to the USV where the scenario's objective is. The cost as flown is the
scenario's own: the weighted square of the bound at the truth, plus the price of the time until the
last report is acknowledged. Runs in which a UAV starts within a turning circle of a true zone are
left out.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from planner_scenarios import random_field_scenario, shipped

from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.guidance.uav_plan import uav_plans
from bolo_ros.model.arrays import Array
from bolo_ros.planning.planner import Plan, plan
from bolo_ros.scenario.disturbances import Wind
from bolo_ros.scenario.navigation import Navigation
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.scenario.vessels import read_track
from bolo_ros.simulation.campaign import Campaign
from bolo_ros.simulation.montecarlo import fly_batch, run_campaign
from bolo_ros.simulation.sea import Sea

COLUMNS = (
    *("Scenario", "Runs", "Cost (planned)", "Time, s (planned)", "Bound, m (planned)", "RMSE, m"),
    *("In the ellipse", "In a zone", "Out of area", "Too near", "Delivered", "Replans a flight"),
    "CPU a run, s",
)


def with_airframes(scenario: Scenario, **keys: object) -> Scenario:
    """Return the scenario with these keys in every airframe."""
    airframes = {name: each.model_copy(update=keys) for name, each in scenario.airframes.items()}
    return scenario.model_copy(update={"airframes": airframes})


def in_wind(scenario: Scenario) -> Scenario:
    """Return the scenario with 5 m/s of wind, gusts of 1.5 m/s and 0.5 s of roll lag."""
    wind = Wind(velocity_mps=(3, -4), gust_sigma_mps=1.5)
    return with_airframes(scenario, roll_lag_s=0.5).model_copy(update={"wind": wind})


def any_airframe(scenario: Scenario) -> Scenario:
    """Return the scenario with a turn gain and a roll lag that guidance is not told."""
    return with_airframes(scenario, true_turn_gain=(0.65, 1.1), true_roll_lag_s=(0.0, 0.6))


def drifting(scenario: Scenario) -> Scenario:
    """Return the scenario with poor dead reckoning and 100 m of comm range."""
    navigation = Navigation(drift_m2ps=5, heading_sigma_mrad=35, mount_sigma_mrad=10)
    return scenario.changed("usv", comm_range_m=100).model_copy(update={"navigation": navigation})


def with_targets(scenario: Scenario, **keys: object) -> Scenario:
    """Return the scenario with these keys in every target."""
    targets = tuple(each.model_copy(update=keys) for each in scenario.targets)
    return scenario.model_copy(update={"targets": targets})


CASES = {
    "calm": lambda same: same,
    "wind": in_wind,
    "airframe": any_airframe,
    "drift": drifting,
    "cue": lambda scenario: with_targets(scenario, sigma_m=300.0),
}


def on_a_track(scenario: Scenario, tracks: list[Array], run: int) -> Scenario:
    """Return the scenario with a random part of a track, turned to set off on the cued course."""
    random, rows = np.random.default_rng(run), tracks[run % len(tracks)]
    rows = rows[random.integers(len(rows) - 200) :][:200]
    t_s, x_m, y_m = (rows - rows[0]).T
    east_mps, north_mps = scenario.targets[0].velocity_mps
    turn = np.arctan2(north_mps, east_mps) - np.arctan2(y_m[5], x_m[5])
    turned = x_m * np.cos(turn) - y_m * np.sin(turn), x_m * np.sin(turn) + y_m * np.cos(turn)
    return with_targets(
        scenario, true_track=tuple(map(tuple, np.transpose([t_s, *turned]).tolist()))
    )


def fly(scenario: Scenario, made: Plan, options: argparse.Namespace) -> Campaign:
    """Fly the runs, each on a track of its own if there are any."""
    surveys = made.trajectories
    if not options.tracks:
        return run_campaign(scenario, surveys, options.runs, options.seed, workers=options.workers)
    tracks, parts = [np.array(read_track(path)) for path in options.tracks], []
    returns = plan_returns(scenario, surveys)
    for run in range(options.runs):
        plans = uav_plans(on_a_track(scenario, tracks, run), surveys, returns)
        parts.append(fly_batch(list(plans.values()), options.seed, [run]))
    return Campaign.joined(parts)


def start_clear(scenario: Scenario, options: argparse.Namespace) -> Array:
    """Tell in which runs every UAV starts a turning circle clear of every true zone."""
    targets_m = Sea(scenario, options.seed, range(options.runs)).positions_m(0.0)[:, :-1]
    radii_m = np.array([target.no_fly_radius_m or -np.inf for target in scenario.targets])
    rooms_m = [
        np.linalg.norm(targets_m - uav.position_m, axis=-1)
        - radii_m
        - 2 * scenario.airframe_of(uav).turn_radius_m
        for uav in scenario.uavs
    ]
    return np.min(rooms_m, axis=(0, 2)) > 0


def compare(title: str, scenario: Scenario, options: argparse.Namespace) -> None:
    """Print a row. With one worker, its CPU time is that of the flights."""
    made, start_s = plan(scenario, workers=options.workers), time.process_time()
    flown = fly(scenario, made, options)
    cpu_s, kept = time.process_time() - start_s, start_clear(scenario, options)
    if not kept.any():
        kept[:] = True
    weights = np.array([vessel.weight for vessel in scenario.vessels.values()])
    errors_m, covariances_m2, bounds_m = flown.errors_m, flown.covariances_m2, flown.bounds_m
    if scenario.mission.objective == "relative":
        errors_m, weights[-1] = errors_m - errors_m[:, -1:], 0.0
        covariances_m2, bounds_m = flown.relative_covariances_m2, flown.relative_bounds_m
    counted, price = weights > 0, scenario.mission.time_weight
    bound_m2, time_s = np.mean(bounds_m[kept] ** 2 @ weights), flown.flight_s[kept].mean()
    planned_m2 = made.cost - price * made.time_s
    inside = nees(errors_m[kept][:, counted], covariances_m2[kept][:, counted]) <= ELLIPSE_95
    margins_m = flown.zone_margin_m, flown.area_margin_m, flown.separation_margin_m
    cells = [
        title,
        str(kept.sum()),
        f"{bound_m2 + price * time_s:.3g} ({made.cost:.3g})",
        f"{time_s:.1f} ({made.time_s:.1f})",
        f"{np.sqrt(bound_m2 / weights.sum()):.2f} ({np.sqrt(planned_m2 / weights.sum()):.2f})",
        f"{np.sqrt(np.mean(np.sum(errors_m[kept] ** 2, axis=-1) @ weights) / weights.sum()):.2f}",
        f"{inside.mean():.0%}",
        *(str(np.count_nonzero(margin_m[kept] < 0)) for margin_m in margins_m),
        f"{flown.reports[kept].mean() / len(scenario.uavs):.1%}",
        f"{flown.counts['replans'] / options.runs / len(scenario.uavs):.1f}",
        f"{cpu_s / options.runs:.2f}",
    ]
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["dead_reckoning", "adrift", "under_way"])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--effort", type=float, default=1.0, help="of the plan at launch")
    parser.add_argument("--case", nargs="+", choices=CASES, default=["calm"])
    parser.add_argument("--tracks", nargs="+", type=Path, help="for the targets to follow")
    parser.add_argument("--motion", choices=("adrift", "under_way"), help="stated for the targets")
    options = parser.parse_args()
    print("|", " | ".join(COLUMNS), "|\n" + "| --- " * len(COLUMNS) + "|")
    for case in options.case:
        for name in options.scenarios:
            scenario = random_field_scenario(int(name)) if name.isdigit() else shipped(name)
            scenario = CASES[case](scenario).changed("planner", effort=options.effort)
            if options.motion:
                scenario = with_targets(scenario, motion=options.motion)
            compare(f"{name}, {case}", scenario, options)


if __name__ == "__main__":
    main()
