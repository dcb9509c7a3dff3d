"""The fused estimate of a boat on a real GPS track, beside a plain IMM filter on the same log.

    python benchmarks/sea.py TRACKS [--logs 100] [--first-seed 0] [--row turning_60 ...]

TRACKS is a folder of `t_s,x_m,y_m` files, of which those named `drifter*` are adrift. The sea
referee draws the logs, and the 300 s rows get 0.3 times as many. Errors hold at the log's end.
Wrong means trusted, and yet beyond twice the 95% ellipse.
"""

import argparse
import functools
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from bolo_ros.api import Bearings, Fusion, LocalFilter, load_scenario
from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.model.arrays import Array
from bolo_ros.model.frames import axes_of, components, wrap
from bolo_ros.model.measurement import corrected, derivatives, measure
from bolo_ros.model.pose_errors import ZERO, CameraPose
from bolo_ros.model.vessel_motion import MANOEUVRE
from bolo_ros.scenario.scenario import Scenario

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "referees"))
import sea_referee

ROWS = "drifting_60", "steady_60", "turning_60", "drifting_300", "turning_300"
#: The intensities of the IMM's three modes of constant velocity, and how long a mode lasts.
MODES_M2PS3 = {"under_way": (0.001, 0.02, 0.4), "adrift": (0.0001, 0.001, 0.01)}
MODE_S = 30.0


def imm(scenario: Scenario, log: Bearings, end_s: float) -> tuple[Array, Array, bool]:
    """Return the estimate of an interacting-multiple-model filter (Blom and Bar-Shalom, 1988).

    Each mode is an EKF whose state is x, vx, y, vy and then the pose errors, in their sigmas.
    """
    prior, errors = scenario.priors[0], scenario.navigation.errors
    sizes, sigma_rad = [e.size for e in errors], scenario.camera_of(scenario.uavs[0]).sigma_rad
    cue = np.ravel([prior.position_m, prior.velocity_mps], "F")
    variances = np.r_[[prior.sigma_m**2, prior.velocity_sigma_mps**2] * 2, np.ones(sum(sizes))]
    x, P = np.tile(np.r_[cue, np.zeros(sum(sizes))], (3, 1)), np.tile(np.diag(variances), (3, 1, 1))
    odds, now_s = np.ones(3) / 3, 0.0

    def mixed(weights: Array) -> tuple[Array, Array]:
        means = weights @ x
        apart = x - means[:, None]
        return means, np.einsum("ji,jiab->jab", weights, P + apart[..., None] * apart[:, :, None])

    for row, t_s in enumerate([*log.t_s, end_s]):
        gap_s, now_s = max(t_s - now_s, 0.0), t_s
        stay = np.exp(-gap_s / MODE_S)
        joint = odds * np.where(np.eye(3), stay, (1 - stay) / 2)
        odds = joint.sum(axis=1)
        x, P = mixed(joint / odds[:, None])
        (move, noise), steps = MANOEUVRE.step(gap_s), [e.transition(gap_s) for e in errors]
        decays, added = np.repeat(steps, sizes, axis=0).T
        F = block_diag(move, move, np.diag(decays))
        Q = [block_diag(q * noise, q * noise, np.diag(added)) for q in MODES_M2PS3[prior.motion]]
        x, P = x @ F.T, F @ P @ F.T + Q
        if row == len(log.t_s):
            break

        _, _, camera_m, rotation, azimuth, elevation, *rates = log.at(row)
        pose = CameraPose(t_s, ZERO, axes_of(rotation), *map(components, rates))
        parts = np.split(x[:, 4:].T, np.cumsum(sizes)[:-1])
        values = [error.sigma * part for error, part in zip(errors, parts, strict=True)]
        offset_m = components(np.c_[x[:, [0, 2]], np.zeros(3)] - camera_m)
        pose = corrected(pose, offset_m, errors, values)
        slopes = np.array(derivatives(pose, pose.offset_m, errors)).transpose(2, 0, 1)
        H = np.insert(np.delete(slopes, 2, axis=2), [1, 2], 0.0, axis=2)
        innovation = wrap([azimuth, elevation] - np.array(measure(pose, pose.offset_m)).T)
        S = H @ P @ H.swapaxes(1, 2) + sigma_rad**2 * np.eye(2)
        K = P @ H.swapaxes(1, 2) @ np.linalg.inv(S)
        x, P = x + (K @ innovation[..., None])[..., 0], P - K @ S @ K.swapaxes(1, 2)
        costs = nees(innovation, S) + np.linalg.slogdet(S)[1]
        odds = odds * np.exp((costs.min() - costs) / 2) + 1e-300
        odds /= odds.sum()
    (mean,), (covariance,) = mixed(odds[None])
    return mean[[0, 2]], covariance[np.ix_([0, 2], [0, 2])], True


