"""Building the messages of estimates and reports. `interfaces.estimates` reads them."""

import math
from collections.abc import Sequence

import numpy as np

import bolo_ros.msg as msg
from bolo_ros.estimation.estimate import Estimate
from bolo_ros.estimation.fusion.fixes import FIX, fixes_of
from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.nodes.messages import header, time_message
from bolo_ros.scenario.scenario import USV


def vessel_messages(
    names: Sequence[str],
    means_m: Array,
    covariances_m2: Array,
    sightings: Indices | Sequence[int],
    velocities_mps: Array,
    velocity_covariances_m2ps2: Array,
) -> list[msg.Vessel]:
    """Return one message for each vessel."""
    return [
        msg.Vessel(
            name=name,
            position_m=means_m[i],
            covariance_m2=covariances_m2[i].ravel(),
            sightings=int(sightings[i]),
            velocity_mps=velocities_mps[i],
            velocity_covariance_m2ps2=velocity_covariances_m2ps2[i].ravel(),
        )
        for i, name in enumerate(names)
    ]


def _with_last_seen(vessels: list[msg.Vessel], times_s: Array, start_ns: int) -> list[msg.Vessel]:
    for vessel, t_s in zip(vessels, times_s.tolist(), strict=True):
        if math.isfinite(t_s):
            vessel.last_seen = time_message(t_s, start_ns)
    return vessels


def estimate_message(estimate: Estimate, start_ns: int) -> msg.Vessels:
    """Return a UAV's estimate of the vessels, and of its own pose errors."""
    own, velocities = (
        estimate.navigation,
        (estimate.velocities_mps, estimate.velocity_covariances_m2ps2),
    )
    vessels = vessel_messages(*estimate[:4], *velocities)
    for vessel, intensity in zip(vessels, estimate.intensities_m2ps3.tolist(), strict=True):
        vessel.intensity_m2ps3 = intensity
    return msg.Vessels(
        header=header(estimate.t_s, start_ns),
        vessels=_with_last_seen(vessels, estimate.last_seen_s, start_ns),
        from_uav=estimate.from_uav.ravel().tolist(),
        pose_errors=[
            msg.PoseError(name=name, mean=mean.tolist(), sigma=sigma.tolist())
            for name, (mean, sigma) in estimate.errors.items()
        ],
        shift_m=own.shift_m,
        shift_covariance_m2=own.shift_covariance_m2.ravel(),
        velocity_error_mps=own.velocity_mps,
        velocity_error_covariance_m2ps2=own.velocity_covariance_m2ps2.ravel(),
        turn_rad=own.turn_rad,
    )


def fused_message(
    fused: FusedEstimate,
    report_t_s: Sequence[float],
    complete: bool,
    start_ns: int,
    mission_id: str = "",
) -> msg.FusedEstimate:
    """Return a fused estimate and its verdict."""
    velocities_mps, relative = fused.velocities_mps, []
    if fused.relative_means_m is not None:
        assert fused.relative_covariances_m2 is not None
        assert fused.relative_velocity_covariances_m2ps2 is not None
        relative = vessel_messages(
            fused.names,
            fused.relative_means_m,
            fused.relative_covariances_m2,
            fused.sightings,
            velocities_mps - velocities_mps[fused.names.index(USV)],
            fused.relative_velocity_covariances_m2ps2,
        )
        relative = _with_last_seen(relative, fused.last_seen_s, start_ns)
    vessels = vessel_messages(*fused[1:5], velocities_mps, fused.velocity_covariances_m2ps2)
    return msg.FusedEstimate(
        header=header(fused.t_s, start_ns),
        vessels=_with_last_seen(vessels, fused.last_seen_s, start_ns),
        relative=[vessel for vessel in relative if vessel.name != USV],
        uavs=list(fused.reported),
        report_t_s=list(report_t_s),
        missing=list(fused.missing),
        complete=complete,
        mission_id=mission_id,
        trusted=all(fused.trusted),
        trust=[
            msg.Trust(
                name=name,
                trusted=fused.trusted[index],
                doubts=list(fused.doubts[index]),
                read=fused.read[:, index].tolist(),
                used=fused.used[:, index].tolist(),
                unchecked=list(fused.unchecked[index]),
                unchecked_m_per_unit=list(fused.unchecked[index].values()),
            )
            for index, name in enumerate(fused.names)
        ],
        empty=list(fused.empty),
    )


def report_message(report: Report) -> msg.Report:
    """Return a report, yet to be stamped."""
    findings = report.findings
    groups, lines, columns = findings.rows.shape
    line, column = np.triu_indices(lines, 0, columns)
    return msg.Report(
        mission_id=report.mission_id,
        uav=report.uav,
        t_s=float(report.t_s),
        start_s=float(report.start_s),
        start_m=np.array(report.start_m, float),
        heading_sigma_rad=float(report.heading_sigma_rad),
        outlier_cost=float(report.outlier_cost),
        fixes=[
            msg.Fix(**{name: fix[name].tolist() for name in FIX.names or ()})
            for fix in fixes_of(findings)
        ],
        groups=groups,
        slots=findings.width // 2,
        ages_s=findings.ages_s.ravel().tolist(),
        rows=findings.rows[:, line, column].ravel().tolist(),
        evidence=findings.evidence.ravel().tolist(),
        strained_error=findings.strained_error,
        strain=float(findings.strain),
        pose_evidence=findings.reliability.ravel().tolist(),
        heights=bool(findings.heights),
        unseen_s=findings.unseen_s.tolist(),
        intensities_m2ps3=findings.intensities_m2ps3.ravel().tolist(),
        tracks=[_cue_message(track) for track in report.tracks],
        cue_fits=report.cue_fits.ravel().tolist(),
    )


def _cue_message(prior: Prior) -> msg.Cue:
    numbers = "t_s", "sigma_m", "height_m", "z_sigma_m", "velocity_sigma_mps"
    return msg.Cue(
        name=prior.name,
        position_m=np.array(prior.position_m, float),
        velocity_mps=np.array(prior.velocity_mps, np.float32),
        motion=prior.motion,
        **{name: float(getattr(prior, name)) for name in numbers},
    )
