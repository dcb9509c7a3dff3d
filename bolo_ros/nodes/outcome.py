"""The files in which a mission, or its replay, ends."""

from pathlib import Path
from typing import Any

from bolo_ros.logs.message_fields import estimate_of
from bolo_ros.logs.tables import write_estimates

PLAN, BAG, ESTIMATES, TRUTH, REPORT = "plan.csv", "bag", "estimates.csv", "truth.csv", "report.html"
MISSION_FILES = (PLAN, BAG, ESTIMATES, TRUTH, REPORT)


def write_fused(folder: Path, fused: Any) -> dict[str, Any]:
    """Write estimates.csv from a bolo_ros/FusedEstimate, and return its part of the summary."""
    names, means_m, covariances_m2, sightings = estimate_of(fused.vessels)
    positions = dict(zip(names, zip(means_m, covariances_m2, strict=True), strict=True))
    write_estimates(folder / ESTIMATES, positions)
    objects = {
        name: {"position_m": mean_m, "covariance_m2": covariance_m2, "sightings": count}
        for (name, (mean_m, covariance_m2)), count in zip(positions.items(), sightings, strict=True)
    }
    for name, mean_m, covariance_m2, _ in zip(*estimate_of(fused.relative), strict=True):
        objects[name] |= {"relative_position_m": mean_m, "relative_covariance_m2": covariance_m2}
    return {
        "t_s": max(fused.report_t_s, default=0.0),
        "reported": list(fused.uavs),
        "missing": list(fused.missing),
        "objects": objects,
    }
