"""The page of a replay: the verdict, the map with its rays, and the residuals."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.smoother.residuals import Residuals
from bolo_ros.logs.recording import Recording
from bolo_ros.logs.replay import NOT_BEARINGS, Replay, describe_counts
from bolo_ros.logs.replay_summary import doubt_lines
from bolo_ros.model.arrays import Array, Complex, Indices, Mask
from bolo_ros.report.chart import (
    GREY,
    INK,
    RED,
    Axis,
    Chart,
    Dots,
    Label,
    Line,
    Mark,
    joined,
    series_colour,
    xy,
)
from bolo_ros.report.flight_tracks import between
from bolo_ros.report.outlines import ellipse, semi_axes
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
from bolo_ros.report.svg import figure, small_multiples

REPORT = "report.html"
#: Limits that keep the page of a long log small.
_MOST_RAYS, _MOST_DOTS, _MOST_UAVS, _MOST_CLOSE_UPS, _MOST_DOUBTS = 600, 500, 8, 12, 12
_MOST_LABELS, _MOST_ROWS = 30, 200
#: Residuals are drawn up to this many sigmas, or so many times the median of those used.
_REACH = 6.0


def write_replay_report(
    path: Path, recording: Recording, result: Replay, summary: Mapping[str, Any]
) -> None:
    """Write the page. `summary` is that of summary.json."""
    fused = result.estimate
    residuals = {
        uav: _as_fused(
            local.residuals(), result.vessels[uav], fused.used[fused.reported.index(uav)]
        )
        for uav, local in list(result.filters.items())[:_MOST_UAVS]
        if local.settings.kind != "ekf" and local.counts["accepted"]
    }
    lead = (
        f"{summary['log']}: {counted(int(fused.read.sum()), 'bearing')} of "
        f"{counted(len(fused.names), 'object')}, of which {int(fused.used.sum()):,} are used. "
        f"The estimate is for {summary['t_s']:.2f} s."
    )
    write_page(
        path,
        "Replay",
        lead,
        _verdict(summary),
        section("Estimates", _estimates(summary)),
        section("Map", *_maps(recording, result, residuals)),
        section("Bearings", *_bearings(result)),
        section("Residuals", *_residuals(residuals, result.filters, recording.zero_s)),
        _pose_errors(summary["pose_errors"]),
    )


def _as_fused(own: Residuals, vessels: Indices, used: Indices) -> Residuals:
    """Number the objects as fusion does, and mark the bearings of a view that it dropped."""
    objects = vessels[own.objects]
    return own._replace(objects=objects, used=own.used & (used[objects] > 0))


def _verdict(summary: Mapping[str, Any]) -> Html:
    objects = summary["objects"].values()
    doubts = doubt_lines(summary["objects"], but=summary["causes"])
    if (more := len(doubts) - _MOST_DOUBTS) > 0:
        doubts = [*doubts[:_MOST_DOUBTS], f"And {more} more, in summary.json."]
    doubted = sum(not own["trusted"] for own in objects)
    verdict = (
        f"Not trusted: {doubted} of {counted(len(objects), 'object')}" if doubted else "Trusted"
    )
    warnings = [tag("li", warning) for warning in (*summary["notes"], *summary["warnings"])]
    return tag(
        "section",
        tag("p", badge(verdict, not doubted)),
        alarm([*summary["causes"], *doubts]),
        tag("ul", *warnings, class_="note") if warnings else "",
    )


def _estimates(summary: Mapping[str, Any]) -> Html:
    objects = summary["objects"]
    geodetic = ["latitude_deg", "longitude_deg"] if "origin" in summary else []
    moving = any("velocity_mps" in own for own in objects.values())
    columns = ["Object", "Verdict", "Unchecked", "East, m", "North, m"]
    columns += ["Latitude", "Longitude"] * bool(geodetic) + ["Velocity, m/s"] * moving
    rows = [
        [
            name,
            badge("trusted" if own["trusted"] else "doubted", own["trusted"]),
            ", ".join(own["unchecked"]) or "–",
            *(f"{value:.2f}" for value in own["position_m"]),
            *(f"{own[key]:.7f}" for key in geodetic),
            *[", ".join(f"{value:.2f}" for value in own.get("velocity_mps", (0, 0)))] * moving,
            " × ".join(number(float(abs(axis))) for axis in semi_axes(own["covariance_m2"])),
            f"{own['sightings']:,}",
        ]
        for name, own in objects.items()
    ]
    return table([*columns, "95% semi-axes, m", "Bearings used"], rows, text_columns=3)


def _maps(recording: Recording, result: Replay, residuals: Mapping[str, Residuals]) -> list[Html]:
    fused, filters = result.estimate, result.filters
    places, outlines = xy(fused.means_m), ellipse(fused.means_m, fused.covariances_m2)
    cues = xy(np.array([prior.position_at(fused.t_s) for prior in recording.priors]).reshape(-1, 2))
    rejected: list[Mark] = []
    used: list[Mark] = []
    misses = {}
    for index, (uav, own) in enumerate(residuals.items()):
        colour, cameras = series_colour(index), xy(own.camera_m[:, :2])
        moved_m = fused.velocities_mps[own.objects] * (own.t_s - fused.t_s)[:, None]
        objects_m = np.c_[fused.means_m[own.objects] + moved_m, fused.heights_m[own.objects]]
        for name, (t_s, means_m, _) in result.tracks.items():
            mine = own.objects == fused.names.index(name)
            objects_m[mine, :2] = between(own.t_s[mine] + recording.zero_s, t_s, means_m)
        rays = np.column_stack([cameras, _ray_ends(own, objects_m)])
        misses[uav] = rays[:, 1] - xy(objects_m[:, :2])
        good, bad = (_spread(m, _MOST_RAYS // len(residuals)) for m in (own.used, ~own.used))
        used += [
            Line(joined([*rays[good]]), colour, "", width=0.6, opacity=0.35, framed=False),
            Dots(cameras[np.r_[good, bad]], colour, f"{uav}, and its rays", size=4),
        ]
        if len(bad):
            rejected.append(
                Line(joined([*rays[bad]]), RED, "rejected", 0.6, opacity=0.5, framed=False)
            )
    marks = [
        *used,
        *rejected,
        Line(joined(xy(each.means_m) for each in result.tracks.values()), INK, "track", width=1.4),
        Dots(cues, GREY, "cue", "diamond", 9),
        Line(joined([*outlines]), INK, "95% ellipse", width=1.2, fill=0.12),
        Dots(places, INK, "estimate", "plus", 9),
        *(Label(p, name) for p, name in zip(places, fused.names, strict=True)),
    ]
    if len(fused.names) > _MOST_LABELS:
        marks = [mark for mark in marks if not isinstance(mark, Label)]
    overview = Chart("Seen from above", Axis("east, m"), Axis("north, m"), marks, (900, 520), True)
    first_doubted = np.argsort(fused.trusted, kind="stable")
    close_ups = [
        _close_up(fused, index, outlines[index], residuals, misses)
        for index in first_doubted[fused.read.sum(axis=0)[first_doubted] > 0][:_MOST_CLOSE_UPS]
        if residuals
    ]
    shown = sum(len(own.t_s) for own in residuals.values())
    text = "Each ray leaves its corrected pose, and ends at its object's height, or else its range."
    if shown < fused.read.sum():
        text += f" The rays are drawn from {shown:,} bearings that the filters still held."
    if any(local.settings.kind == "ekf" for local in filters.values()):
        text = "The paper's EKF keeps no bearings, so it has no rays and no residuals to draw."
    return [figure(overview), note(text), *([small_multiples(close_ups)] if close_ups else [])]


def _ray_ends(own: Residuals, objects_m: Array) -> Complex:
    """Return where each ray meets its object's height, or else is as long as its range."""
    offsets_m = objects_m - own.camera_m
    ranges_m = np.linalg.norm(offsets_m, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths_m = offsets_m[:, 2] / own.rays[:, 2]
    meets = np.isfinite(own.errors_rad[1]) & (lengths_m > ranges_m / 2) & (lengths_m < 2 * ranges_m)
    return xy((own.camera_m + np.where(meets, lengths_m, ranges_m)[:, None] * own.rays)[:, :2])


def _close_up(
    fused: FusedEstimate,
    index: int,
    outline: Complex,
    residuals: Mapping[str, Residuals],
    misses: Mapping[str, Complex],
) -> Chart:
    """Return an object's ellipse, among the ends of its rays."""
    outline, used, rejected = outline - xy(fused.means_m[index]), [], []
    for colour, (uav, own) in enumerate(residuals.items()):
        mine, most = own.objects == index, _MOST_DOTS // (2 * len(residuals))
        good = misses[uav][_spread(mine & own.used, most)]
        used.append(Dots(good, series_colour(colour), f"ends of the rays of {uav}", size=4))
        rejected.append(misses[uav][_spread(mine & ~own.used, most)])
    bad = np.concatenate(rejected)
    if fused.trusted[index]:  # Its outliers would only shrink the ellipse to a dot.
        bad = bad[abs(bad) < 2 * abs(np.concatenate([outline, *(d.points for d in used)])).max()]
    marks: list[Mark] = [
        Dots(bad, RED, "rejected", "plus", 5, opacity=0.7),
        *used,
        Line(outline, INK, "95% ellipse", width=1.2, fill=0.12),
    ]
    axes = Axis("east of the estimate, m"), Axis("north, m")
    return Chart(fused.names[index], *axes, marks, equal=True)


def _spread(chosen: Mask, most: int) -> Indices:
    """Return the indices of no more than so many of the chosen rows, evenly spread."""
    rows = np.flatnonzero(chosen)
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def _bearings(result: Replay) -> list[Html]:
    fused = result.estimate
    rows, pairs = [], []
    for uav, counts in result.counts_by_uav.items():
        row = fused.reported.index(uav) if uav in fused.reported else None
        left_out = {why: n for why, n in counts.items() if why not in ("accepted", *NOT_BEARINGS)}
        used = 0 if row is None else int(fused.used[row].sum())
        rows.append([uav, describe_counts(left_out) or "–", f"{counts['accepted']:,}", f"{used:,}"])
    for row, index in np.argwhere(fused.read)[:_MOST_ROWS].tolist():
        read, used = fused.read[row, index], fused.used[row, index]
        pairs.append([fused.reported[row], fused.names[index], f"{read:,}", f"{used:,}"])
    return [
        table(["UAV", "Left out in reading", "Read", "Used"], rows, text_columns=2),
        tag(
            "details",
            tag("summary", "By UAV and object"),
            table(["UAV", "Object", "Read", "Used"], pairs, text_columns=2),
            open="" if len(pairs) <= _MOST_CLOSE_UPS else None,
        ),
    ]


def _residuals(
    residuals: Mapping[str, Residuals], filters: Mapping[str, LocalFilter], zero_s: float
) -> list[Html]:
    charts = []
    for uav, own in residuals.items():
        noise = filters[uav].noise
        sigmas_rad = noise.azimuth_sigma_rad, noise.elevation_sigma_rad
        for angle, errors_rad, sigma_rad in zip(
            ("azimuth", "elevation"), own.errors_rad, sigmas_rad, strict=True
        ):
            if np.isfinite(errors_rad).any():
                charts.append(_residual_chart(f"{uav}, {angle}", own, errors_rad, sigma_rad))
    if not charts:
        return [note("There are none to draw.")]
    text = (
        "The measured angle less the fitted one, after the estimated pose errors. Sound residuals "
        "scatter about 0, with 95% of them in the band. Those beyond the chart lie on its edge."
    )
    if zero_s:
        text += f" Time counts from the stamp {zero_s:.3f} s."
    return [note(text), small_multiples(charts)]


def _residual_chart(title: str, own: Residuals, errors_rad: Array, sigma_rad: float) -> Chart:
    known = np.isfinite(errors_rad)
    reach_rad = _REACH * max(sigma_rad, float(np.median(np.abs(errors_rad[known]))) / 2)
    points = own.t_s + 1e3j * np.clip(np.nan_to_num(errors_rad), -reach_rad, reach_rad)
    band = np.array([0, 1, 1, 0, 0]) * np.ptp(own.t_s) + own.t_s.min()
    marks: list[Mark] = [
        Line(
            band + 1960j * sigma_rad * np.array([1, 1, -1, -1, 1]),
            GREY,
            "stated noise",
            0.5,
            fill=0.2,
        ),
        Dots(points[_spread(known & own.used, _MOST_DOTS)], INK, "used", size=3.5, opacity=0.7),
        Dots(points[_spread(known & ~own.used, _MOST_DOTS)], RED, "rejected", "plus", 5),
    ]
    return Chart(title, Axis("time, s"), Axis("mrad", -1050 * reach_rad, 1050 * reach_rad), marks)


def _pose_errors(by_uav: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> Html:
    rows = [
        [uav, name, _with_sigmas(own["mean"], own["sigma"], own["unit"])]
        for uav, errors in by_uav.items()
        for name, own in errors.items()
    ]
    if not rows:
        return Html("")
    text = "What each UAV's own bearings show of the errors that are stated, with one sigma."
    return section("Pose errors", note(text), table(["UAV", "Error", "Estimate"], rows, 2))


def _with_sigmas(means: Sequence[float], sigmas: Sequence[float], unit: str) -> str:
    scale, unit = (1e3, "m" + unit) if unit in ("rad", "s") else (1.0, unit)
    parts = (f"{scale * m:.2f} ± {scale * s:.2f}" for m, s in zip(means, sigmas, strict=True))
    return f"{', '.join(parts)} {unit}"
