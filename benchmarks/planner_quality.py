"""How good the plans are: on the shipped scenarios, on random ones, and for a wrong cue.

python benchmarks/planner_quality.py [shipped] [degree] [random] [cue] [promise] [--count 100]

Costs and broken limits are those of the referees in test/referees.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from planner_scenarios import (
    RELEASED,
    random_field_scenario,
    random_scenario,
    shipped,
    without_margins,
)

from bolo_ros.cli.overrides import override
from bolo_ros.logs.tables import write_plan
from bolo_ros.model.errors import InfeasibleError
from bolo_ros.planning.planner import plan
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.montecarlo import run_campaign

sys.path.append(str(Path(__file__).parents[1] / "test" / "referees"))
referee, field_referee = map(import_module, ("referee", "field_referee"))

_PRINT_COST = (
    "import sys; from bolo_ros.api import parse_scenario, plan;"
    "print(plan(parse_scenario(sys.stdin.read()), workers=1).cost)"
)
REQUIRED_M = {"fixed_1": 0.5, "gimbal": 0.3, "dead_reckoning": 4, "under_way": 3.5, "adrift": 3.5}


def outcome(scenario: Scenario) -> dict[str, Any]:
    """Plan in one process, and return the referees' verdict beside the plan's own cost."""
    began = time.process_time()
    try:
        made = plan(scenario, workers=1)
    except InfeasibleError as error:
        return {"cost": np.inf, "broken": [str(error)], "cpu_s": time.process_time() - began}
    found = {"own_cost": made.cost, "cpu_s": time.process_time() - began}
    with tempfile.TemporaryDirectory() as folder:
        write_plan(Path(folder, "plan.csv"), made.trajectories)
        plans = referee.read_plan(Path(folder, "plan.csv"))
    keys = scenario.model_dump(exclude_none=True)
    found |= referee.judge(keys, plans)
    if any(prior.process_noise_m2ps for prior in scenario.priors):  # neither referee has that
        return found | {"cost": made.cost}
    errs = any(scenario.navigation_of(uav).errors for uav in scenario.uavs)
    moves = any(prior.moves for prior in scenario.priors)
    return found | field_referee.judge(keys, plans) if errs or moves else found


def shipped_table() -> None:
    """Print each cost beside the releases' best, and beside that without NumPy's vector code."""
    print("| Scenario | Cost | Released | Without vector code | CPU, s | Broken |")
    print("| --- " * 6 + "|")
    for name, released in RELEASED.items():
        scenario = without_margins(shipped(name))
        ours = outcome(scenario)
        printed = subprocess.check_output(
            [sys.executable, "-c", _PRINT_COST],
            input=scenario.model_dump_json(),
            text=True,
            env=os.environ | {"NPY_DISABLE_CPU_FEATURES": "X86_V3,X86_V4,AVX512_ICL,AVX512_SPR"},
        )
        change = f"{float(printed) / ours['own_cost'] - 1:+.4%}"
        cells = name, f"{ours['cost']:.4f}", str(released), change, f"{ours['cpu_s']:.1f}"
        print(f"| {' | '.join(cells)} | {ours['broken'] or 'none'} |", flush=True)


def degree_table() -> None:
    """Print the cost, and the greatest jump of the roll rate, for each degree of the controls."""
    print("\n| Scenario | Degree | Cost | CPU, s | Jump, °/s |\n" + "| --- " * 5 + "|")
    for name, degree in itertools.product(("fixed_2", "retask"), (1, 2, 3)):
        scenario = without_margins(shipped(name)).changed("planner", control_degree=degree)
        began, made = time.process_time(), plan(scenario, workers=1)
        flown, cpu_s = made.trajectories["uav1"], time.process_time() - began
        before, after = (flown.rates_at(flown.knots_s[1:-1] + shift)[0] for shift in (0, 2e-5))
        jump_dps = np.degrees(np.abs(after - before).max())
        print(f"| {name} | {degree} | {made.cost:.4f} | {cpu_s:.1f} | {jump_dps:.1f} |", flush=True)


def random_table(seeds: range, ideal: bool, first: bool, long_effort: float | None) -> None:
    """Print how many plans are valid, and how they compare with a long search of another seed."""
    valid, seconds, differences, ratios = 0, [], [], []
    for seed in seeds:
        scenario = (random_scenario if ideal else random_field_scenario)(seed)
        found = outcome(override(scenario, "planner", time_limit_s=1e-3 if first else None))
        seconds.append(found["cpu_s"])
        print(seed, f"{found['cost']:.3f}, {seconds[-1]:.1f} s", *found["broken"], file=sys.stderr)
        if not found["broken"]:
            valid += 1
            differences.append(abs(found["own_cost"] / found["cost"] - 1))
        if long_effort:
            long = outcome(override(scenario, "planner", effort=long_effort, seed=1))
            ratios.append(found["cost"] / long["cost"])
    print(
        f"\nOf {len(seeds)} random scenarios, {valid} are valid, in {np.mean(seconds):.1f} s "
        f"of CPU on average. Its cost is within {max(differences):.2%} of the referee's."
    )
    if ratios:
        print(f"Beside the long search: median {np.median(ratios):.3f}, worst {max(ratios):.3f}.")


def promise_table(runs: int) -> None:
    """Print a required accuracy beside the error of closed-loop flights with the truth drawn."""
    print("\n| Scenario | Required, m | Planned, m | Bound as flown, m | RMSE, m | Flight, s |")
    print("| --- " * 6 + "|")
    for name, required_m in REQUIRED_M.items():
        scenario = override(shipped(name), "mission", required_accuracy_m=required_m)
        made, target = plan(scenario), scenario.targets[0].name
        figures = run_campaign(scenario, made.trajectories, runs).summary(scenario)
        own = figures["objects"][target]
        own = own["relative"] if scenario.mission.objective == "relative" else own
        sizes_m = made.error_budget[target].bound_m, own["bound_m"], own["rmse_m"]
        flight = f"{figures['mean_flight_s']:.0f} ({made.time_s:.0f})"
        cells = name, str(required_m), *(f"{each:.2f}" for each in sizes_m), flight
        print(f"| {' | '.join(cells)} |", flush=True)


def cue_table(runs: int) -> None:
    """Print what planning over the cue's spread gains when the plans are flown as made."""
    print(
        "\n| Lens | Planned | Flight, s | Target missed | RMSE, m | Median error, m |\n"
        + "| --- " * 6
        + "|"
    )
    base = override(shipped("fixed_1"), "guidance", replan=False)
    for width, height in ((10, 8), (20, 15), (40, 30)):
        lens = {"fov_deg": (width, height), "tilt_deg": 30}
        cameras = {name: each.model_copy(update=lens) for name, each in base.cameras.items()}
        for over_cue in (False, True):
            scenario = override(
                base.model_copy(update={"cameras": cameras}), "planner", over_cue=over_cue
            )
            made = plan(scenario)
            flown = run_campaign(scenario, made.trajectories, runs)
            errors = np.linalg.norm(flown.means_m[:, 0] - flown.truth_m[:, 0], axis=1)
            missed = np.mean(flown.bounds_m[:, 0] > scenario.targets[0].sigma_m)
            print(
                f"| {width}° × {height}° | {'over the cue' if over_cue else 'at the cue'} "
                f"| {made.time_s:.0f} | {missed:.1%} | {np.sqrt(np.mean(errors**2)):.2f} "
                f"| {np.median(errors):.2f} |",
                flush=True,
            )


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables", nargs="*", default=["shipped", "degree", "random", "cue", "promise"]
    )
    parser.add_argument("--count", type=int, default=100, help="of random scenarios")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--ideal", action="store_true", help="without errors and motion")
    parser.add_argument("--first-valid", action="store_true", help="stop at the first valid plan")
    parser.add_argument("--long-effort", type=float, help="of a second search to compare with")
    parser.add_argument("--runs", type=int, default=200, help="Monte Carlo runs for each row")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.count)
    tables = {
        "shipped": shipped_table,
        "degree": degree_table,
        "random": lambda: random_table(
            seeds, options.ideal, options.first_valid, options.long_effort
        ),
        "cue": lambda: cue_table(options.runs),
        "promise": lambda: promise_table(options.runs),
    }
    for name in options.tables:
        tables[name]()


if __name__ == "__main__":
    main()
