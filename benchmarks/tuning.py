"""How honest the ellipses are on objects that tuning has no truth for, beside no tuning.

    python benchmarks/tuning.py --real FOLDER SIGMA_MRAD [--real ...] [--splits 20]

A folder holds bearings.csv, priors.csv and truth.csv. Each split gives tuning the truth of a random
half of the objects, and judges the other half.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.tuning import Log, Settings, tune
from bolo_ros.logs.positions import read_truth
from bolo_ros.logs.replay import choose_settings, open_recording, paired_bearings
from bolo_ros.model.arrays import Array


def judge(log: Log, settings: Settings, truth_m: Array, judged: Array) -> tuple[float, ...]:
    """Return the share of these objects within their ellipses, their median NEES and RMSE."""
    estimate = log.fuse(settings)
    errors_m = (estimate.means_m - truth_m)[judged]
    squares = nees(errors_m, estimate.covariances_m2[judged])
    rmse_m = np.sqrt(np.mean(np.sum(errors_m**2, axis=1)))
    return np.mean(squares <= ELLIPSE_95), np.median(squares), rmse_m


def print_row(name: str, how: str, results: Sequence[tuple[float, ...]]) -> None:
    """Print the medians over the results, and their ranges if there are several."""
    shares, squares, errors_m = np.array(results).T
    cells = [f"{np.median(shares):.0%}", f"{np.median(squares):.3g}"]
    if len(results) > 1:
        cells[0] += f" ({shares.min():.0%} to {shares.max():.0%})"
        cells[1] += f" ({squares.min():.2g} to {squares.max():.2g})"
    met = np.sum((shares >= 0.8) & (squares >= 0.3) & (squares <= 3))
    cells += [f"{100 * np.median(errors_m):.2f}", f"{met} of {len(results)}"]
    print(f"| {name} | {how} | {' | '.join(cells)} |", flush=True)


def compare(folder: Path, sigma_mrad: float, splits: int) -> None:
    """Print one folder's rows."""
    with open_recording(folder / "bearings.csv", folder / "priors.csv") as recording:
        log = Log(recording.priors, paired_bearings(recording), recording.new_filter)
        stated = choose_settings(recording, None, sigma_mrad=sigma_mrad)
        start = choose_settings(recording, None)
    truth, names = read_truth(folder / "truth.csv"), [prior.name for prior in log.priors]
    truth_m, every = np.array([truth[name] for name in names]), np.arange(len(names))
    print_row(folder.name, "no", [judge(log, stated, truth_m, every)])
    blind = tune(log, start, {}).settings
    print_row(folder.name, "without truth", [judge(log, blind, truth_m, every)])
    random, results = np.random.default_rng(0), []
    for _ in range(splits):
        given, judged = np.array_split(random.permutation(every), 2)
        tuned = tune(log, start, {names[i]: truth[names[i]] for i in given}).settings
        results.append(judge(log, tuned, truth_m, judged))
    print_row(folder.name, "with truth of the other half", results)


def main() -> None:
    """Print the table. Honest means 80% in their ellipses, and a median NEES from 0.3 to 3."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--real", nargs=2, action="append", required=True, metavar=("FOLDER", "SIGMA_MRAD")
    )
    parser.add_argument("--splits", type=int, default=20)
    options = parser.parse_args()
    print("| Data | Tuned | In 95% ellipse | Median NEES | RMSE, cm | Honest |")
    print("| --- " * 6 + "|")
    for folder, sigma_mrad in options.real:
        compare(Path(folder), float(sigma_mrad), options.splits)


if __name__ == "__main__":
    main()
