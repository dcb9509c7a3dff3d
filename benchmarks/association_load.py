"""One UAV's estimator with a real detector: its share of a core, and its memory.

    python benchmarks/association_load.py [--minutes 60] [--cases unnamed named unchecked]

A UAV with every pose error circles ten vessels at 30 Hz, and an estimate is asked for after each
frame, as the node does. Five vessels have a cue. `unnamed` has five false detections a frame, and
finds 80%. The other cases cue and name all ten, with and without the check of those names.
"""

import argparse
import resource
import time

import numpy as np
from planner_scenarios import shipped

from bolo_ros.estimation.intake.intake import Intake
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.camera import frame_times
from bolo_ros.model.pose import interpolate, pose_of
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.camera import SimulatedCamera
from bolo_ros.simulation.navigation import DeadReckoning
from bolo_ros.simulation.sea import Sea

RADIUS_M, SPEED_MPS, RATE_HZ = 600.0, 25.0, 30.0


def world(named: bool) -> Scenario:
    """Return vessels that lie on a ring about the USV, and a UAV that looks at them to its left."""
    keys = shipped("dead_reckoning").model_dump()
    ring = [150 * np.exp(2j * np.pi * index / 9) for index in range(9)]
    target = keys["targets"][0] | {"sigma_m": 10}
    vessels = [
        target | {"name": f"t{i}", "position_m": (z.real, z.imag)} for i, z in enumerate(ring)
    ]
    keys["targets"], keys["bystanders"] = (vessels, []) if named else (vessels[:4], vessels[4:])
    keys["cameras"]["fixed"] |= {"rate_hz": RATE_HZ, "pan_deg": 90, "tilt_deg": 10}
    if not named:
        keys["cameras"]["fixed"] |= {
            "names_objects": False,
            "false_per_frame": 5,
            "detection_share": 0.8,
        }
    keys["uavs"][0]["position_m"] = RADIUS_M, 0.0
    return Scenario.model_validate(keys)


def fly(case: str, minutes: float) -> list[str]:
    """Return the table's cells for one flight."""
    scenario = world(named=case != "unnamed")
    uav, sea = scenario.uavs[0], Sea(scenario, 0)
    navigation, camera = DeadReckoning(scenario, uav, 0), SimulatedCamera(scenario, uav, 0)
    intake, names = Intake.for_uav(scenario, uav.name), np.array(camera.names)
    intake.filter.check_names = case != "unchecked"
    steps, cpu_s, peaks_mb = round(minutes * 60 / STEP_S), 0.0, []
    now = scenario.start_of(uav)
    for step in range(steps + 1):
        t_s, before, frames = step * STEP_S, now, []
        turn = SPEED_MPS * t_s / RADIUS_M
        x_m, y_m = RADIUS_M * np.cos(turn), RADIUS_M * np.sin(turn)
        now = now._replace(t_s=t_s, x_m=x_m, y_m=y_m, yaw_rad=turn + np.pi / 2)
        for frame_s in frame_times(RATE_HZ, before.t_s, t_s):
            pose = interpolate(pose_of(before), pose_of(now), (frame_s - before.t_s) / STEP_S)
            source, seen, *angles = camera.expose(
                frame_s, pose.position_m, pose.map_R_camera(), sea.positions_m(frame_s)
            )
            found = (each[seen].tolist() for each in (names[source], *angles))
            frames.append((frame_s + float(camera.delay_s), *found))
        believed, began_s = navigation.pose(now), time.process_time()
        paired_s = intake.add_pose(t_s, believed.position_m.tolist(), believed.quaternion.tolist())
        for frame in frames:
            paired_s += intake.add_frame(*frame)
        for frame_s in paired_s:
            intake.filter.estimate(frame_s, paced=True)
        cpu_s += time.process_time() - began_s
        navigation.step()
        if step in (steps // 6, steps):
            peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    vessels = np.sum(intake.filter.estimate().sightings > 0)
    return [case, f"{cpu_s / t_s:.3f}", *(f"{peak_mb:.0f}" for peak_mb in peaks_mb), str(vessels)]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0)
    parser.add_argument("--cases", nargs="+", default=["unnamed", "named", "unchecked"])
    options = parser.parse_args()
    print("| Case | Cores | Peak MB at a sixth | At the end | Vessels |\n" + "| --- " * 5 + "|")
    for case in options.cases:
        print(f"| {' | '.join(fly(case, options.minutes))} |", flush=True)


if __name__ == "__main__":
    main()
