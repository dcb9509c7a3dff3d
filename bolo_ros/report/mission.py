"""The page of a mission, drawn from its bag alone."""

import math
from pathlib import Path

import numpy as np

from bolo_ros.logs.bag import Bag
from bolo_ros.model.arrays import Array
from bolo_ros.report.chart import INK, Dots, xy
from bolo_ros.report.mission_errors import fleet_bounds_m
from bolo_ros.report.mission_log import MissionLog, UavLog, read_mission
from bolo_ros.report.outlines import semi_axes
from bolo_ros.report.page import Html, badge, counted, note, number, section, table, tag, write_page
from bolo_ros.report.player import player
from bolo_ros.report.sea_map import sea_map
from bolo_ros.report.svg import figure

_TITLE = "Mission report"


def write_mission_report(bag: Path, html: Path) -> None:
    """Write what a mission's bag shows, whether the mission succeeded, failed or was cut short."""
    with Bag(bag) as opened:
        log = read_mission(opened)
    warnings = [note(f"Warning: {warning}") for warning in opened.warnings]
    if log is None:
        lead = _status("Not started", False, "The recording ends before the mission begins.")
        write_page(html, _TITLE, lead, *warnings)
        return
    if not log.end_s:
        starts = Dots(xy([uav.position_m for uav in log.scenario.uavs]), INK, "UAV's start")
        cues = figure(sea_map(log.scenario, "The scenario at the cue", [starts], (1080, 560)))
        write_page(html, _TITLE, _outcome(log), *warnings, section("Nothing was flown", cues))
        return
    parts = [section("Flight", player(log), note(_about_the_charts(log))), _reports(log)]
    if log.fused:
        parts = [_relative(log), *parts, _absolute(log)]
    write_page(html, _TITLE, _outcome(log), *warnings, *parts, script="player.js")


def _status(word: str, good: bool, text: str) -> Html:
    return tag("span", badge(word, good), " ", text)


def _outcome(log: MissionLog) -> Html:
    if log.failure:
        return _status("Failed", False, log.failure)
    if not log.fused:
        return _status("No result", False, f"No report was fused in {log.end_s:.1f} s of flight.")
    fused = log.fused[-1]
    text = (
        f"{len(fused.reports_s)} of {counted(len(log.uavs), 'UAV')} reported by "
        f"{fused.known_s:.1f} s. The estimate holds at {fused.t_s:.1f} s."
    )
    if missing := [name for name in log.uavs if name not in fused.reports_s]:
        word = "Incomplete" if fused.complete else "Interrupted"
        return _status(word, False, f"{text} Missing: {', '.join(missing)}.")
    return _status("Complete", True, text)


def _about_the_charts(log: MissionLog) -> str:
    text = (
        "The close views zoom in as the ellipses shrink. Thin lines on the map join a UAV to the "
        "vessels in its latest frame. A UAV's ellipses and "
        "errors are those of its own filter, so they include any drift of its navigation. Dashed "
        "lines in the charts are the root of the trace of the posterior Cramér–Rao bound: the "
        "least RMS error that the frames so far allow. One flight's error may lie below it."
    )
    if not log.has_truth:
        text += (
            " This bag holds no truth, so the charts show each covariance's own root trace, and "
            "the bound is taken at the final estimate."
        )
    return text


def _position(mean_m: Array, covariance_m2: Array) -> tuple[str, ...]:
    longer, shorter = (number(abs(axis), 2) for axis in semi_axes(covariance_m2))
    return f"{mean_m[0]:.2f}", f"{mean_m[1]:.2f}", f"{longer} × {shorter}"


def _error(log: MissionLog, error_m: Array) -> str:
    return number(math.hypot(*error_m) if log.has_truth else None, 2)


def _relative(log: MissionLog) -> Html:
    fused = log.fused[-1]
    truth_m, (names, means_m, covariances_m2, _) = log.vessels_m(fused.t_s), fused.relative
    rows = (
        (
            name,
            f"{abs(xy(mean_m)):.2f}",
            f"{round(math.degrees(math.atan2(*mean_m)), 2) % 360:.2f}",
            *_position(mean_m, covariances_m2[i]),
            _error(log, mean_m - (truth_m[i] - truth_m[-1])),
        )
        for i, (name, mean_m) in enumerate(zip(names, means_m, strict=True))
    )
    columns = ("Target", "Range, m", "Clockwise from north, °", "East, m", "North, m")
    cells = table((*columns, "95% semi-axes, m", "Error, m"), rows)
    return section("Targets relative to the USV", cells)


def _absolute(log: MissionLog) -> Html:
    fused = log.fused[-1]
    names, means_m, covariances_m2, sightings = fused.vessels
    errors_m = means_m - log.vessels_m(fused.t_s)
    (bounds_m,) = fleet_bounds_m(log, np.array([fused.t_s]))
    rows = (
        (
            name,
            *_position(means_m[i], covariances_m2[i]),
            _error(log, errors_m[i]),
            number(bounds_m[i], 2),
            f"{sightings[i]:,}",
        )
        for i, name in enumerate(names)
    )
    columns = (
        "Vessel",
        "East, m",
        "North, m",
        "95% semi-axes, m",
        "Error, m",
        "Bound, m",
        "Bearings",
    )
    return section("Fused estimate in the map", table(columns, rows))


def _zone_room_m(log: MissionLog, own: UavLog) -> float:
    """Return how far a UAV stayed outside every zone, at its poses."""
    track_m, targets = own.poses.position_m[:, :2], log.scenario.targets
    ranges_m = np.abs(xy(track_m[:, None] - log.vessels_m(own.times_s))).min(axis=0)
    rooms_m = [ranges_m[i] - t.no_fly_radius_m for i, t in enumerate(targets) if t.no_fly_radius_m]
    rooms_m += [zone.clearance(*track_m.T).min() for zone in log.scenario.fixed_keep_outs]
    return min(rooms_m, default=math.inf)


def _reports(log: MissionLog) -> Html:
    reports_s, rows = log.fused[-1].reports_s if log.fused else {}, []
    for name, own in log.uavs.items():
        times_s = reports_s.get(name, own.survey_end_s), own.delivered_s, own.times_s[-1]
        state = badge("fused" if name in reports_s else "missing", name in reports_s)
        seconds = ("–" if t_s is None else f"{t_s:.1f}" for t_s in times_s)
        room_m = _zone_room_m(log, own)
        room = number(room_m) if room_m >= 0 else badge(number(room_m), False)
        rows.append((name, state, *seconds, f"{len(own.frames_s):,}", f"{own.seen.sum():,}", room))
    times = "Survey ended, s", "Delivered, s", "Last pose, s"
    columns = "UAV", "Report", *times, "Frames", "Bearings", "Least room to a zone, m"
    return section("Reports", table(columns, rows, text_columns=2))
