"""What a mission and a replay both write of their fused estimate."""

from pathlib import Path
from typing import Any

from bolo_ros.estimation.bearings import Estimate
from bolo_ros.logs.tables import write_estimates

ESTIMATES = "estimates.csv"


def write_objects(folder: Path, in_map: Estimate, relative: Estimate | None) -> dict[str, Any]:
    """Write estimates.csv, and return each object's entry in the summary.

    `relative` holds positions minus the USV's.
    """
    rows = list(zip(*in_map, strict=True))
    write_estimates(folder / ESTIMATES, {name: (mean, spread) for name, mean, spread, _ in rows})
    objects = {
        name: {"position_m": mean_m, "covariance_m2": covariance_m2, "sightings": int(sightings)}
        for name, mean_m, covariance_m2, sightings in rows
    }
    for name, mean_m, covariance_m2, _ in zip(*relative or (), strict=True):
        objects[name] |= {"relative_position_m": mean_m, "relative_covariance_m2": covariance_m2}
    return objects
