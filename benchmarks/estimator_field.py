"""The fused estimate against the field referee's bound, on bearing logs that the referee draws.

    python benchmarks/estimator_field.py [--logs 500] [--plans FOLDER] [--world NAME ...]
                                         [--case NAME ...]

Errors are of the target relative to the USV, when the plan ends. A world is a shipped scenario, or
`fixed_3` with one kind of error. Its plan is FOLDER/SCENARIO/plan.csv, and is made if it is absent.
In the case `outliers` 5% of the bearings are, and in `unstated` the filter is not told so. The
cases `halved`, `doubled` and `ignored` misstate the sigma of every pose error and velocity. The
last column is the share of logs whose estimate is trusted, yet lies beyond twice its 95% ellipse.
"""

import argparse
import copy
import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.local_filter import LocalFilter, report_many
from bolo_ros.scenario.scenario import Scenario

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "test" / "referees"))
import field_referee  # noqa: E402
import referee  # noqa: E402

OUTLIER_SHARE = 0.05
FACTORS = {"stated": 1, "outliers": 1, "unstated": 1, "halved": 0.5, "doubled": 2, "ignored": 0}
FIELD = ("dead_reckoning", "adrift", "under_way")


def scenario_keys(name: str) -> dict:
    """Return a shipped scenario as the referee reads it."""
    return yaml.safe_load((ROOT / "config" / "scenarios" / f"{name}.yaml").read_text())


def worlds() -> dict[str, tuple[str, dict]]:
    """Return each world's scenario for planning, and its keys."""
    ideal = scenario_keys("fixed_3")
    navigations = {
        "ideal": {},
        "attitude": {"attitude_sigma_mrad": 8, "attitude_time_s": 5},
        "height": {"height_sigma_m": 2},
        "delay": {"delay_sigma_s": 0.02},
        "velocity": {"velocity_sigma_mps": 0.5},
        "all_pose_errors": scenario_keys("dead_reckoning")["navigation"],
    }
    drifting = {**ideal, "targets": [{**ideal["targets"][0], "velocity_sigma_mps": 0.5}]}
    return {
        **{name: (name, scenario_keys(name)) for name in FIELD},
        **{name: ("fixed_3", {**ideal, "navigation": own}) for name, own in navigations.items()},
        "drifting_target": ("fixed_3", drifting),
    }


def told(keys: dict, case: str) -> Scenario:
    """Return the scenario that the filter is given."""
    keys, factor = copy.deepcopy(keys), FACTORS[case]
    for section in (keys.get("navigation", {}), keys["usv"], *keys["targets"]):
        for key in section:
            if key == "drift_m2ps" or ("_sigma_" in key):
                section[key] *= factor**2 if key == "drift_m2ps" else factor
    for camera in keys["cameras"].values() if case == "outliers" else ():
        camera["outlier_share"] = OUTLIER_SHARE
    return Scenario.model_validate(keys)


def draw(keys: dict, flights: dict, seed: int) -> tuple[np.ndarray, float, list[np.ndarray]]:
    """Return the target's true relative position, its bound, and each UAV's rows of the log."""
    random, (means, sigmas) = np.random.default_rng(seed), field_referee.cues(keys)
    states = means + sigmas * random.normal(size=means.shape)
    logs = []
    for uav in keys["uavs"]:
        camera, sizes = keys["cameras"][uav["camera"]], field_referee.errors_of(keys, uav)
        rows = field_referee.observe(flights[uav["name"]], camera, sizes, states, random)
        logs.append(np.reshape(rows, (-1, 17)))
    verdict = field_referee.bounds(keys, flights, states)
    ends_m = states[:, :2] + verdict["time_s"] * states[:, 2:]
    return ends_m[0] - ends_m[-1], next(iter(verdict["relative_bound_m"].values())), logs


def judge(scenario: Scenario, draws: list, end_s: float, outliers: bool) -> tuple[np.ndarray, ...]:
    """Return each log's relative error, its NEES, and whether any estimate was doubted."""
    random, filters = np.random.default_rng(0), []
    for _, _, logs in draws:
        for uav, rows in zip(scenario.uavs, logs, strict=True):
            angles = rows[:, 9:11].copy()
            wild = outliers & (random.random(len(rows)) < OUTLIER_SHARE)
            angles[wild] = (
                random.uniform(-1, 1, (wild.sum(), 2)) * scenario.camera_of(uav).half_fov_rad
            )
            filters.append(LocalFilter.for_uav(scenario, uav.name))
            if len(rows):
                pose = rows[:, 2:5], Rotation.from_quat(rows[:, 5:9]).as_matrix()
                filters[-1].add(
                    Bearings(*rows.T[:2], *pose, *angles.T, rows[:, 11:14], rows[:, 14:])
                )
    reports, fused = iter(report_many(filters, [end_s + 1] * len(filters))), []
    for _ in draws:
        fusion = Fusion.for_scenario(scenario)
        for _ in scenario.uavs:
            assert fusion.add(next(reports)).acknowledged
        fused.append(fusion.estimate(end_s))
    errors_m = np.array(
        [own.relative_means_m[0] - drawn[0] for own, drawn in zip(fused, draws, strict=True)]
    )
    squares = nees(errors_m, np.array([own.relative_covariances_m2[0] for own in fused]))
    return errors_m, squares, np.array([not all(own.trusted) for own in fused])


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--plans", type=Path, default=Path("runs/field"))
    parser.add_argument("--world", nargs="+", choices=list(worlds()), default=list(worlds()))
    parser.add_argument("--case", nargs="+", choices=list(FACTORS), default=list(FACTORS))
    options = parser.parse_args()
    print("| World | Case | RMSE, m | RMSE / bound | In the ellipse | Doubted | Trusted, wrong |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for world in options.world:
        name, keys = worlds()[world]
        if not (plan := options.plans / name / "plan.csv").exists():
            path = ROOT / "config" / "scenarios" / f"{name}.yaml"
            command = sys.executable, "-m", "bolo_ros", "plan", path, "-o", plan.parent
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        flights = field_referee.flights_of(keys, referee.read_plan(plan))
        end_s = max(flight.t[-1] for flight in flights.values())
        draws = [draw(keys, flights, options.first_seed + i) for i in range(options.logs)]
        bound_m = np.sqrt(np.mean([drawn[1] ** 2 for drawn in draws]))
        for case in options.case:
            wild = case in ("outliers", "unstated")
            errors_m, squares, doubted = judge(told(keys, case), draws, end_s, wild)
            rmse_m = np.sqrt(np.mean(np.sum(errors_m**2, axis=1)))
            shares = squares <= ELLIPSE_95, doubted, ~doubted & (squares > 4 * ELLIPSE_95)
            cells = f"{rmse_m:.2f}", f"{rmse_m / bound_m:.2f}", *(f"{s.mean():.1%}" for s in shares)
            print(f"| {world} | {case} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
