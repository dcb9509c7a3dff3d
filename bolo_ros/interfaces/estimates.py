"""Reading estimates and reports from their messages' fields, whether rclpy's or a bag's."""

from typing import Any

import numpy as np

from bolo_ros.estimation.estimate import Estimate, NavigationError
from bolo_ros.estimation.fusion.fixes import FIX, findings_of
from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.estimation.fusion.report import Findings, Report
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.interfaces.message_fields import estimate_of, mission_time_s, stamp_ns
from bolo_ros.model.arrays import Array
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
        *own[:4],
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
    )


def _last_seen_s(vessels: Any, start_ns: int) -> Array:
    """Return when each vessel was last seen, or NaN if it never was or its message does not say."""
    stamps = (getattr(vessel, "last_seen", None) for vessel in vessels)
    return np.array([mission_time_s(s, start_ns) if s and stamp_ns(s) else np.nan for s in stamps])


def report_of(message: Any, objects: int) -> Report:
    """Return the contents of a bolo_ros/Report on this many objects. It may not be valid."""
    if len(getattr(message, "rows", ())):
        findings = _findings_of(message)
    else:
        fixes = [tuple(getattr(fix, name) for name in FIX.names or ()) for fix in message.fixes]
        errors = message.t_s - message.start_s, message.drift_m2ps, message.offset_sigma_m
        findings = findings_of(np.array(fixes, FIX), objects, *errors)
    x_m, y_m = map(float, message.start_m)
    frame = message.start_s, (x_m, y_m), message.heading_sigma_rad
    return Report(
        message.mission_id, message.uav, message.t_s, *frame, message.outlier_cost, findings
    )


def _findings_of(message: Any) -> Findings:
    """Return the findings or, if their sizes do not fit together, findings on no object."""
    objects, spare = divmod(len(message.evidence), len(Evidence._fields))
    groups, knots = message.groups, len(message.ages_s) // max(objects, 1)
    lines = 2 * message.slots * objects // max(groups, 1)
    if (
        spare
        or groups not in (1, objects)
        or not 0 < knots * objects == len(message.ages_s)
        or message.slots - knots not in (0, 1)
        or len(message.rows) != groups * lines * (lines + 3) // 2
    ):
        return Report.empty(0).findings
    rows, (line, column) = (
        np.zeros((groups, lines, lines + 1), np.float32),
        np.triu_indices(lines, 0, lines + 1),
    )
    rows[:, line, column] = np.reshape(message.rows, (groups, -1))
    ages_s, evidence = (
        np.array(each, np.float32).reshape(objects, -1)
        for each in (message.ages_s, message.evidence)
    )
    return Findings(ages_s, rows, evidence, message.strained_error, message.strain)
