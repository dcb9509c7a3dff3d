"""Association on logs of three real boat tracks, seen by a detector that names nothing.

    python benchmarks/association.py TRACKS [--logs 100] [--seconds 60] [--stone-soup 100]

TRACKS is a folder of GPS tracks, from which test/referees/sea_referee.py writes each log twice: as
the detector gives it, and with the true names and no false detections. Stone Soup's global nearest
neighbour tracker gets each ray's point on the sea, with the covariance that the noise and the
stated pose errors give it. A boat is in sight if it was detected in the last five seconds.
"""

import argparse
import csv
import sys
import tempfile
import time
from collections import Counter, defaultdict
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.logs.opening import choose_settings, open_recording
from bolo_ros.logs.replay import replay

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "referees"))
import sea_referee

sea_referee.windows = cache(sea_referee.windows)

KINDS = ("drifting", "steady", "turning")
IN_SIGHT_S = 5.0
#: GOSPA's cutoff, and the furthest that an estimate may be from its boat.
CUTOFF_M = 20.0
#: The referee's noise, attitude, mount, compass and delay together, about any one axis.
ANGLE_SIGMA_RAD = 0.012


def replayed(folder: Path, log: str, scenario: str, seconds: int) -> FusedEstimate:
    """Return what `bolo replay` gives."""
    with open_recording(folder / log, scenario=folder / scenario) as recording:
        return replay(recording, choose_settings(recording), at_s=seconds).estimate


def read(path: Path) -> list[dict[str, str]]:
    """Return a table's rows."""
    with path.open() as file:
        return list(csv.DictReader(file))


def matched(estimates_m: np.ndarray, truths_m: np.ndarray) -> np.ndarray:
    """Return the distance from each truth to its own estimate, or infinity beyond the cutoff."""
    distances_m = np.linalg.norm(truths_m[:, None] - estimates_m.reshape(-1, 2), axis=-1)
    rows, columns = linear_sum_assignment(np.minimum(distances_m, CUTOFF_M) ** 2)
    errors_m = np.full(len(truths_m), np.inf)
    errors_m[rows] = distances_m[rows, columns]
    return np.where(errors_m < CUTOFF_M, errors_m, np.inf)


def gospa(estimates_m: np.ndarray, truths_m: np.ndarray) -> float:
    """Return the GOSPA distance with p = 2 and alpha = 2."""
    errors_m = matched(estimates_m, truths_m)
    found = np.isfinite(errors_m)
    unmatched = len(estimates_m) + len(truths_m) - 2 * found.sum()
    return float(np.sqrt(np.sum(errors_m[found] ** 2) + unmatched * CUTOFF_M**2 / 2))


