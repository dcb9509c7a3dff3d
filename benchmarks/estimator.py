"""The local filter beside Stone Soup's EKF and a GTSAM batch solve, on the same bearings.

    pip install ".[benchmark]"
    python benchmarks/estimator.py [--objects 40] [--frames 250] [--real FOLDER SIGMA_MRAD]

A folder holds bearings.csv, priors.csv and truth.csv. Speed is by CPU time, from bearings in arrays
to the final estimate. GTSAM's column in brackets leaves out the Python that builds its graph.
"""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import gtsam
import numpy as np
from scipy.spatial.transform import Rotation
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearing
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import GaussianStatePrediction
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.tuning import Log
from bolo_ros.logs.positions import read_truth
from bolo_ros.logs.replay import open_recording, paired_bearings
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import bearing
from bolo_ros.model.pose import pose_of
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

#: The baselines estimate in 3-D from two angles. These hold the height, and mute an elevation.
KNOWN_HEIGHT_M, NO_ELEVATION_RAD = 1e-5, 1e3


class Case(NamedTuple):
    """Each UAV's bearings, with the cues and the truth."""

    name: str
    priors: Sequence[Prior]
    by_uav: dict[str, Bearings]
    sigma_rad: float
    truth_m: Array

    def rows(self) -> Iterator[tuple]:
        """Yield every UAV's bearings in order of time, for a central estimator."""
        every = Bearings(*map(np.concatenate, zip(*self.by_uav.values(), strict=True)))
        return zip(*every.at(np.argsort(every.t_s, kind="stable")), strict=True)


def simulated(objects: int, frames: int, outlier_share: float) -> Case:
    """Return a UAV that circles vessels drawn from their cues, and sees each in every frame."""
    random, sigma_rad = np.random.default_rng(0), 3e-3
    cues_m = random.uniform(-100, 100, (objects, 2))
    truth_m = random.normal(cues_m, 50)
    t_s, seen = np.repeat(np.arange(1.0, frames + 1), objects), np.tile(np.arange(objects), frames)
    turn, zero = t_s / 20, 0 * t_s
    state = State(t_s, 500 * np.cos(turn), 500 * np.sin(turn), 100.0, turn, zero, np.pi, 0.2)
    angles = np.array(bearing(state.axes(), state.offset_to(*truth_m[seen].T)))
    angles += random.normal(0, sigma_rad, angles.shape)
    wild = random.random(len(t_s)) < outlier_share
    angles[:, wild] = random.uniform(-np.pi / 4, np.pi / 4, (2, wild.sum()))
    pose = pose_of(state)
    bearings = Bearings(t_s, seen, pose.position_m, pose.map_R_camera(), *angles)
    priors = [Prior(f"vessel{i}", tuple(cue), 0.0, 50.0) for i, cue in enumerate(cues_m)]
    name = f"simulated, {outlier_share:.0%} outliers"
    return Case(name, priors, {"uav1": bearings}, sigma_rad, truth_m)


def real(folder: Path, sigma_mrad: float) -> Case:
    """Return the bearings in a folder."""
    with open_recording(folder / "bearings.csv", folder / "priors.csv") as recording:
        priors, by_uav = recording.priors, paired_bearings(recording)
    truth = read_truth(folder / "truth.csv")
    truth_m = np.array([truth[prior.name] for prior in priors])
    return Case(folder.name, priors, by_uav, 1e-3 * sigma_mrad, truth_m)


def run_bolo(case: Case, kind: Literal["robust", "ekf"]) -> tuple[Array, None]:
    """Run each UAV's local filter, and fuse the reports."""
    new_filter = partial(LocalFilter.for_log, case.priors, fleet_size=len(case.by_uav))
    settings = FilterSettings(kind=kind, sigma_mrad=1e3 * case.sigma_rad)
    log = Log(case.priors, case.by_uav, new_filter)
    return log.fuse(dict.fromkeys(case.by_uav, settings)).means_m, None


