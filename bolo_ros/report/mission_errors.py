"""A mission's errors over time, beside the least that its frames allowed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bolo_ros.model.arrays import Array, Complex, Mask
from bolo_ros.model.information import Bound, Observer, pcrlb, sightings_along
from bolo_ros.report.chart import GREY, INK, Axis, Chart, Dots, Line, Mark, steps, upright, xy
from bolo_ros.report.mission_log import Estimates, MissionLog
from bolo_ros.report.sea_map import uav_styles

#: In a larger fleet, each UAV's own bound would only crowd the chart.
_MOST_OWN_BOUNDS = 3
#: Each time at which the bound is drawn costs a pass over every sighting.
_MOST_BOUND_TIMES, _MOST_BOUND_ROWS = 60, 100_000


def fleet_bound(log: MissionLog, times_s: Array) -> Bound:
    """Return the bound from the frames behind the fused reports, or from all if there are none."""
    until_s = log.fused[-1].reports_s if log.fused else dict.fromkeys(log.uavs, np.inf)
    return _bound(log, until_s, times_s)


def error_charts(log: MissionLog, times_s: Array, ticks_s: Array) -> list[Chart]:
    """Return a chart for each vessel, drawn at `times_s`, with a cursor that moves at `ticks_s`."""
    end_s, styles = ticks_s[-1], uav_styles(log.scenario)
    few = 1 < len(log.uavs) <= _MOST_OWN_BOUNDS
    sightings = sum(int(each.seen.sum()) for each in log.detections.values())
    count = min(max(_MOST_BOUND_ROWS // max(sightings, 1), 4), _MOST_BOUND_TIMES, len(times_s))
    bound_s = times_s[np.linspace(0, len(times_s) - 1, count).round().astype(int)]
    own_bounds_m = {
        name: _charted_m(log, _bound(log, {name: np.inf}, bound_s)) for name in log.uavs if few
    }
    own = {name: each.estimates.sampled(times_s) for name, each in log.uavs.items()}
    own_errors_m = {name: _errors_m(log, each) for name, each in own.items()}
    fused, fleet_m = log.fused_estimates, _charted_m(log, fleet_bound(log, bound_s))
    fused_m = _errors_m(log, fused)
    cursor = upright(end_s, GREY, "", dashed=False)
    cursor = replace(cursor, width=1.0, changes={t: cursor.points + t - end_s for t in ticks_s})

    def held(from_s: Array, values_m: Array) -> Complex:
        return steps(np.append(from_s, end_s), values_m)

    charts = []
    for i, name in enumerate(log.scenario.vessels):
        marks: list[Mark] = [cursor]
        for uav, bounds_m in own_bounds_m.items():
            marks.append(Line(held(bound_s, bounds_m[:, i]), styles[uav][0], "", 0.8, dashed=True))
        for uav, errors_m in own_errors_m.items():
            marks.append(Line(held(own[uav].t_s, errors_m[:, i]), *styles[uav], width=1.4))
        marks.append(Line(held(bound_s, fleet_m[:, i]), INK, "fleet's bound", 1.8, dashed=True))
        if log.fused:
            marks.append(Line(held(fused.t_s, fused_m[:, i]), INK, width=2.2))
            marks.append(Dots(fused.t_s + 1j * fused_m[:, i], INK, "fused"))
        measure = "error" if log.has_truth else "stated uncertainty"
        axes = Axis("time, s", 0, 1.02 * end_s), Axis(f"{measure}, m", log=True)
        title = (
            f"{measure.capitalize()} of {name}{' relative to the USV' if _from_usv(log)[i] else ''}"
        )
        charts.append(Chart(title, *axes, marks, (500, 200)))
    return charts


def _from_usv(log: MissionLog) -> Mask:
    """Tell for each vessel whether its chart is of its position minus the USV's."""
    relative = log.has_truth and log.scenario.mission.objective == "relative"
    return np.array([relative] * len(log.scenario.targets) + [False])


def _charted_m(log: MissionLog, bound: Bound) -> Array:
    return np.where(_from_usv(log), bound.relative_m, bound.in_map_m)


def _errors_m(log: MissionLog, estimates: Estimates) -> Array:
    """Return each distance from the truth or, without that, the root of the covariance's trace."""
    if log.has_truth:
        errors = xy(estimates.means_m - log.vessels_m(estimates.holds_s))
        return np.abs(errors - errors[:, -1:] * _from_usv(log))
    return np.sqrt(np.trace(estimates.covariances_m2, axis1=-2, axis2=-1))


def _bound(log: MissionLog, until_s: Mapping[str, float], times_s: Array) -> Bound:
    """Return the bound at each time, with every stated error, from these UAVs' frames."""
    observers = [_observer(log, uav, end_s, len(times_s)) for uav, end_s in until_s.items()]
    return pcrlb(log.scenario.priors, observers, times_s)


def _observer(log: MissionLog, name: str, until_s: float, times: int) -> Observer:
    """Return what a UAV saw, once for each time: `pcrlb` takes each time as a run of its own."""
    uav, own = log.scenario.uav(name), log.uavs[name]
    camera, counted = log.scenario.camera_of(uav), own.frames_s <= until_s + 1e-6
    frames_s = own.frames_s[counted]
    vessels_m = log.vessels_m(frames_s)
    repeated_m = np.broadcast_to(vessels_m, (times, *vessels_m.shape))
    found = log.detections[name].seen[counted, : len(log.scenario.vessels)]
    seen = sightings_along(own.pose_at, frames_s, repeated_m, camera.half_fov_rad, found)
    return Observer(camera.sigma_rad, log.scenario.navigation_of(uav).errors, uav.position_m, seen)
