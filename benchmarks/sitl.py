"""Missions on the JSBSim aircraft over MAVLink, each beside the same one on the kinematic vehicle.

python benchmarks/sitl.py [SCENARIO ...] [--seeds 3]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from mission import measure

from bolo_ros.logs.bag import Bag
from bolo_ros.report.mission_log import read_mission

SCENARIOS = Path(__file__).parents[1] / "config" / "scenarios"


def fly(scenario: Path, backend: str, seed: int) -> tuple[float, ...]:
    """Return one mission's missing reports, error, clearance, height error and speed."""
    with tempfile.TemporaryDirectory() as output:
        usage = measure("mission", scenario, "--backend", backend, f"--seed={seed}", "-o", output)
        with Bag(Path(output, "bag")) as bag:
            log = read_mission(bag)
    assert log
    fused, radii_m = log.fused[-1], [target.no_fly_radius_m for target in log.scenario.targets]
    error_m = np.linalg.norm(fused.vessels.means_m - log.vessels_m(fused.t_s), axis=-1).max()
    clearance_m, height_m = np.inf, 0.0
    for name, own in log.uavs.items():
        at_m = own.poses.position_m
        offsets_m = at_m[:, None, :2] - log.vessels_m(own.times_s)[:, :-1]
        clearance_m = min(clearance_m, (np.linalg.norm(offsets_m, axis=-1) - radii_m).min())
        height_m = max(height_m, abs(at_m[:, 2] - log.scenario.uav(name).altitude_m).max())
    missing = len(log.scenario.uavs) - len(fused.reports_s)
    return missing, error_m, clearance_m, height_m, log.end_s / usage.wall_s


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path, default=sorted(SCENARIOS.glob("*.yaml")))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--backends", nargs="+", default=["jsbsim", "sim"])
    options = parser.parse_args()
    print(
        "| scenario | backend | reports missing | worst error by seed, m "
        "| least zone clearance, m | worst height error, m | x real time, whole command |"
    )
    print("| --- " * 7 + "|")
    for scenario in options.scenarios:
        for backend in options.backends:
            rows = [fly(scenario, backend, seed) for seed in range(options.seeds)]
            missing, errors_m, clearances_m, heights_m, speeds = np.array(rows).T
            print(
                f"| {scenario.stem} | {backend} | {missing.sum():.0f} "
                f"| {', '.join(f'{error:.2f}' for error in errors_m)} | {clearances_m.min():.1f} "
                f"| {heights_m.max():.1f} | {np.median(speeds):.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
