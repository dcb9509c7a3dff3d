"""Flights with on-board replanning, beside the same plan flown as made.

python benchmarks/closed_loop.py [SCENARIO ...] [--runs 200] [--case calm wind airframe]

A scenario is the name of a shipped one, or a number for a seeded random one. Errors are relative to
the USV where the scenario's objective is.
"""

import argparse
import time

import numpy as np
from planner_scenarios import random_scenario, shipped

from bolo_ros.planning.planner import plan
from bolo_ros.scenario.disturbances import Wind
from bolo_ros.scenario.navigation import Navigation
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.montecarlo import run_campaign

SHIPPED = [*(f"fixed_{n}" for n in range(1, 6)), "gimbal", "retask", "mixed"]
COLUMNS = (
    *("Scenario", "Replans", "In a zone", "Out of area", "Too near", "Delivered", "Doubted"),
    *("Target RMSE, m", "Its bound, m", "Planned, m", "USV RMSE, m", "In ellipse: least, most"),
    *("Flight, s", "Replans a flight", "Wall, s"),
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


CASES = {"calm": lambda same: same, "wind": in_wind, "airframe": any_airframe, "drift": drifting}


def compare(title: str, scenario: Scenario, options: argparse.Namespace) -> None:
    """Print a row without replanning, and one with it."""
    made, relative = plan(scenario, workers=options.workers), scenario.mission.objective != "map"
    promised = made.summary()["relative_bound_m" if relative else "bound_m"]
    for replan in (True,) if options.only_replanned else (False, True):
        flown, start = scenario.changed("guidance", replan=replan), time.perf_counter()
        campaign = run_campaign(
            flown, made.trajectories, options.runs, options.seed, workers=options.workers
        )
        figures = campaign.summary(flown)
        *targets, usv = figures["objects"].values()
        targets = [each["relative"] for each in targets] if relative else targets
        coverages = [each["coverage_95"] for each in (*targets, *[usv] * (not relative))]
        sizes_m = (
            *([each[key] for each in targets] for key in ("rmse_m", "bound_m")),
            [promised[target.name] for target in scenario.targets],
            [usv["rmse_m"]],
        )
        shares = *figures["breach_share"].values(), figures["delivered_share"]
        replans = sum(n for key, n in figures["guidance"].items() if key in ("replans", "searches"))
        cells = [
            title,
            "yes" if replan else "no",
            *(f"{share:.1%}" for share in (*shares, figures["doubted_share"])),
            *(f"{np.sqrt(np.mean(np.square(each))):.3f}" for each in sizes_m),
            f"{min(coverages):.1%}, {max(coverages):.1%}",
            f"{figures['mean_flight_s']:.1f}",
            f"{replans / options.runs / len(scenario.uavs):.1f}",
            f"{time.perf_counter() - start:.0f}",
        ]
        print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SHIPPED)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--case", nargs="+", choices=CASES, default=["calm", "wind"])
    parser.add_argument("--only-replanned", action="store_true")
    options = parser.parse_args()
    print("|", " | ".join(COLUMNS), "|\n" + "| --- " * len(COLUMNS) + "|")
    for case in options.case:
        for name in options.scenarios:
            scenario = random_scenario(int(name)) if name.isdigit() else shipped(name)
            compare(f"{name}, {case}", CASES[case](scenario), options)


if __name__ == "__main__":
    main()
