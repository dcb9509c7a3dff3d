"""The files in which a mission, or its replay, ends."""

from pathlib import Path
from typing import Any

from bolo_ros.interfaces.message_fields import estimate_of
from bolo_ros.logs.fused import ESTIMATES, write_objects

PLAN, BAG, TRUTH, REPORT = "plan.csv", "bag", "truth.csv", "report.html"
MISSION_FILES = (PLAN, BAG, ESTIMATES, TRUTH, REPORT)


def write_fused(folder: Path, fused: Any) -> dict[str, Any]:
    """Write estimates.csv from a bolo_ros/FusedEstimate, and return its part of the summary."""
    objects = write_objects(folder, estimate_of(fused.vessels), estimate_of(fused.relative))
    return {
        "t_s": max(fused.report_t_s, default=0.0),
        "reported": list(fused.uavs),
        "missing": list(fused.missing),
        "objects": objects,
    }