def run_stone_soup(case: Case) -> tuple[Array, None]:
    """Run one EKF for each object. They lie still, so the prediction step is left out."""
    updater = ExtendedKalmanUpdater(None)
    states = [
        GaussianStatePrediction(
            [*prior.position_m, prior.height_m],
            np.diag([prior.sigma_m, prior.sigma_m, KNOWN_HEIGHT_M]) ** 2,
        )
        for prior in case.priors
    ]
    rows = list(case.rows())
    # Stone Soup's pitch is positive nose up.
    eulers = Rotation.from_matrix([row[3] for row in rows]).as_euler("xyz") * [1, -1, 1]
    for (_, index, camera_m, _, azimuth, elevation), euler in zip(rows, eulers, strict=True):
        elevation_sigma_rad = NO_ELEVATION_RAD if np.isnan(elevation) else case.sigma_rad
        model = CartesianToElevationBearing(
            ndim_state=3,
            mapping=(0, 1, 2),
            noise_covar=np.diag([elevation_sigma_rad, case.sigma_rad]) ** 2,
            translation_offset=StateVector(camera_m),
            rotation_offset=StateVector(euler),
        )
        angles = StateVector([Elevation(np.nan_to_num(elevation)), Bearing(azimuth)])
        update = updater.update(
            SingleHypothesis(states[index], Detection(angles, measurement_model=model))
        )
        states[index] = GaussianStatePrediction(update.state_vector, update.covar)
    return np.array([np.ravel(state.state_vector)[:2] for state in states], float), None


def run_gtsam(case: Case, cauchy: bool) -> tuple[Array, float]:
    """Solve for all objects at once by Levenberg-Marquardt, and return the solver's time too.

    A log of azimuths alone is taken as planar, and solved in 2-D.
    """
    planar = all(np.isnan(each.elevation_rad).all() for each in case.by_uav.values())
    graph, start, models = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
    size = 2 if planar else 3
    noise = models.Isotropic.Sigma(size - 1, case.sigma_rad)
    if cauchy:
        noise = models.Robust.Create(models.mEstimator.Cauchy.Create(2.385), noise)
    for key, prior in enumerate(case.priors):
        cue_m = np.array([*prior.position_m, prior.height_m][:size])
        spread = models.Diagonal.Sigmas(np.array([prior.sigma_m] * 2 + [KNOWN_HEIGHT_M])[:size])
        graph.add(
            (gtsam.PriorFactorPoint2 if planar else gtsam.PriorFactorPoint3)(key, cue_m, spread)
        )
        start.insert(key, cue_m)
    for key, row in enumerate(case.rows(), len(case.priors)):
        _, index, camera_m, rotation, azimuth, elevation = row
        if planar:
            pose = gtsam.Pose2(*camera_m[:2], np.arctan2(rotation[1, 0], rotation[0, 0]))
            graph.add(gtsam.NonlinearEqualityPose2(key, pose))
            graph.add(gtsam.BearingFactor2D(key, index, gtsam.Rot2(azimuth), noise))
        else:
            pose = gtsam.Pose3(gtsam.Rot3(rotation), camera_m)
            ray = gtsam.Unit3(np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]))
            graph.add(gtsam.NonlinearEqualityPose3(key, pose))
            graph.add(gtsam.BearingFactor3D(key, index, ray, noise))
        start.insert(key, pose)
    start_s = time.process_time()
    result = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    solver_s, read = time.process_time() - start_s, result.atPoint2 if planar else result.atPoint3
    return np.array([read(key)[:2] for key in range(len(case.priors))]), solver_s


ESTIMATORS: dict[str, Callable[[Case], tuple[Array, float | None]]] = {
    "Stone Soup EKF": run_stone_soup,
    "GTSAM": partial(run_gtsam, cauchy=False),
    "GTSAM, Cauchy loss": partial(run_gtsam, cauchy=True),
    "bolo, ekf": partial(run_bolo, kind="ekf"),
    "bolo": partial(run_bolo, kind="robust"),
}


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=40)
    parser.add_argument("--frames", type=int, default=250)
    parser.add_argument(
        "--real", nargs=2, action="append", default=[], metavar=("FOLDER", "SIGMA_MRAD")
    )
    options = parser.parse_args()
    cases = [simulated(options.objects, options.frames, share) for share in (0.0, 0.05)]
    cases += [real(Path(folder), float(sigma_mrad)) for folder, sigma_mrad in options.real]
    print("| Bearings | Estimator | RMSE, m | Bearings per second | Times Stone Soup |")
    print("| --- | --- | --- | --- | --- |")
    for case in cases:
        count, baseline_s = sum(len(each.t_s) for each in case.by_uav.values()), 0.0
        for name, estimator in ESTIMATORS.items():
            start_s = time.process_time()
            means_m, solver_s = estimator(case)
            cpu_s = time.process_time() - start_s
            baseline_s = baseline_s or cpu_s
            rmse_m = np.sqrt(np.mean(np.sum((means_m - case.truth_m) ** 2, axis=1)))
            rate = f"{count / cpu_s:,.0f}" + (f" ({count / solver_s:,.0f})" if solver_s else "")
            cells = (
                f"{case.name} ({count:,})",
                name,
                f"{rmse_m:.4g}",
                rate,
                f"{baseline_s / cpu_s:.1f}",
            )
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
