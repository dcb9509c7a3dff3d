"""A mission's errors over time, beside the least that its frames allowed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bolo_ros.model.arrays import Array, Value
from bolo_ros.model.bound import gain_matrices, posterior_bound
from bolo_ros.model.frames import axes_of
from bolo_ros.report.chart import GREY, INK, Axis, Chart, Dots, Line, Mark, steps, upright, xy
from bolo_ros.report.mission_log import Estimates, MissionLog
from bolo_ros.report.sea_map import uav_styles

#: In a larger fleet, each UAV's own bound would only crowd the chart.
_MOST_OWN_BOUNDS = 3


def fleet_bounds_m(log: MissionLog, times_s: Array) -> Array:
    """Return the bound from the frames behind the fused reports, or from all if there are none."""
    until_s = log.fused[-1].reports_s if log.fused else dict.fromkeys(log.uavs, np.inf)
    return _bounds_m(log, until_s, times_s)


def error_charts(log: MissionLog, times_s: Array, ticks_s: Array) -> list[Chart]:
    """Return a chart for each vessel, drawn at `times_s`, with a cursor that moves at `ticks_s`."""
    end_s, styles = ticks_s[-1], uav_styles(log.scenario)
    few = 1 < len(log.uavs) <= _MOST_OWN_BOUNDS
    own_bounds_m = {name: _bounds_m(log, {name: np.inf}, times_s) for name in log.uavs if few}
    own = {name: each.estimates.sampled(times_s) for name, each in log.uavs.items()}
    own_errors_m = {name: _errors_m(log, each, each.t_s) for name, each in own.items()}
    fused, fleet_m = log.fused_estimates, fleet_bounds_m(log, times_s)
    fused_m = _errors_m(log, fused, np.array([each.t_s for each in log.fused]))
    cursor = upright(end_s, GREY, "", dashed=False)
    cursor = replace(cursor, width=1.0, changes={t: cursor.points + t - end_s for t in ticks_s})

    def held(from_s: Array, values_m: Array) -> Value:
        return steps(np.append(from_s, end_s), values_m)

    charts = []
    for i, name in enumerate(log.scenario.vessels):
        marks: list[Mark] = [cursor]
        for uav, bounds_m in own_bounds_m.items():
            marks.append(Line(held(times_s, bounds_m[:, i]), styles[uav][0], "", 0.8, dashed=True))
        for uav, errors_m in own_errors_m.items():
            marks.append(Line(held(own[uav].t_s, errors_m[:, i]), *styles[uav], width=1.4))
        marks.append(Line(held(times_s, fleet_m[:, i]), INK, "fleet's bound", 1.8, dashed=True))
        if log.fused:
            marks.append(Line(held(fused.t_s, fused_m[:, i]), INK, width=2.2))
            marks.append(Dots(fused.t_s + 1j * fused_m[:, i], INK, "fused"))
        measure = "error" if log.has_truth else "stated uncertainty"
        axes = Axis("time, s", 0, 1.02 * end_s), Axis(f"{measure}, m", log=True)
        charts.append(Chart(f"{measure.capitalize()} of {name}", *axes, marks, (500, 200)))
    return charts


def _errors_m(log: MissionLog, estimates: Estimates, holding_s: Array) -> Array:
    """Return each distance from the truth or, without that, the root of the covariance's trace."""
    if log.has_truth:
        return np.abs(xy(estimates.means_m - log.vessels_m(holding_s)))
    return np.sqrt(np.trace(estimates.covariances_m2, axis1=-2, axis2=-1))


def _bounds_m(log: MissionLog, until_s: Mapping[str, float], times_s: Array) -> Array:
    """Return the root of the bound's trace by time and vessel, from these UAVs' frames."""
    frames = (_information(log, uav, end_s) for uav, end_s in until_s.items())
    frames_s, gains = map(np.concatenate, zip(*frames, strict=True))
    order = np.argsort(frames_s, kind="stable")
    batches = np.split(order, np.searchsorted(frames_s[order], times_s + 1e-6))
    bounds_m = np.empty((len(times_s), len(log.scenario.vessels)))
    for i, vessel in enumerate(log.scenario.vessels.values()):
        bound, then_s, noise = vessel.sigma_m**2 * np.eye(2), 0.0, vessel.process_noise_m2ps
        for k, (now_s, new) in enumerate(zip(times_s, batches, strict=False)):
            since_s = frames_s[new] - then_s
            bound = posterior_bound(bound, since_s, gains[new, i], noise, now_s - then_s)
            bounds_m[k, i], then_s = np.sqrt(np.trace(bound)), now_s
    return bounds_m


def _information(log: MissionLog, uav: str, until_s: float) -> tuple[Array, Array]:
    """Return the times of a UAV's frames, and the information in each on each vessel."""
    own, camera = log.uavs[uav], log.scenario.camera_of(log.scenario.uav(uav))
    counted = (own.frames_s >= 0) & (own.frames_s <= until_s + 1e-6)
    frames_s = own.frames_s[counted]
    pose, vessels_m = own.pose_at(frames_s), log.vessels_m(frames_s)
    x_m, y_m, z_m = pose.position_m.T[..., None]
    offset = vessels_m[..., 0] - x_m, vessels_m[..., 1] - y_m, -z_m
    axes = axes_of(pose.map_R_camera()[:, None])
    return frames_s, gain_matrices(axes, offset, camera.sigma_rad, own.seen[counted])
