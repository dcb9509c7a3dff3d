"""What a mission and a replay both write of their fused estimate."""

from pathlib import Path
from typing import Any

from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.estimation.health.reliability import unchecked_sentence
from bolo_ros.logs.tables import write_estimates
from bolo_ros.scenario.scenario import USV, Scenario

ESTIMATES = "estimates.csv"


def write_fused(folder: Path, fused: FusedEstimate) -> dict[str, Any]:
    """Write estimates.csv, and return the estimate's part of the summary."""
    ellipses = zip(fused.means_m, fused.covariances_m2, strict=True)
    write_estimates(folder / ESTIMATES, dict(zip(fused.names, ellipses, strict=True)))
    return summary_of(fused)


def mark_needed(objects: dict[str, dict[str, Any]], scenario: Scenario | None) -> None:
    """Tell each of a summary's objects whether --strict asks that it be trusted.

    It does not ask that of a USV that was never seen, and that counts for nothing in the cost.
    """
    spare = scenario and not scenario.usv.weight and scenario.mission.objective == "map"
    for name, own in objects.items():
        seen = any(counts["read"] for counts in own["bearings"].values())
        own["needed"] = seen or not (spare and name == USV)


def summary_of(fused: FusedEstimate) -> dict[str, Any]:
    """Return the estimate as plain data. Only a UAV that gave a bearing counts as `reported`."""
    return {
        "t_s": fused.t_s,
        "reported": [uav for uav in fused.reported if uav not in fused.empty],
        "empty": list(fused.empty),
        "missing": list(fused.missing),
        "trusted": all(fused.trusted),
        "notes": [*filter(None, [unchecked_sentence(fused.unchecked)]), *fused.notes],
        "objects": {name: _object(fused, index) for index, name in enumerate(fused.names)},
    }


def _object(fused: FusedEstimate, index: int) -> dict[str, Any]:
    counts = zip(fused.read[:, index].tolist(), fused.used[:, index].tolist(), strict=True)
    entry = {
        "position_m": fused.means_m[index],
        "covariance_m2": fused.covariances_m2[index],
        "height_m": float(fused.heights_m[index]),
        "height_sigma_m": float(fused.height_sigmas_m[index]),
        "last_seen_s": float(fused.last_seen_s[index]),
        "sightings": int(fused.sightings[index]),
        "trusted": fused.trusted[index],
        "doubts": list(fused.doubts[index]),
        "unchecked": list(fused.unchecked[index]),
        "unchecked_m_per_unit": fused.unchecked[index],
        "bearings": {
            uav: {"read": read, "used": used}
            for uav, (read, used) in zip(fused.reported, counts, strict=True)
        },
    }
    if fused.velocities_mps[index].any() or fused.velocity_covariances_m2ps2[index].any():
        entry["velocity_mps"] = fused.velocities_mps[index]
        entry["velocity_covariance_m2ps2"] = fused.velocity_covariances_m2ps2[index]
    means_m, covariances_m2 = fused.relative_means_m, fused.relative_covariances_m2
    if means_m is not None and covariances_m2 is not None:
        entry["relative_position_m"] = means_m[index]
        entry["relative_covariance_m2"] = covariances_m2[index]
    return entry
