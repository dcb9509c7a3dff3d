"""The page of a mission, drawn from its bag alone."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.logs.bag import Bag
from bolo_ros.model.arrays import Array
from bolo_ros.model.information import Bound
from bolo_ros.report.chart import INK, Dots, xy
from bolo_ros.report.mission_errors import fleet_bound
from bolo_ros.report.mission_log import MissionLog, read_mission
from bolo_ros.report.mission_uavs import learnt, reports
from bolo_ros.report.outlines import semi_axes
from bolo_ros.report.page import (
    Html,
    alarm,
    badge,
    counted,
    note,
    number,
    section,
    table,
    tag,
    write_page,
)
from bolo_ros.report.player import player
from bolo_ros.report.sea_map import sea_map
from bolo_ros.report.svg import figure

_TITLE = "Mission report"
_PLACE, _VELOCITY = ("East, m", "North, m", "95% semi-axes, m"), "Velocity east, north, m/s"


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
    parts = [
        section("Flight", player(log), note(_about_the_charts(log))),
        *_detector(log),
        reports(log),
        *learnt(log),
    ]
    if log.fused:
        bound = fleet_bound(log, np.array([log.fused[-1].t_s]))
        parts = [_relative(log, bound), parts[0], _absolute(log, bound), *parts[1:]]
    doubts, breaches = log.fused[-1].doubts if log.fused else {}, log.breaches
    objections = [
        *(f"{name} is not trusted: {doubt}" for name, own in doubts.items() for doubt in own),
        *(f"Breach: {breach}" for breach in breaches),
    ]
    parts[:0] = [note(last.unchecked) for last in log.fused[-1:] if last.unchecked]
    lead = tag("span", _outcome(log), *_verdict(doubts, bool(breaches)))
    write_page(html, _TITLE, lead, alarm(objections), *warnings, *parts, script="player.js")


def write_brief_report(html: Path, summary: Mapping[str, Any], objections: Sequence[str]) -> None:
    """Write a page from a summary, at once. It stays if the whole page is not drawn in time."""
    lead = _status(summary["status"].title(), not summary["failure"], summary["failure"])
    rows = (
        (name, *_position(np.array(own["position_m"]), np.array(own["covariance_m2"])))
        for name, own in summary.get("objects", {}).items()
    )
    cells = table(("Vessel", *_PLACE), rows)
    estimate = [section("Fused estimate in the map", cells)] if summary.get("reported") else []
    why = note("The recorder ended before it had drawn the flight. The bag is whole.")
    write_page(html, _TITLE, lead, alarm(objections), *estimate, why)


def _verdict(doubts: Mapping[str, Sequence[str]], breached: bool) -> list[str]:
    """Return the badges that follow the outcome. An estimate that was not judged gets none."""
    trusted = not any(doubts.values())
    badges = [badge("Trusted" if trusted else "Not trusted", trusted)] if doubts else []
    badges.append(badge("Broke a limit" if breached else "No breach", not breached))
    return [part for each in badges for part in (" ", each)]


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
        "vessels in its latest frame. A UAV's ellipses and errors are those of its own filter, "
        "which cannot see its heading error. Dashed lines in the charts are the root of the trace "
        "of the posterior Cramér–Rao bound: the least RMS error that the frames so far allow, "
        "with every error that the scenario states. One flight's error may lie below it."
    )
    if not log.has_truth:
        text += (
            " This bag holds no truth, so the charts show each covariance's own root trace, and "
            "the bound is taken at the final estimate."
        )
    return text


def _position(mean_m: Array, covariance_m2: Array) -> tuple[str, ...]:
    longer, shorter = (number(float(abs(axis)), 2) for axis in semi_axes(covariance_m2))
    return f"{mean_m[0]:.2f}", f"{mean_m[1]:.2f}", f"{longer} × {shorter}"


def _velocity(estimate: Estimate, vessel: int) -> str:
    east_mps, north_mps = estimate.velocities_mps[vessel]
    sigma_mps = math.sqrt(np.trace(estimate.velocity_covariances_m2ps2[vessel]))
    return f"({east_mps:.2f}, {north_mps:.2f}) ± {sigma_mps:.2f}"


def _error(log: MissionLog, error_m: Array) -> str:
    return number(math.hypot(*error_m) if log.has_truth else None, 2)


def _relative(log: MissionLog, bound: Bound) -> Html:
    fused = log.fused[-1]
    truth_m, (names, means_m, covariances_m2) = log.vessels_m(fused.t_s), fused.relative[:3]
    rows = (
        (
            name,
            f"{abs(xy(mean_m)):.2f}",
            f"{round(math.degrees(math.atan2(*mean_m)), 2) % 360:.2f}",
            *_position(mean_m, covariances_m2[i]),
            _error(log, mean_m - (truth_m[i] - truth_m[-1])),
            number(bound.relative_m[0, i], 2),
        )
        for i, (name, mean_m) in enumerate(zip(names, means_m, strict=True))
    )
    columns = ("Target", "Range, m", "Clockwise from north, °", *_PLACE, "Error, m", "Bound, m")
    cells = table(columns, rows)
    return section("Targets relative to the USV", cells)


def _absolute(log: MissionLog, bound: Bound) -> Html:
    fused = log.fused[-1]
    names, means_m, covariances_m2, sightings = fused.vessels[:4]
    moving = bool(fused.vessels.velocities_mps.any())
    errors_m = means_m - log.vessels_m(fused.t_s)
    rows = (
        (
            name,
            *_position(means_m[i], covariances_m2[i]),
            _error(log, errors_m[i]),
            number(bound.in_map_m[0, i], 2),
            f"{sightings[i]:,}",
            *([_velocity(fused.vessels, i)] if moving else []),
        )
        for i, name in enumerate(names)
    )
    columns = ("Vessel", *_PLACE, "Error, m", "Bound, m", "Bearings used", *[_VELOCITY] * moving)
    return section("Fused estimate in the map", table(columns, rows))


def _detector(log: MissionLog) -> list[Html]:
    """Return the vessels that no cue names, and the counts of detections if any was false."""
    parts = []
    if log.fused and (tracks := log.fused[-1].tracks).names:
        truth_m = xy(np.vstack([log.vessels_m(tracks.t_s), log.others_m(tracks.t_s)]))
        rows = (
            (
                name,
                *_position(tracks.means_m[i], tracks.covariances_m2[i]),
                _error(log, np.abs(truth_m - xy(tracks.means_m[i])).min(keepdims=True)),
                f"{tracks.sightings[i]:,}",
                _velocity(tracks, i),
            )
            for i, name in enumerate(tracks.names)
        )
        columns = ("Track", *_PLACE, "From a true vessel, m", "Bearings used", _VELOCITY)
        parts.append(section("Vessels with no cue", table(columns, rows)))
    if any(own.false.any() for own in log.detections.values()):
        counts = (
            (name, *(f"{count:,}" for count in (len(seen), np.sum(~false), np.sum(false))))
            for name, (seen, _, false) in log.detections.items()
        )
        cells = table(("UAV", "Frames", "Detections of vessels", "False detections"), counts)
        parts.append(section("Detections", cells))
    return parts
