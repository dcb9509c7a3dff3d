"""One UAV's estimator in flight: its share of a core, and its memory, with and without pose errors.

    python benchmarks/estimator_load.py [--minutes 60] [--rate-hz 30] [--vessels 10]

The UAV circles vessels that are all in every frame. Poses and frames go through the intake, and an
estimate is asked for after each frame, as the node does. The world with every pose error also has
an unknown velocity for each vessel, and in the third they are all under way. The last columns
judge the final report against the truth.
"""

import argparse
import resource
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.health.consistency import nees
from bolo_ros.estimation.intake.intake import Intake
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.airframe import State
from bolo_ros.model.camera import frame_times
from bolo_ros.model.pose import Pose, interpolate, pose_of
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.camera import SimulatedCamera
from bolo_ros.simulation.navigation import DeadReckoning
from bolo_ros.simulation.sea import Sea

SCENARIO = Path(__file__).resolve().parents[1] / "config" / "scenarios" / "dead_reckoning.yaml"
RADIUS_M, SPEED_MPS, SPREAD_M = 600.0, 25.0, 150.0
WORLDS = {"exact": "straight", "erring": "straight", "erring, under way": "under_way"}


def world(vessels: int, rate_hz: float, kind: str) -> Scenario:
    """Return a scenario whose one UAV starts on the circle, and looks to its left."""
    keys = load_scenario(SCENARIO).model_dump()
    erring = kind != "exact"
    motion = {"velocity_sigma_mps": 0.02 * erring, "motion": WORLDS[kind]}
    cues_m = np.random.default_rng(0).uniform(-SPREAD_M, SPREAD_M, (vessels - 1, 2)).tolist()
    target = keys["targets"][0] | motion
    keys["targets"] = [target | {"name": f"t{i}", "position_m": at} for i, at in enumerate(cues_m)]
    keys["usv"] |= motion
    keys["cameras"]["fixed"] |= {"rate_hz": rate_hz, "pan_deg": 90, "tilt_deg": 10}
    keys["uavs"][0]["position_m"] = RADIUS_M, 0.0
    return Scenario.model_validate(keys if erring else keys | {"navigation": {}})


def circling(t_s: float, scenario: Scenario) -> State:
    """Return the true state at a time."""
    turn, start = SPEED_MPS * t_s / RADIUS_M, scenario.start_of(scenario.uavs[0])
    x_m, y_m, roll = RADIUS_M * np.cos(turn), RADIUS_M * np.sin(turn), 0.1 * np.sin(t_s / 2) - 0.1
    return start._replace(t_s=t_s, x_m=x_m, y_m=y_m, yaw_rad=turn + np.pi / 2, roll_rad=roll)


def inputs(scenario: Scenario, steps: int, seed: int) -> Iterator[tuple[float, Pose, list[tuple]]]:
    """Yield each step's time and believed pose, and its frames: a stamp, names and two angles."""
    uav, names = scenario.uavs[0], np.array(list(scenario.vessels))
    sea, navigation = Sea(scenario, seed), DeadReckoning(scenario, uav, seed)
    camera = SimulatedCamera(scenario, uav, seed)
    for step in range(steps + 1):
        t_s, frames = step * STEP_S, []
        before, now = (circling(t, scenario) for t in (t_s - STEP_S, t_s))
        for frame_s in frame_times(scenario.camera_of(uav).rate_hz, max(before.t_s, 0), t_s):
            pose = interpolate(pose_of(before), pose_of(now), (frame_s - before.t_s) / STEP_S)
            vessels_m = sea.positions_m(frame_s)
            _, seen, *angles = camera.expose(
                frame_s, pose.position_m, pose.map_R_camera(), vessels_m
            )
            found = (each[seen].tolist() for each in (names, *angles))
            frames.append((frame_s + float(camera.delay_s), *found))
        yield t_s, navigation.pose(now), frames
        navigation.step()


def fly(scenario: Scenario, minutes: float, seed: int, estimating: bool) -> list[str]:
    """Return the table's cells for one flight."""
    intake = Intake.for_uav(scenario, scenario.uavs[0].name)
    steps, cpu_s, peaks_mb = round(minutes * 60 / STEP_S), 0.0, []
    for step, (t_s, believed, frames) in enumerate(inputs(scenario, steps, seed)):
        start_s = time.process_time()
        paired_s = intake.add_pose(t_s, believed.position_m.tolist(), believed.quaternion.tolist())
        for frame in frames:
            paired_s += intake.add_frame(*frame)
        for frame_s in paired_s if estimating else ():
            intake.filter.estimate(frame_s, paced=True)
        cpu_s += time.process_time() - start_s
        if step in (steps // 6, steps):
            peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    fusion = Fusion.for_scenario(scenario)
    fusion.add(intake.filter.report(t_s))
    fused, truth_m = fusion.estimate(), Sea(scenario, seed).positions_m(t_s)
    errors_m = (fused.relative_means_m - truth_m + truth_m[-1])[:-1]
    return [
        f"{cpu_s / t_s:.3f}",
        *(f"{peak_mb:.0f}" for peak_mb in peaks_mb),
        f"{np.sqrt(np.mean(np.sum(errors_m**2, axis=1))):.2f}",
        f"{nees(errors_m, fused.relative_covariances_m2[:-1]).mean():.1f}",
        str(sum(fused.trusted)),
    ]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0)
    parser.add_argument("--rate-hz", type=float, default=30.0)
    parser.add_argument("--vessels", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--report-only", action="store_true", help="Ask for no estimates in flight."
    )
    parser.add_argument("--world", nargs="+", choices=list(WORLDS), default=list(WORLDS))
    options = parser.parse_args()
    print("| Poses | Cores | Peak MB at a sixth | At the end | RMSE, m | Mean NEES | Trusted |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for kind in options.world:
        scenario = world(options.vessels, options.rate_hz, kind)
        cells = fly(scenario, options.minutes, options.seed, not options.report_only)
        print(f"| {kind} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
