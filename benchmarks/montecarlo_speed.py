"""How long `bolo montecarlo` takes beyond planning, beside flying the runs one at a time.

python benchmarks/montecarlo_speed.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.guidance.uav_plan import uav_plans
from bolo_ros.planning.planner import plan
from bolo_ros.scenario.file import load_scenario
from bolo_ros.simulation.montecarlo import fly_batch

SCENARIOS = Path(__file__).parents[1] / "config" / "scenarios"


def wall_s(command: str, name: str, *options: str) -> float:
    """Return the time of a whole `bolo` process."""
    with tempfile.TemporaryDirectory() as folder:
        words = ["-m", "bolo_ros", command, str(SCENARIOS / f"{name}.yaml"), "-o", folder, *options]
        start = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, capture_output=True)
        return time.perf_counter() - start


def one_at_a_time_s(name: str, runs: int = 10) -> float:
    """Return the time of one run without replanning, flown alone on one core."""
    scenario = load_scenario(SCENARIOS / f"{name}.yaml").changed("guidance", replan=False)
    trajectories = plan(scenario).trajectories
    returns = plan_returns(scenario, trajectories)
    plans = list(uav_plans(scenario, trajectories, returns).values())
    start = time.perf_counter()
    for run in range(runs):
        fly_batch(plans, 0, [run])
    return (time.perf_counter() - start) / runs


def main() -> None:
    """Print the table."""
    print("| Case | Seconds beyond `bolo plan` |\n| --- | --- |")
    for name, *options in (
        ("fixed_5", "--runs", "1000", "--no-replan"),
        ("fixed_1", "--runs", "200"),
    ):
        beyond_s = wall_s("montecarlo", name, *options) - wall_s("plan", name)
        print(f"| {name} {' '.join(options)} | {beyond_s:.1f} |", flush=True)
    alone_s = 1000 * one_at_a_time_s("fixed_5")
    print(f"| fixed_5, 1000 runs one at a time on one core (from 10) | {alone_s:.0f} |")


if __name__ == "__main__":
    main()
