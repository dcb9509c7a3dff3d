"""The charts of `bolo study`."""

from dataclasses import replace

import numpy as np

from bolo_ros.report.chart import (
    INK,
    Axis,
    Chart,
    Dots,
    Line,
    Mark,
    histogram,
    series_colour,
    upright,
)
from bolo_ros.report.page import counted
from bolo_ros.report.plan import view_map
from bolo_ros.study import published
from bolo_ros.study.cameras import Cameras
from bolo_ros.study.retasking import Retasking
from bolo_ros.study.trial import ERROR_MEASURES, Trial

MEASURES = {
    "bound": "bound at the cue",
    "ekf": "paper's EKF",
    "robust": "robust filter",
    "time": "flight time",
}
FLIGHTS = {
    "racetrack": "Racetrack",
    "optimized": "Optimized",
    "equal_time": "Optimized, equal time",
}
TIMINGS = {"own_time": "Each fleet in its own time", "equal_time": "Within the gimbal's time"}

_HALF, _THIRD = (500, 240), (310, 220)
_COLOURS = {"racetrack": 1, "optimized": 0, "equal_time": 2, "bound": 2, "ekf": 1, "robust": 0}


def error_histogram(study: Retasking, kind: str) -> Chart:
    """Return how each flight's error is spread, on an axis that both filters share."""
    relative = study.trials["racetrack"][0].is_relative
    squares_m2 = Trial.relative_errors_m2 if relative else Trial.squared_errors_m2
    errors_m = {
        (flight, each): np.sqrt(np.concatenate([squares_m2(t, each) for t in trials]).mean(1))
        for flight, trials in study.trials.items()
        for each in trials[0].campaigns
    }
    pooled_m = np.concatenate(list(errors_m.values()))
    edges_m = np.geomspace(np.quantile(pooled_m, 0.001), pooled_m.max(), 46)
    marks: list[Mark] = []
    for flight, label in FLIGHTS.items():
        own_m, colour = errors_m[flight, kind], series_colour(_COLOURS[flight])
        bars = histogram(own_m, edges_m, colour, f"{label}: {own_m.mean():.2f} m")
        marks += [replace(bars, fill=0.15), upright(own_m.mean(), colour, "")]
    title = "error relative to the USV, m" if relative else "combined RMSE, m"
    axes = Axis(title, edges_m[0], edges_m[-1], log=True), Axis("runs, %", 0)
    return Chart(f"Errors with the {MEASURES[kind]}", *axes, marks, _HALF)


def retasking_maps(study: Retasking) -> list[Chart]:
    """Return the flights from the start at which optimizing gains neither most nor least."""
    gains = [
        optimized.plan.cost / racetrack.plan.cost
        for optimized, racetrack in zip(
            study.trials["optimized"], study.trials["racetrack"], strict=True
        )
    ]
    median = np.argsort(gains)[len(gains) // 2]
    return _maps({label: study.trials[flight][median] for flight, label in FLIGHTS.items()})


def fleet_maps(study: Cameras) -> list[Chart]:
    """Return the gimbal's path and each fleet's."""
    fleets = study.trials("own_time").items()
    return _maps({"Gimbal": study.gimbal} | {counted(n, "fixed camera"): t for n, t in fleets})


def trend(study: Cameras, timing: str, beside_paper: bool) -> Chart:
    """Return the target's error over the gimbal's, by the size of the fleet."""
    fleets, right = study.trials(timing), study.largest + 0.3
    marks: list[Mark] = [Line([0.7 + 1j, right + 1j], INK, "gimbal", width=1.0)]
    for measure in ERROR_MEASURES:
        colour = series_colour(_COLOURS[measure])
        points = [size + 1j * study.ratio(own, measure).value for size, own in fleets.items()]
        marks += [Line(points, colour, MEASURES[measure], width=2.0), Dots(points, colour)]
    if beside_paper and timing == "own_time":
        gimbal, rows = published.GIMBAL, published.FIXED.items()
        bounds = [n + 1j * row.target_bound_m / gimbal.target_bound_m for n, row in rows]
        errors = [n + 1j * row.target_error_m / gimbal.target_error_m for n, row in rows]
        for measure, label, points in (("bound", "bound", bounds), ("ekf", "EKF", errors)):
            colour = series_colour(_COLOURS[measure])
            marks.append(Line(points, colour, f"published {label}", width=1.2, dashed=True))
    sizes = Axis("fixed-camera UAVs", 0.7, right, ticks=range(1, study.largest + 1))
    return Chart(
        TIMINGS[timing], sizes, Axis("target error over the gimbal's", log=True), marks, _HALF
    )


def _maps(trials: dict[str, Trial]) -> list[Chart]:
    """Return a map of each trial's plan, all to one scale."""
    maps = [
        view_map(own.scenario, own.plan.trajectories, f"{title}, {own.plan.time_s:.1f} s", _THIRD)
        for title, own in trials.items()
    ]
    east, north = replace(maps[0], marks=[mark for each in maps for mark in each.marks]).spans()
    return [replace(m, x=Axis(m.x.label, *east), y=Axis(m.y.label, *north)) for m in maps]
