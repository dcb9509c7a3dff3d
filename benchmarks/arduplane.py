"""Missions on ArduPlane's simulator: are zones kept, reports delivered, and ellipses honest?

python benchmarks/arduplane.py BINARY [--flights 20] [--gps-off --unknown-wind 2] [--together 2]

Flight k has the seed k, and takes the scenarios in turn. An ellipse is the target's, at 95%.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from bolo_ros.logs.bag import Bag
from bolo_ros.report.mission_log import read_mission

SCENARIOS = Path(__file__).parents[1] / "config" / "scenarios"
INSIDE = chi2.ppf(0.95, 2)


class Flight(NamedTuple):
    """One mission, judged by the simulator's truth. The errors are those of its first target."""

    delivered: bool
    clearance_m: float
    breaches: int
    sightings: int
    error_m: float
    stated_m: float
    nees: float
    relative_error_m: float
    relative_stated_m: float
    relative_nees: float
    trusted: bool
    flight_s: float


def judge(folder: Path) -> Flight:
    """Return the figures of a mission's folder."""
    summary = json.loads((folder / "summary.json").read_text())
    with Bag(folder / "bag") as bag:
        log = read_mission(bag)
    assert log and log.has_truth, f"{folder}: {summary['failure']}"
    clearance_m = min(own["least_clearance_m"] or np.inf for own in summary["uavs"].values())
    target, true_m = summary["objects"][log.scenario.targets[0].name], log.vessels_m(summary["t_s"])
    errors = []
    for kind, truth_m in ("", true_m[0]), ("relative_", true_m[0] - true_m[-1]):
        error_m, covariance = target[f"{kind}position_m"] - truth_m, target[f"{kind}covariance_m2"]
        nees = error_m @ np.linalg.solve(covariance, error_m)
        errors += [np.linalg.norm(error_m), np.sqrt(np.trace(covariance)), nees]
    delivered = summary["status"] == "done" and not summary["missing"]
    trusted = target.get("trusted", True)
    counts = len(summary["breaches"]), target["sightings"]
    return Flight(delivered, clearance_m, *counts, *errors, trusted, log.end_s)


def main() -> None:
    """Print each flight, and then the totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--scenarios", nargs="+", default=["fixed_1", "retask", "fixed_2"])
    parser.add_argument("--flights", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--together", type=int, default=1, help="how many fly at once")
    parser.add_argument("--keep", type=Path, help="a folder for the missions' files")
    options, passed_on = parser.parse_known_args()

    def fly(seed: int) -> Flight:
        name = options.scenarios[seed % len(options.scenarios)]
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(options.keep or scratch, f"{name}_{seed}")
            command = [
                Path(sys.executable).with_name("bolo"),
                "mission",
                SCENARIOS / f"{name}.yaml",
            ]
            command += ["--backend=arduplane", f"--autopilot={options.binary}", f"--seed={seed}"]
            subprocess.run([*command, *passed_on, "--force", "-o", folder], stdout=sys.stderr)
            flight = judge(folder)
        cells = (f"{each:.1f}" if isinstance(each, float) else str(each) for each in flight)
        print(f"| {name} | {seed} | {' | '.join(cells)} |", flush=True)
        return flight

    print(f"| scenario | seed | {' | '.join(Flight._fields)} |")
    print("| --- " * (2 + len(Flight._fields)) + "|", flush=True)
    with ThreadPoolExecutor(options.together) as pool:
        seeds = range(options.first_seed, options.first_seed + options.flights)
        flights = Flight(*np.array(list(pool.map(fly, seeds))).T)
    print(
        f"\nOf {options.flights} flights, {np.sum(flights.clearance_m < 0)} entered a zone (least "
        f"clearance {flights.clearance_m.min():.1f} m), {np.sum(flights.breaches > 0)} broke any "
        f"limit, and {flights.delivered.sum():.0f} delivered."
    )
    for kind, (error_m, stated_m, nees) in ("map", flights[4:7]), ("relative", flights[7:10]):
        print(
            f"{np.sum(nees < INSIDE)} {kind} ellipses held the truth. Median error "
            f"{np.median(error_m):.1f} m, stated {np.median(stated_m):.1f} m; "
            f"mean NEES {nees.mean():.2f}, where 2 is exact."
        )


if __name__ == "__main__":
    main()
