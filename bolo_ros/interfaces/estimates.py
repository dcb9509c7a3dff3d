"""Reading estimates and reports from their messages' fields, whether rclpy's or a bag's."""

from typing import Any

import numpy as np

from bolo_ros.estimation.estimate import Estimate, NavigationError
from bolo_ros.estimation.fusion.fixes import FIX, findings_of
from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.estimation.fusion.report import Findings, Report, padded_evidence
from bolo_ros.interfaces.message_fields import estimate_of, mission_time_s, stamp_ns
from bolo_ros.model.arrays import Array
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.scenario import USV


def own_estimate_of(message: Any, start_ns: int) -> Estimate:
    """Return a UAV's estimate from a bolo_ros/Vessels. With no `from_uav`, its pose is exact."""
    estimate = estimate_of(message.vessels)._replace(
        t_s=mission_time_s(message.header.stamp, start_ns),
        last_seen_s=_last_seen_s(message.vessels, start_ns),
        intensities_m2ps3=np.array([getattr(v, "intensity_m2ps3", 0.0) for v in message.vessels]),
    )
    if not len(getattr(message, "from_uav", ())):
        return estimate
    navigation = NavigationError(
        np.array(message.shift_m),
        np.reshape(message.shift_covariance_m2, (2, 2)),
        np.array(message.velocity_error_mps),
        np.reshape(message.velocity_error_covariance_m2ps2, (2, 2)),
        np.array(message.turn_rad),
    )
    errors = {own.name: (np.array(own.mean), np.array(own.sigma)) for own in message.pose_errors}
    from_uav = np.reshape(message.from_uav, (-1, 4, 4))
    return estimate._replace(from_uav=from_uav, navigation=navigation, errors=errors)


def fused_of(message: Any, start_ns: int) -> FusedEstimate:
    """Return the contents of a bolo_ros/FusedEstimate that has its verdict."""
    own, targets = estimate_of(message.vessels), estimate_of(message.relative)

    def relative(values: Array) -> Array | None:
        return np.insert(values, own.names.index(USV), 0.0, axis=0) if USV in own.names else None

    read, used = (
        np.array([getattr(trust, name) for trust in message.trust], np.intp).T
        for name in ("read", "used")
    )
    return FusedEstimate(
        mission_time_s(message.header.stamp, start_ns),
        own.names,
        own.means_m,
        own.covariances_m2,
        own.sightings,
        relative(targets.means_m),
        relative(targets.covariances_m2),
        tuple(message.uavs),
        tuple(message.missing),
        own.velocities_mps,
        own.velocity_covariances_m2ps2,
        relative(targets.velocity_covariances_m2ps2),
        read,
        used,
        tuple(tuple(trust.doubts) for trust in message.trust),
        _last_seen_s(message.vessels, start_ns),
        # A mission's vessels are all on the sea.
        np.zeros(len(own.names)),
        np.zeros(len(own.names)),
        tuple(map(unchecked_of, message.trust)),
    )


def _last_seen_s(vessels: Any, start_ns: int) -> Array:
    """Return when each vessel was last seen, or NaN if it never was or its message does not say."""
    stamps = (getattr(vessel, "last_seen", None) for vessel in vessels)
    return np.array([mission_time_s(s, start_ns) if s and stamp_ns(s) else np.nan for s in stamps])


def report_of(message: Any, cues: int) -> Report:
    """Return the contents of a bolo_ros/Report on so many cued objects. It may not be valid."""
    tracks = tuple(map(_prior_of, getattr(message, "tracks", ())))
    if len(getattr(message, "rows", ())):
        findings = _findings_of(message, cues + len(tracks))
    else:
        fixes = [tuple(getattr(fix, name) for name in FIX.names or ()) for fix in message.fixes]
        errors = message.t_s - message.start_s, message.drift_m2ps, message.offset_sigma_m
        findings = findings_of(np.array(fixes, FIX), cues + len(tracks), *errors)
    x_m, y_m = map(float, message.start_m)
    frame = message.start_s, (x_m, y_m), message.heading_sigma_rad, message.outlier_cost
    fits = _by_object(message, "cue_fits", cues + len(tracks))
    return Report(message.mission_id, message.uav, message.t_s, *frame, findings, tracks, fits)


def _prior_of(cue: Any) -> Prior:
    (x_m, y_m), (east_mps, north_mps) = map(float, cue.position_m), map(float, cue.velocity_mps)
    moving = (east_mps, north_mps), cue.velocity_sigma_mps, cue.motion
    return Prior(
        cue.name, (x_m, y_m), cue.height_m, cue.sigma_m, 0.0, *moving, cue.z_sigma_m, cue.t_s
    )


def unchecked_of(trust: Any) -> dict[str, float]:
    """Return a bolo_ros/Trust's unchecked errors, of which an earlier release recorded none."""
    names, sizes = (getattr(trust, key, ()) for key in ("unchecked", "unchecked_m_per_unit"))
    return dict(zip(names, map(float, sizes), strict=False))


def _by_object(message: Any, field: str, objects: int) -> Array:
    """Return a field as (objects, any), or as (0, 0) if it is empty or does not divide so."""
    values = np.array(getattr(message, field, ()), np.float32)
    whole = objects and len(values) and not len(values) % objects
    return values.reshape(objects, -1) if whole else np.zeros((0, 0), np.float32)


def _findings_of(message: Any, objects: int) -> Findings:
    """Return the findings or, if their sizes do not fit together, findings on another number."""
    ages_s, evidence, unseen_s, intensities, reliability = (
        _by_object(message, field, objects)
        for field in ("ages_s", "evidence", "unseen_s", "intensities_m2ps3", "pose_evidence")
    )
    groups, knots, heights = message.groups, ages_s.shape[1], getattr(message, "heights", False)
    lines = (2 * message.slots + heights) * objects // max(groups, 1)
    if (
        groups not in (1, objects)
        or not knots
        or evidence.shape[1] < 2
        or intensities.shape[1] not in (0, knots + 1)
        or message.slots - knots not in (0, 1)
        or len(message.rows) != groups * lines * (lines + 3) // 2
    ):
        return Report.empty(objects + 1).findings
    rows = np.zeros((groups, lines, lines + 1), np.float32)
    line, column = np.triu_indices(lines, 0, lines + 1)
    rows[:, line, column] = np.reshape(message.rows, (groups, -1))
    return Findings(
        ages_s,
        rows,
        padded_evidence(evidence),
        message.strained_error,
        message.strain,
        unseen_s.ravel(),
        intensities,
        heights,
        reliability,
    )
