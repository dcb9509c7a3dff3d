"""Flights with on-board replanning, beside the same plan flown as made.

python benchmarks/closed_loop.py [SCENARIO ...] [--runs 200] [--case calm wind]

A scenario is the name of a shipped one, or a number for a seeded random one.
"""

import argparse
import time

import numpy as np
from planner_scenarios import random_scenario, shipped

from bolo_ros.planning.planner import plan
from bolo_ros.scenario.disturbances import Wind
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.montecarlo import run_campaign

SHIPPED = [*(f"fixed_{n}" for n in range(1, 6)), "gimbal", "retask", "mixed"]


def in_wind(scenario: Scenario) -> Scenario:
    """Return the scenario with 5 m/s of wind, gusts of 1.5 m/s and 0.5 s of roll lag."""
    lagging = {k: a.model_copy(update={"roll_lag_s": 0.5}) for k, a in scenario.airframes.items()}
    wind = Wind(velocity_mps=(3, -4), gust_sigma_mps=1.5)
    return scenario.model_copy(update={"wind": wind, "airframes": lagging})


def compare(title: str, scenario: Scenario, runs: int, seed: int) -> None:
    """Print a row without replanning, and one with it."""
    trajectories = plan(scenario).trajectories
    for replan in (False, True):
        flown, start = scenario.changed("guidance", replan=replan), time.perf_counter()
        figures = run_campaign(flown, trajectories, runs, seed).summary(flown)
        *targets, usv = objects = figures["objects"].values()
        coverages = [each["coverage_95"] for each in objects]
        cells = [
            title,
            "yes" if replan else "no",
            *(f"{share:.1%}" for share in figures["breach_share"].values()),
            f"{figures['delivered_share']:.1%}",
            f"{np.sqrt(np.mean([each['rmse_m'] ** 2 for each in targets])):.3f}",
            f"{usv['rmse_m']:.3f}",
            f"{min(coverages):.1%}, {max(coverages):.1%}",
            f"{figures['mean_flight_s']:.1f}",
            f"{time.perf_counter() - start:.0f}",
        ]
        print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SHIPPED)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--case", nargs="+", choices=["calm", "wind"], default=["calm", "wind"])
    options = parser.parse_args()
    print(
        "| Scenario | Replans | In a zone | Out of area | Too near | Delivered | Target RMSE, m "
        "| USV RMSE, m | In ellipse: least, most | Flight, s | Wall, s |\n" + "| --- " * 11 + "|"
    )
    for case in options.case:
        for name in options.scenarios:
            scenario = random_scenario(int(name)) if name.isdigit() else shipped(name)
            scenario = in_wind(scenario) if case == "wind" else scenario
            compare(f"{name}, {case}", scenario, options.runs, options.seed)


if __name__ == "__main__":
    main()