def stone_soup(log: Path, seconds: int, intensity_m2ps3: float) -> np.ndarray:
    """Return the positions at the end of the tracks that are in sight."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeStepsDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    start, frames = datetime(2000, 1, 1), defaultdict(set)
    for row in read(log):
        camera_m = np.array([row[key] for key in ("x_m", "y_m", "z_m")], float)
        turn = Rotation.from_quat([float(row[key]) for key in ("qx", "qy", "qz", "qw")])
        azimuth, elevation = float(row["azimuth_rad"]), float(row["elevation_rad"])
        ray = turn.apply([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
        if ray[2] < -0.02:
            to_sea = np.eye(3) - np.outer(ray, [0, 0, 1]) / ray[2]
            offset_m = -ray * camera_m[2] / ray[2]
            spread = (to_sea @ to_sea.T)[:2, :2] * (offset_m @ offset_m) * ANGLE_SIGMA_RAD**2
            stamp = start + timedelta(seconds=float(row["t_s"]))
            model = LinearGaussian(4, (0, 2), spread)
            point_m = (camera_m + offset_m)[:2]
            frames[stamp].add(Detection(point_m, timestamp=stamp, measurement_model=model))
    motion = [linear.ConstantVelocity(intensity_m2ps3)] * 2
    predictor = KalmanPredictor(linear.CombinedLinearGaussianTransitionModel(motion))
    updater = KalmanUpdater(None)
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 4.0))
    prior = GaussianState(np.zeros(4), np.diag([0, 25.0, 0, 25.0]))
    initiator = MultiMeasurementInitiator(
        prior, UpdateTimeStepsDeleter(3), associator, updater, min_points=5
    )
    scans = sorted(frames.items(), key=lambda scan: scan[0])
    deleter = UpdateTimeStepsDeleter(round(IN_SIGHT_S))
    *_, (_, tracks) = MultiTargetTracker(initiator, deleter, scans, associator, updater)
    end = start + timedelta(seconds=seconds)
    return np.array([predictor.predict(each.state, end).mean[[0, 2], 0] for each in tracks])


def judge(folder: Path, kind: str, seconds: int, with_stone_soup: bool) -> dict[str, object]:
    """Return the figures of one log."""
    truth = {r["object"]: (float(r["x_m"]), float(r["y_m"])) for r in read(folder / "truth.csv")}
    rows = read(folder / "named.csv")
    detected = Counter(row["object"] for row in rows)
    boats = sorted({row["object"] for row in rows if float(row["t_s"]) > seconds - IN_SIGHT_S})
    truths_m = np.reshape([truth[boat] for boat in boats], (-1, 2))
    began_s = time.process_time()
    ours = replayed(folder, "bearings.csv", "scenario.yaml", seconds)
    figures: dict[str, object] = {"cpu_s": time.process_time() - began_s}
    named = replayed(folder, "named.csv", "named.yaml", seconds)
    errors_m = matched(ours.means_m[ours.sightings > 0], truths_m)
    named_m = named.means_m[[named.names.index(boat) for boat in boats]]
    named_errors_m, found = np.linalg.norm(named_m - truths_m, axis=1), np.isfinite(errors_m)
    nearest = np.linalg.norm(truths_m[found, None] - ours.means_m, axis=-1).argmin(axis=1)
    offsets_m = ours.means_m[nearest] - truths_m[found]
    cued = min(truth, key=lambda boat: np.linalg.norm(ours.means_m[0] - truth[boat]))
    figures |= {
        "right": found.all() and np.sum(ours.sightings > 0) <= len(detected),
        "squares": [np.sum(each[found] ** 2) for each in (errors_m, named_errors_m)],
        "boats": found.sum(),
        "inside": np.sum(nees(offsets_m, ours.covariances_m2[nearest]) < ELLIPSE_95),
        "doubted": not ours.trusted[0],
        "misnamed": cued != "boat" and ours.trusted[0],
        "gospa": gospa(ours.means_m[ours.last_seen_s > seconds - IN_SIGHT_S], truths_m),
    }
    if with_stone_soup:
        began_s = time.process_time()
        theirs_m = stone_soup(folder / "bearings.csv", seconds, 0.01 if kind == "drifting" else 0.3)
        figures |= {"their_cpu_s": time.process_time() - began_s}
        figures |= {"their_gospa": gospa(theirs_m, truths_m)}
    return figures


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracks", type=Path)
    parser.add_argument("--logs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--stone-soup", type=int, default=100, help="On how many of the logs.")
    options = parser.parse_args()
    print(
        "| Kind | Every boat and no other | RMSE, m | With names | In the ellipse "
        "| Cued boat doubted | Misnamed and trusted | GOSPA, m | Stone Soup's | CPU, s "
        "| Stone Soup's |\n" + "| --- " * 11 + "|"
    )
    for kind in KINDS:
        logs = []
        for index in range(options.logs):
            with tempfile.TemporaryDirectory() as folder:
                seed = options.first_seed + index
                sea_referee.write_case(
                    kind, options.seconds, seed, Path(folder), True, options.tracks
                )
                logs.append(judge(Path(folder), kind, options.seconds, index < options.stone_soup))
            if not logs[-1]["right"] or logs[-1]["misnamed"]:
                print(f"{kind}, seed {seed}: {logs[-1]}", file=sys.stderr)
        total = {key: np.sum([each[key] for each in logs], axis=0) for key in logs[-1]}
        both = logs[: options.stone_soup] or logs
        cells = [
            f"{total['right']} of {len(logs)}",
            *(f"{rmse_m:.2f}" for rmse_m in np.sqrt(total["squares"] / total["boats"])),
            f"{total['inside'] / total['boats']:.0%}",
            *(str(total[key]) for key in ("doubted", "misnamed")),
            *(
                f"{np.mean([e.get(key, np.nan) for e in both]):.2f}"
                for key in ("gospa", "their_gospa")
            ),
            *(
                f"{np.median([e.get(key, np.nan) for e in both]):.2f}"
                for key in ("cpu_s", "their_cpu_s")
            ),
        ]
        print(f"| {kind} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
