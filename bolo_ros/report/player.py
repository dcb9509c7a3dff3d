"""The flight played back: a map, a close view of each vessel, and the slider that moves them.

Every shape is worked out here for each time, so player.js holds no geometry.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.pose import rotation_of
from bolo_ros.report.chart import (
    GREY,
    INK,
    PURPLE,
    Axis,
    Chart,
    Dots,
    Label,
    Line,
    Mark,
    Points,
    joined,
    xy,
)
from bolo_ros.report.mission_errors import error_charts
from bolo_ros.report.mission_log import Estimates, MissionLog, latest
from bolo_ros.report.outlines import ellipse, footprint
from bolo_ros.report.page import Html, grid, tag
from bolo_ros.report.sea_map import arrowhead, sea_map, uav_styles
from bolo_ros.report.svg import figure

_TICK_S = 0.1
#: The most footprints and ellipses in a page. A long flight or a large fleet moves in longer steps.
_FOOTPRINTS, _ELLIPSES, _TIMES = 4000, 3000, 1200
_FALSE_DETECTIONS = 600
#: A close view's scale bar is one of these times a power of ten, and its half width 1.5 bars.
_BARS, _HALF_WIDTH = np.array([1, 3, 10]), 1.5


class _Holder(NamedTuple):
    """A UAV or the fusion, with its estimates."""

    estimates: Estimates
    colour: str
    width: float = 1.4
    fill: float = 0.0


def player(log: MissionLog) -> Html:
    """Return the controls and all that they move. Without scripts it shows the mission's end."""
    uavs, end_s = len(log.uavs), max(round(log.end_s, 1), _TICK_S)
    ticks_s = _thinned(np.linspace(0, end_s, round(end_s / _TICK_S) + 1), _FOOTPRINTS // uavs)
    news = [own.estimates.t_s for own in log.uavs.values()]
    times_s = np.unique(np.minimum(np.concatenate([*news, [end_s]]), end_s))
    times_s = _thinned(times_s, _ELLIPSES // (uavs * len(log.scenario.vessels)))
    holders = [
        _Holder(log.uavs[name].estimates.sampled(times_s), colour)
        for name, (colour, _) in uav_styles(log.scenario).items()
    ]
    if log.fused:
        holders.append(_Holder(log.fused_estimates, INK, width=2.2, fill=0.12))
    close_s = np.union1d(times_s, np.minimum(log.fused_estimates.t_s, end_s))
    insets = (_close_view(log, holders, i, close_s) for i in range(len(log.scenario.vessels)))
    stage = figure(_map(log, holders, ticks_s)), tag("div", *map(figure, insets), class_="insets")
    errors = grid(map(figure, error_charts(log, times_s, ticks_s)))
    return tag("div", _controls(end_s), tag("div", *stage, class_="stage"), errors, id="player")


def _thinned(times_s: Array, most: int) -> Array:
    """Return about so many of the times, with the first and the last."""
    stride = -(-len(times_s) // min(max(most, 10), _TIMES))
    return np.union1d(times_s[::stride], times_s[-1:])


def _controls(end_s: float) -> Html:
    speeds = (tag("option", f"{n}×", value=n, selected="" if n == 4 else None) for n in (1, 4, 16))
    return tag(
        "div",
        tag("button", "Play", type="button"),
        tag("input", type="range", max=end_s, step=_TICK_S, value=end_s, aria_label="Time, s"),
        tag("output", f"{end_s:.1f} s"),
        tag("select", *speeds, aria_label="Speed"),
        class_="controls",
    )


def _moving(shapes: Mapping[float, Points], colour: str, **style: Any) -> Line:
    """Return a line that takes each shape from its time on, and is not there before the first."""
    changes: dict[float, Points] = {0.0: [], **shapes}
    return Line(changes[max(changes)], colour, framed=False, changes=changes, **style)


def _map(log: MissionLog, holders: list[_Holder], ticks_s: Array) -> Chart:
    scenario, courses_m = log.scenario, log.vessels_m(ticks_s)
    vessels_m, everyone_m = courses_m[-1], np.hstack([courses_m, log.others_m(ticks_s)])
    tracks = (xy(own.poses.position_m[:, :2]) for own in log.uavs.values())
    everywhere = np.concatenate([*tracks, xy(vessels_m)])
    size_m = 0.016 * max(np.ptp(everywhere.real), 1.5 * np.ptp(everywhere.imag), 100)
    planned = [each.sample_evenly(1 / _TICK_S) for each in log.plan]
    views: list[Mark] = []
    paths: list[Mark] = [
        Line(joined([s.x_m + 1j * s.y_m for s in planned]), GREY, "plan", 1.0, dashed=True)
    ]
    for uav, (colour, label) in zip(scenario.uavs, uav_styles(scenario).values(), strict=True):
        own = log.uavs[uav.name]
        pose, flying = own.pose_at(ticks_s), ticks_s < own.times_s[-1] - 1e-6
        track, forward = xy(pose.position_m[:, :2]), rotation_of(pose.quaternion)[:, :2, 0]
        edges = footprint(
            pose.position_m, pose.map_R_camera(), scenario.camera_of(uav).half_fov_rad
        )
        seen = np.pad(log.detections[uav.name].seen, [(1, 0), (0, 0)])
        seen = seen[latest(np.r_[-1.0, own.frames_s], ticks_s)] & flying[:, None]
        frames, sights, heads = {}, {}, {}
        for k, t_s in enumerate(ticks_s):
            frames[t_s] = edges[k] if flying[k] else []
            sights[t_s] = joined([[track[k], vessel] for vessel in xy(everyone_m[k, seen[k]])])
            heads[t_s] = arrowhead(track[k], math.atan2(*forward[k, ::-1]), size_m)
        faint = 0.45 / (2 + len(log.uavs))
        views.append(_moving(frames, colour, width=0.6, fill=round(faint, 3), opacity=0.6))
        views.append(_moving(sights, colour, width=0.7, opacity=0.8))
        flown = xy(own.poses.position_m[:, :2])
        reached = dict(zip(ticks_s, latest(own.times_s, ticks_s), strict=True))
        paths.append(Line(flown, colour, label, width=2.0, reached=reached))
        paths.append(_moving(heads, colour, width=1.0, fill=1.0))
    for held, colour, width, _ in holders:
        if any(each.names for each in held.tracks):
            uncued = (joined(ellipse(each.means_m, each.covariances_m2)) for each in held.tracks)
            views.append(_moving(dict(zip(held.t_s, uncued, strict=True)), colour, width=width))
        outlines = map(joined, ellipse(held.means_m, held.covariances_m2))
        paths.append(_moving(dict(zip(held.t_s, outlines, strict=True)), colour, width=width))
    paths.append(Line([], INK, "fused" * bool(log.fused), width=2.2))
    paths.append(Line([], GREY, "footprint", width=0.6, fill=0.15))
    title, kind = "Paths, footprints and 95% ellipses", "truth" if log.has_truth else "estimate"
    moves = dict(zip(ticks_s, courses_m, strict=True)) if np.ptp(courses_m, axis=0).any() else None
    return sea_map(
        scenario,
        title,
        [*views, *_detector_marks(log, ticks_s), *paths],
        (790, 480),
        (kind, vessels_m),
        moves,
    )


def _detector_marks(log: MissionLog, ticks_s: Array) -> list[Mark]:
    """Return the false detections near the flights, the bystanders, and the tracks with no cue."""
    others_m = log.others_m(ticks_s)
    flown = [xy(own.poses.position_m[:, :2]) for own in log.uavs.values()]
    shown = np.concatenate([*flown, xy(log.vessels_m(ticks_s[-1])), xy(others_m).ravel()])
    false = np.concatenate([own.points_m[own.false] for own in log.detections.values()])
    for part in (np.real, np.imag):
        false = false[(part(false) >= part(shown).min()) & (part(false) <= part(shown).max())]
    marks: list[Mark] = []
    if len(false):
        few = false[:: -(-len(false) // _FALSE_DETECTIONS)]
        marks.append(Dots(few, GREY, "false detection", size=4, opacity=0.7))
    for course in xy(others_m).T if log.has_truth else ():
        shifts = dict(zip(ticks_s, course - course[-1], strict=True))
        marks.append(Line(course, INK, "vessel's track", width=1.0, opacity=0.5))
        marks.append(Dots(course[-1:], PURPLE, "bystander", "plus", 9, shifts=shifts))
    for own in log.uavs.values():
        uncued = own.estimates.sampled(_thinned(ticks_s, _FALSE_DETECTIONS // len(log.uavs))).tracks
        if len(trail := np.concatenate([xy(each.means_m) for each in uncued])):
            marks.append(Dots(trail, PURPLE, "track with no cue", size=3, opacity=0.5))
    for name, mean_m in zip(*log.fused[-1].tracks[:2], strict=True) if log.fused else ():
        marks.append(Label(complex(*mean_m), name, PURPLE))
    return marks


def _close_view(log: MissionLog, holders: list[_Holder], vessel: int, times_s: Array) -> Chart:
    """Return one vessel's ellipses, at a scale that steps down as the smallest of them shrinks.

    Each is drawn about where the vessel was at the time that it holds for.
    """
    outlines, reaches_m = [], []
    for estimates, *_ in holders:
        held = latest(estimates.t_s, times_s)
        outline = ellipse(estimates.means_m[held, vessel], estimates.covariances_m2[held, vessel])
        centres = xy(log.vessels_m(estimates.holds_s[held])[:, vessel])
        known = times_s[:, None] > estimates.t_s[0] - 1e-6
        outlines.append(np.where(known, outline - centres[:, None], np.nan))
        reaches_m.append(np.abs(outlines[-1]).max(axis=1))
    needed_m = np.maximum(np.nanmin(reaches_m, axis=0) / 1.2, 1e-6)
    decades = 10 ** np.floor(np.log10(needed_m))
    bars_m = decades * _BARS[np.searchsorted(_BARS[:-1], needed_m / decades)]
    marks: list[Mark] = [
        _moving(
            dict(zip(times_s, outline / bars_m[:, None], strict=True)),
            holder.colour,
            width=holder.width,
            fill=holder.fill,
        )
        for holder, outline in zip(holders, outlines, strict=True)
    ]
    if log.has_truth:
        marks.append(Dots([0j], INK, shape="plus", size=9))
    lengths = {t_s: f"{bar_m:g} m" for t_s, bar_m in zip(times_s, bars_m, strict=True)}
    bar = -1.35 - 1.33j + np.array([0.06j, 0, 1, 1 + 0.06j])
    marks += [Line(bar, INK, width=1.2), Label(-0.85 - 1.38j, lengths[times_s[-1]], INK, lengths)]
    axis, name = Axis("", -_HALF_WIDTH, _HALF_WIDTH), list(log.scenario.vessels)[vessel]
    return Chart(f"Close to {name}", axis, axis, marks, (220, 220), equal=True)