def bolo(scenario: Scenario, log: Bearings, end_s: float) -> tuple[Array, Array, bool]:
    """Return the estimate that fusion makes of the UAV's report, and whether it is trusted."""
    local, fusion = LocalFilter.for_uav(scenario, "uav1"), Fusion.for_scenario(scenario)
    # Every name is right, as the IMM too is told.
    local.check_names = False
    local.add(log)
    fusion.add(local.report(max(log.t_s[-1], end_s)))
    fused = fusion.estimate(end_s)
    return fused.means_m[0], fused.covariances_m2[0], fused.trusted[0]


def case(kind: str, seconds: int, seed: int, tracks: Path) -> tuple[Scenario, Bearings, Array]:
    """Return the referee's scenario, log and truth."""
    with tempfile.TemporaryDirectory() as name:
        sea_referee.write_case(kind, seconds, seed, folder := Path(name), tracks=tracks)
        read = functools.partial(np.loadtxt, delimiter=",", skiprows=1)
        rows = read(folder / "bearings.csv", usecols=[0, *range(3, 18)])
        pose = rows[:, 1:4], Rotation.from_quat(rows[:, 4:8]).as_matrix()
        seen = rows[:, 0], np.zeros(len(rows), int), *pose, *rows.T[8:10]
        log = Bearings(*seen, rows[:, 10:13], rows[:, 13:])
        return (
            load_scenario(folder / "scenario.yaml"),
            log,
            read(folder / "truth.csv", usecols=[1, 2]),
        )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracks", type=Path)
    parser.add_argument("--logs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--row", nargs="+", choices=ROWS, default=ROWS)
    options = parser.parse_args()
    sea_referee.windows = functools.cache(sea_referee.windows)
    print("| Row | Logs | Filter | RMSE, m | In the ellipse | Doubted | Wrong | CPU, ms a log |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    for row in options.row:
        kind, seconds = row.split("_")[0], int(row.split("_")[1])
        seeds = options.first_seed + np.arange(round(options.logs * (0.3 if seconds > 60 else 1)))
        cases = [case(kind, seconds, seed, options.tracks) for seed in seeds.tolist()]
        for estimator in (imm, bolo):
            start_s = time.process_time()
            found = [estimator(scenario, log, seconds) for scenario, log, _ in cases]
            cpu_ms = 1e3 * (time.process_time() - start_s) / len(cases)
            means_m, covariances_m2, trusted = map(np.array, zip(*found, strict=True))
            errors_m = means_m - [truth_m for _, _, truth_m in cases]
            squares = nees(errors_m, covariances_m2)
            shares = squares <= ELLIPSE_95, ~trusted, trusted & (squares > 4 * ELLIPSE_95)
            rmse_m = np.sqrt((errors_m**2).sum(axis=1).mean())
            cells = f"{rmse_m:.2f}", *(f"{share.mean():.0%}" for share in shares), f"{cpu_ms:.0f}"
            print(
                f"| {row} | {len(cases)} | {estimator.__name__} | {' | '.join(cells)} |", flush=True
            )


if __name__ == "__main__":
    main()
