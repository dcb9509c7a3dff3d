"""How honest `--preset gps_drone` is on real drone logs with surveyed marks.

    python benchmarks/drones.py FOLDER

A set is a folder with raw.csv, raw_priors.csv, raw_truth.csv and camera.yaml. Each is also
replayed as if its altitudes were in a datum 57 m off, with a wide `height_sigma_m`.
"""

import argparse
from pathlib import Path

import numpy as np

from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.intake.corrections import Corrections, FleetCorrections
from bolo_ros.logs.drone_rows import DroneFiles
from bolo_ros.logs.opening import choose_settings, open_recording
from bolo_ros.logs.positions import read_truth
from bolo_ros.logs.replay import replay

#: The preset, by how much the altitudes are raised, and further settings.
CASES = {
    "10 mrad alone": (None, 0.0, {"sigma_mrad": 10.0}),
    "preset": ("gps_drone", 0.0, {}),
    "preset, 57 m high, `height_sigma_m` 100": ("gps_drone", 57.0, {"height_sigma_m": 100.0}),
}


def row(folder: Path, case: str) -> str:
    """Return the table's line for one set and case."""
    preset, raised_m, keys = CASES[case]
    with open_recording(
        folder / "raw.csv",
        folder / "raw_priors.csv",
        files=DroneFiles({"": folder / "camera.yaml"}),
        corrections=FleetCorrections(Corrections(height_offset_m=-raised_m)),
    ) as log:
        fused = replay(log, choose_settings(log, None, preset, **keys)).estimate
    truth_m = read_truth(folder / "raw_truth.csv", fused.names, log.origin)
    errors_m = fused.means_m - [truth_m[name] for name in fused.names]
    squares = nees(errors_m, fused.covariances_m2)
    rmse_m = np.sqrt(np.mean(np.sum(errors_m**2, axis=1)))
    return (
        f"| {folder.name} | {case} | {np.sum(squares <= ELLIPSE_95)} of {len(squares)} "
        f"| {np.median(squares):.2f} | {rmse_m:.2f} | {sum(fused.trusted)} |"
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, help="the folder that holds the sets")
    print("| Set | Settings | In the 95% ellipse | Median NEES | RMSE, m | Trusted |")
    print("| --- | --- | --- | --- | --- | --- |")
    for log in sorted(parser.parse_args().sets.glob("*/raw_truth.csv")):
        for case in CASES:
            print(row(log.parent, case), flush=True)


if __name__ == "__main__":
    main()
