"""How good the plans are: on the shipped scenarios, on random ones, and for a wrong cue.

python benchmarks/planner_quality.py [--random 100] [--referee FILE] [--keep DIR]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from planner_scenarios import BEST_KNOWN, random_scenario, shipped

from bolo_ros.cli.overrides import override
from bolo_ros.logs.tables import write_plan
from bolo_ros.model.errors import InfeasibleError
from bolo_ros.planning.planner import plan
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.montecarlo import run_campaign

_LONG_EFFORT = 20


def outcome(scenario: Scenario, referee: Path | None, method: str = "bernstein") -> dict[str, Any]:
    """Plan in one process. The cost and the broken limits are the referee's, if there is one."""
    began = time.process_time()
    try:
        made = plan(scenario, method, workers=1)
    except InfeasibleError as error:
        return {"cost": np.inf, "broken": [str(error)], "cpu_s": time.process_time() - began}
    found = {"cost": made.cost, "broken": made.broken, "cpu_s": time.process_time() - began}
    if referee:
        with tempfile.TemporaryDirectory() as folder:
            files = Path(folder, "scenario.yaml"), Path(folder, "plan.csv")
            files[0].write_text(
                yaml.safe_dump(scenario.model_dump(mode="json", exclude_unset=True))
            )
            write_plan(files[1], made.trajectories)
            verdict = subprocess.run([sys.executable, referee, *files], capture_output=True).stdout
        found.update(json.loads(verdict))
    return found


def shipped_table(referee: Path | None) -> None:
    """Print each shipped scenario's cost beside the best known and the racetrack's."""
    print("| Scenario | Cost | Best known | Ratio | Racetrack | Broken |\n" + "| --- " * 6 + "|")
    for name, known in BEST_KNOWN.items():
        ours, track = (outcome(shipped(name), referee, m) for m in ("bernstein", "racetrack"))
        costs = (
            f"{ours['cost']:.4f} | {known:.4f} | {ours['cost'] / known:.3f} | {track['cost']:.4f}"
        )
        print(f"| {name} | {costs} | {ours['broken'] + track['broken'] or 'none'} |", flush=True)


def random_table(seeds: range, referee: Path | None, keep: Path | None) -> None:
    """Print how default plans compare with a long search that has another seed."""

    def kept(seed: int, effort: int) -> dict[str, Any]:
        file = keep and keep / f"{seed}-{effort}.json"
        if file and file.exists():
            return json.loads(file.read_text())
        scenario = override(random_scenario(seed), "planner", effort=effort, seed=effort - 1)
        found = outcome(scenario, referee)
        if file:
            file.write_text(json.dumps(found))
        return found

    usual, long = zip(*((kept(seed, 1), kept(seed, _LONG_EFFORT)) for seed in seeds), strict=True)
    ratios = np.array([a["cost"] / b["cost"] for a, b in zip(usual, long, strict=True)])
    usual_s, long_s = (np.mean([each["cpu_s"] for each in runs]) for runs in (usual, long))
    print(
        f"\nOf {len(seeds)} random scenarios, {sum(not each['broken'] for each in usual)} have a "
        f"valid plan, and {np.sum(ratios <= 1.03)} come within 3% of the long search. The ratio's "
        f"median is {np.median(ratios):.3f} and its worst {ratios.max():.3f}. The searches take "
        f"{usual_s:.1f} s and {long_s:.1f} s of CPU on average."
    )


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
    parser.add_argument("--random", type=int, default=100, help="scenarios, about a minute each")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=1000, help="Monte Carlo runs for each lens")
    parser.add_argument("--referee", type=Path, help="a script that judges SCENARIO PLAN.csv")
    parser.add_argument("--keep", type=Path, help="a folder of results, to resume from")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    shipped_table(options.referee)
    if options.runs:
        cue_table(options.runs)
    if options.random:
        seeds = range(options.first_seed, options.first_seed + options.random)
        random_table(seeds, options.referee, options.keep)


if __name__ == "__main__":
    main()
