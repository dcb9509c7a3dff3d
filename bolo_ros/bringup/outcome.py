"""The files in which a mission, or its replay, ends, and the verdict that they hold."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.interfaces.estimates import fused_of
from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.logs import fused as results
from bolo_ros.logs.fused import ESTIMATES
from bolo_ros.logs.geodetic_results import GEOJSON, add_geodetic
from bolo_ros.logs.output import SUMMARY
from bolo_ros.logs.tables import write_truth
from bolo_ros.report.breaches import Limit, Track, least_clearance_m
from bolo_ros.report.flight_tracks import FlightTracks, between
from bolo_ros.report.mission_uavs import ERROR_UNITS
from bolo_ros.scenario.scenario import USV, Scenario

PLAN, BAG, TRUTH, REPORT = "plan.csv", "bag", "truth.csv", "report.html"
MISSION_FILES = (PLAN, BAG, ESTIMATES, GEOJSON, TRUTH, REPORT)
REPLAY_FILES = (ESTIMATES, GEOJSON)
_AIRFRAME = ("turn_gain", "turn_gain_sigma", "roll_lag_s", "roll_lag_sigma_s", "tracking_error_m")


def read_summary(folder: Path) -> dict[str, Any]:
    """Return a run's summary, which is empty if the run was cut off before it wrote one."""
    try:
        return dict(json.loads((folder / SUMMARY).read_text("utf-8")))
    except (OSError, ValueError):
        return {}


def failure_of(summary: Mapping[str, Any], cause: str) -> str:
    """Return why a run failed, or "". `cause` tells of a process that ended it, if one did."""
    if not summary:
        return cause or "the run was stopped before it wrote anything"
    own = str(summary.get("failure", ""))
    return (cause or own) if summary.get("status") == "stopped" else (own or cause)


def objections(summary: Mapping[str, Any], strict: bool = False) -> list[str]:
    """Return each doubt and each breach as a line for the user, or those that fail a strict run."""
    objects = {k: it for k, it in summary.get("objects", {}).items() if not strict or it["needed"]}
    return [
        *(f"{name} is not trusted: {it}" for name in objects for it in objects[name]["doubts"]),
        *(f"breach: {breach['text']}" for breach in summary.get("breaches", ())),
    ]


def write_fused(folder: Path, fused: Any, scenario: Scenario) -> dict[str, Any]:
    """Write estimates.csv from a bolo_ros/FusedEstimate, and return its part of the summary."""
    t_s = max(fused.report_t_s, default=0.0)
    estimate = fused_of(fused, stamp_ns(fused.header.stamp) - round(t_s * 1e9))._replace(t_s=t_s)
    summary = results.write_fused(folder, estimate)
    results.mark_needed(summary["objects"], scenario)
    if scenario.origin:
        add_geodetic(folder, summary["objects"], scenario.origin.frame)
    return summary


def add_truth(folder: Path, summary: dict[str, Any], tracks: FlightTracks) -> None:
    """Write truth.csv for the time of the estimate, and put each error into the summary."""
    truth_s, truth_m = tracks.true_vessels()
    if not len(truth_s):
        return
    scenario, t_s = tracks.scenario, summary["t_s"]
    positions_m = dict(zip(scenario.vessels, between(t_s, truth_s, truth_m), strict=True))
    for number, position_m in enumerate(tracks.true_bystanders_m(t_s), 1):
        positions_m.setdefault(f"bystander_{number}", position_m)
    write_truth(folder / TRUTH, positions_m)
    for name in scenario.vessels:
        own = summary["objects"][name]
        own["error_m"] = math.dist(own["position_m"], positions_m[name])
        if name != USV:
            relative_m = positions_m[name] - positions_m[USV]
            own["relative_error_m"] = math.dist(own["relative_position_m"], relative_m)


def flight_summary(
    scenario: Scenario, tracks: FlightTracks, statuses: Mapping[str, Any], lacking: Sequence[str]
) -> dict[str, Any]:
    """Return the summary's part on the flights, from each UAV's last `guidance_status`, or None.

    `lacking` names the UAVs whose reports rest on messages that were not recorded.
    """
    warnings = [f"the bag lacks the flight of {uav}" for uav in lacking]
    for uav, status in statuses.items():
        if status and status.paused:
            warnings.append(f"{uav} was left paused, because {status.paused}")
        if unheard_s := tracks.unheard_s(uav):
            warnings.append(
                f"the bag lacks {unheard_s:.0f} s of the flight of {uav}, "
                "in which no limit could be checked"
            )
    return {
        "flight_s": max(tracks.poses(uav)[0].max(initial=0.0) for uav in statuses),
        "uavs": {
            uav: _learnt(status, tracks.last_estimate(uav))
            | _clearances(scenario, uav, tracks.track(uav))
            for uav, status in statuses.items()
        },
        "warnings": warnings,
    }


def _clearances(scenario: Scenario, uav: str, track: Track) -> dict[str, float | None]:
    keys: dict[Limit, str] = {"no_fly_zone": "least_clearance_m", "area": "least_area_clearance_m"}
    clearances = {}
    for limit, key in keys.items():
        least_m = least_clearance_m(scenario, scenario.uav(uav), track, limit)
        clearances[key] = least_m if math.isfinite(least_m) else None
    return clearances


def _learnt(status: Any, estimate: Estimate | None) -> dict[str, Any]:
    learnt = {key: getattr(status, key) for key in _AIRFRAME} if status else {}
    errors = {
        name: {"mean": mean, "sigma": sigma, "unit": ERROR_UNITS[name]}
        for name, (mean, sigma) in (estimate.errors.items() if estimate else ())
    }
    return learnt | {"pose_errors": errors}
