"""How long `bolo plan` and a replan take, beside the paper's transcription.

python benchmarks/planner_speed.py [--no-collocation]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from planner_scenarios import fleet_of, shipped

from bolo_ros.model.airframe import State
from bolo_ros.model.bound import sightings
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.parallel import usable_cores
from bolo_ros.planning.leg import Leg
from bolo_ros.planning.legs import first_leg
from bolo_ros.planning.planner import plan
from bolo_ros.planning.replan import replan
from bolo_ros.scenario.scenario import Scenario


def run(title: str, scenario: Scenario, method: str = "bernstein", repeats: int = 1) -> float:
    """Print a row for the whole process, and return its median wall time."""
    walls = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "scenario.yaml")
        file.write_text(scenario.model_dump_json(exclude_unset=True))
        command = ["-m", "bolo_ros", "plan", str(file), "-o", folder, "--force", "--method", method]
        for _ in range(repeats):
            began, quiet = time.perf_counter(), subprocess.DEVNULL
            process = subprocess.Popen([sys.executable, *command], stdout=quiet, stderr=quiet)
            *_, usage = os.wait4(process.pid, 0)
            walls.append(time.perf_counter() - began)
        summary = json.loads(Path(folder, "summary.json").read_text())
    wall, cpu = statistics.median(walls), usage.ru_utime + usage.ru_stime
    # The system reports the largest process, so this is an upper bound on their sum.
    megabytes = usage.ru_maxrss / 1024 * (usable_cores() if method == "bernstein" else 1)
    verdict = "breaks limits" if summary["broken"] else "valid"
    if strays := summary.get("stray_m"):
        verdict += f"; strays up to {max(strays.values()):.0f} m"
    cells = (title, method, f"{wall:.2f}", f"{cpu:.2f}", f"{megabytes:.0f}")
    print(f"| {' | '.join(cells)} | {summary.get('cost', np.nan):.4f} | {verdict} |", flush=True)
    return wall


def legs_in_flight(scenario: Scenario, flown: Trajectory) -> Iterator[Leg]:
    """Yield legs from along a flight, with what it has seen and the target found off its cue."""
    first, random = first_leg(scenario, scenario.uavs[0]), np.random.default_rng(0)
    for now_s in np.linspace(0.05, 0.7, 20) * flown.end_s:
        start = State(*map(float, flown.sample(round(now_s, 1))))
        frames = flown.sample(frame_times(first.camera.rate_hz, 0.0, start.t_s))
        aims = [
            replace(
                aim,
                information=aim.information
                + sightings(first.camera, frames, *aim.points_m[0])[1].sum(0),
            )
            for aim in first.aims
        ]
        place = aims[0].points_m + random.normal(0, scenario.targets[0].sigma_m, 2)
        aims[0] = replace(aims[0], points_m=place)
        zone = replace(first.keep_outs[0], centre_m=tuple(place[0]))
        if zone.clearance(start.x_m, start.y_m) > 1.2 * first.airframe.turn_radius_m:
            yield replace(first, start=start, aims=tuple(aims), keep_outs=(zone,))


def time_replans(name: str) -> None:
    """Print the rows for replanning one UAV of a shipped scenario."""
    scenario = shipped(name)
    (flown,) = plan(scenario).trajectories.values()
    legs = list(legs_in_flight(scenario, flown))
    for search in (False, True):
        times, found = [], 0
        for leg in legs:
            began = time.process_time()
            found += replan(leg, flown, search) is not None
            times.append(time.process_time() - began)
        kind = "warm start and search" if search else "warm start"
        seconds = f"{statistics.median(times):.3f} | {max(times):.3f}"
        print(f"| {name} | {kind} | {seconds} | {found}/{len(legs)} |")


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-collocation", action="store_true", help="skip the slow baseline")
    with_collocation = not parser.parse_args().no_collocation
    one, five = shipped("fixed_1"), shipped("fixed_5")
    print(
        "| Scenario | Method | Wall, s | CPU, s | Memory, MB | Cost | Plan |\n" + "| --- " * 7 + "|"
    )
    for name in ("fixed_1", "gimbal", "retask", "mixed"):
        run(name, shipped(name), repeats=3)
    five_s = run("fixed_5", five, repeats=3)
    fifty_s = run("50 UAVs", fleet_of(one, 50))
    run("50 UAVs at 10 heights", fleet_of(one, 50, levels=10))
    ratios = f"Fifty UAVs take {fifty_s / five_s:.1f} times as long as five."
    if with_collocation:
        run("fixed_1", one, "collocation")
        slowdown = run("fixed_5", five, "collocation") / five_s
        ratios += f" Collocation takes {slowdown:.1f} times as long on five."
    print(
        f"\n{ratios}\n\n| Scenario | Replan | Median CPU, s | Longest, s | Valid |\n"
        + "| --- " * 5
        + "|"
    )
    for name in ("fixed_1", "gimbal", "retask"):
        time_replans(name)


if __name__ == "__main__":
    main()
