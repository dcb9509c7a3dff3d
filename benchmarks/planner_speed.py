"""How long `bolo plan` and a replan take, each beside a baseline in the same run.

python benchmarks/planner_speed.py [plans] [fleets] [replans] [collocation]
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
from planner_scenarios import at_range, fleet_of, shipped, with_exact_poses, without_margins

from bolo_ros.model.airframe import State
from bolo_ros.model.camera import bearing, frame_times, in_frame
from bolo_ros.model.information import cued_courses_m
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.planning.fleet.coupling import Fleet
from bolo_ros.planning.fleet.search import solve
from bolo_ros.planning.planner import plan
from bolo_ros.planning.problem import Frames, Problem, problem_of
from bolo_ros.planning.solvers.qp import one_thread
from bolo_ros.scenario.scenario import Scenario

_HEADER = "\n| Scenario | Wall, s | CPU, s | Memory, MB | Cost | Plan | Wall ratio | CPU ratio |\n"


def run(
    title: str, scenario: Scenario, baseline: np.ndarray | None = None, method: str = "bernstein"
) -> np.ndarray:
    """Print a row for the whole process and its helpers. Return its wall time and its CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "scenario.yaml")
        file.write_text(without_margins(scenario).model_dump_json(exclude_unset=True))
        command = ["-m", "bolo_ros", "plan", str(file), "-o", folder, "--force", "--method", method]
        began, quiet = time.perf_counter(), subprocess.DEVNULL
        process = subprocess.Popen([sys.executable, *command], stdout=quiet, stderr=quiet)
        *_, usage = os.wait4(process.pid, 0)
        times_s = np.array([time.perf_counter() - began, usage.ru_utime + usage.ru_stime])
        summary = json.loads(Path(folder, "summary.json").read_text())
    verdict = "breaks limits" if summary["broken"] else "valid"
    if strays := summary.get("stray_m"):
        verdict += f"; strays up to {max(strays.values()):.0f} m"
    ratios = ["", ""] if baseline is None else [f"{ratio:.1f}" for ratio in times_s / baseline]
    cells = [title, *(f"{each:.2f}" for each in times_s), f"{usage.ru_maxrss / 1024:.0f}"]
    cells += [f"{summary.get('cost', np.nan):.4f}", verdict, *ratios]
    print(f"| {' | '.join(cells)} |", flush=True)
    return times_s


def plans() -> None:
    """Print long missions beside a short one, and plans with errors beside those without."""
    print(_HEADER + "| --- " * 8 + "|")
    short = run("fixed_2", shipped("fixed_2"))
    for name in ("far", "harbour"):
        run(name, shipped(name), short)
    for name in ("dead_reckoning", "adrift", "under_way"):
        run(name, shipped(name), run(f"{name}, exact poses", with_exact_poses(shipped(name))))


def fleets() -> None:
    """Print fifty UAVs beside five."""
    print(_HEADER + "| --- " * 8 + "|")
    five = run("fixed_5", shipped("fixed_5"))
    run("50 UAVs", fleet_of(shipped("fixed_1"), 50), five)
    run("50 UAVs at 10 heights", fleet_of(shipped("fixed_1"), 50, levels=10), five)


def collocation() -> None:
    """Print the paper's transcription beside the planner."""
    print(_HEADER + "| --- " * 8 + "|")
    for name in ("fixed_1", "fixed_5"):
        run(f"{name}, collocation", shipped(name), run(name, shipped(name)), "collocation")


def problems_in_flight(scenario: Scenario, flown: Trajectory) -> Iterator[Problem]:
    """Yield problems from along a flight, with what it has seen and the target off its cue."""
    first, random = problem_of(scenario, scenario.uavs[0]), np.random.default_rng(0)
    for now_s in np.linspace(0.05, 0.8, 12) * flown.end_s:
        start = State(*map(float, flown.sample(round(now_s, 1))))
        frames = flown.sample(frame_times(first.camera.rate_hz, 0.0, start.t_s))
        column, vessels_m = frames.at(np.s_[:, None]), cued_courses_m(scenario.priors, frames.t_s)
        angles = bearing(column.axes(), column.offset_to(*vessels_m.transpose(2, 0, 1)))
        seen = Frames(frames, in_frame(*angles, first.camera.half_fov_rad))
        target, usv = first.tracks
        place_m = target.prior.position_m + random.normal(0, target.prior.sigma_m, 2)
        zone = replace(first.keep_outs[0], centre_m=tuple(place_m))
        if zone.clearance(start.x_m, start.y_m, start.t_s) > 1.2 * first.airframe.turn_radius_m:
            tracks = target.at(place_m, np.array(zone.velocity_mps), 0.0), usv
            yield replace(first, start=start, tracks=tracks, keep_outs=(zone,), flown=seen)


def replans() -> None:
    """Print a replan with its search, for a target that is near and one that is far."""
    print("\n| Scenario | Range, m | Flight, s | Median CPU, s | Longest, s | Valid | Ratio |")
    print("| --- " * 7 + "|")
    for name in ("fixed_1", "dead_reckoning"):
        medians_s = []
        for range_m in (500, 5000):
            scenario = without_margins(at_range(shipped(name), range_m))
            scenario = scenario.changed("planner", effort=0.3)
            (flown,) = plan(scenario, workers=1).trajectories.values()
            times_s, found = [], 0
            for problem in problems_in_flight(scenario, flown):
                began = time.process_time()
                found += bool(solve(Fleet([problem]), 0.05, warm_starts=[flown]).trajectories)
                times_s.append(time.process_time() - began)
            medians_s.append(statistics.median(times_s))
            seconds = f"{flown.end_s:.0f} | {medians_s[-1]:.3f} | {max(times_s):.3f}"
            ratio = medians_s[-1] / medians_s[0]
            print(
                f"| {name} | {range_m} | {seconds} | {found}/{len(times_s)} | {ratio:.2f} |",
                flush=True,
            )


def main() -> None:
    """Print the tables."""
    tables = {each.__name__: each for each in (plans, fleets, replans, collocation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    with one_thread():
        for name in parser.parse_args().tables:
            tables[name]()


if __name__ == "__main__":
    main()
