"""Writing the CSV files: UTF-8, commas, and numbers that read back exactly."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bolo_ros.estimation.tracks import SmoothedTrack
from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.text import text_cell
from bolo_ros.model.trajectory import Trajectory

PLAN_RATE_HZ = 50.0
PLAN_COLUMNS = ("uav", *State._fields)
ESTIMATE_COLUMNS = ("object", "x_m", "y_m", "var_x_m2", "cov_xy_m2", "var_y_m2")
DEGREE_COLUMNS = ("latitude_deg", "longitude_deg")
TRUTH_COLUMNS = ("object", "x_m", "y_m")


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a header and rows of names and numbers. None gives an empty cell."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(
            [text_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )


def write_plan(path: Path, flights: Mapping[str, Trajectory | State]) -> None:
    """Write plan.csv from each UAV's trajectory, or from its states at 50 Hz or more."""

    def rows() -> Iterable[Sequence[Any]]:
        for uav, flight in flights.items():
            states = (
                flight if isinstance(flight, State) else flight.sample(_row_times(flight.knots_s))
            )
            for row in np.column_stack(np.broadcast_arrays(*states)).tolist():
                yield uav, *row

    write_table(path, PLAN_COLUMNS, rows())


def _row_times(knots_s: Array) -> Array:
    """Return times at just over the plan's rate that include the knots, where roll has corners."""
    rows = np.r_[0, np.cumsum(np.floor(np.diff(knots_s) * PLAN_RATE_HZ + 1e-6) + 1)]
    return np.interp(np.arange(rows[-1] + 1), rows, knots_s)


def estimate_row(name: str, mean_m: Array, covariance_m2: Array) -> tuple[Any, ...]:
    """Return the cells under `ESTIMATE_COLUMNS` for a position and its 2 x 2 covariance."""
    (var_x, cov_xy), (_, var_y) = covariance_m2
    return name, *map(float, (*mean_m, var_x, cov_xy, var_y))


def write_estimates(path: Path, estimates: Mapping[str, tuple[Array, Array]]) -> None:
    """Write estimates.csv from each object's position and 2 x 2 covariance."""
    rows = (estimate_row(name, *estimate) for name, estimate in estimates.items())
    write_table(path, ESTIMATE_COLUMNS, rows)


def write_tracks(
    path: Path,
    tracks: Mapping[str, SmoothedTrack],
    heights_m: Mapping[str, float],
    origin: Origin | None,
) -> None:
    """Write tracks.csv: the time, and then the columns that estimates.csv has."""

    def rows() -> Iterable[Sequence[Any]]:
        for name, (times_s, means_m, covariances_m2) in tracks.items():
            degrees: Array = np.empty((len(times_s), 0))
            if origin:
                places = origin.to_geodetic(np.insert(means_m, 2, heights_m[name], axis=1))
                degrees, covariances_m2 = places[:, :2], origin.east_north(places, covariances_m2)
            for row, t_s in enumerate(times_s.tolist()):
                estimate = estimate_row(name, means_m[row], covariances_m2[row])
                yield t_s, *estimate, *degrees[row].tolist()

    write_table(path, ("t_s", *ESTIMATE_COLUMNS, *(DEGREE_COLUMNS if origin else ())), rows())


def write_truth(path: Path, positions_m: Mapping[str, Array | Sequence[float]]) -> None:
    """Write truth.csv from each object's x and y."""
    rows = ((name, float(x), float(y)) for name, (x, y) in positions_m.items())
    write_table(path, TRUTH_COLUMNS, rows)
