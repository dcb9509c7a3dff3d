"""`bolo replay`: estimate and fuse from a bag, a bearing log or a drone log."""

import math
import sys
from functools import partial
from typing import Annotated, Any

import typer

from bolo_ros.cli.log_options import Log, LogOptions, warn, with_log_options
from bolo_ros.cli.options import Filter, Force, Output, Strict
from bolo_ros.cli.progress import progress_bar
from bolo_ros.model.errors import InputError

_TRACKS = "tracks.csv"
_MOST_PRINTED, _MOST_PRINTED_UAVS = 25, 5
#: A pose error is worth a line if the bearings show it to be this many sigmas from 0.
_SIGNIFICANT = 5.0


@with_log_options
def replay(
    log: Log,
    output: Output = None,
    sigma_mrad: Annotated[
        float | None, typer.Option(min=1e-3, max=1000, help="The noise of both angles.")
    ] = None,
    kind: Filter = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The estimate's time, as t_s has it. Default: the end."),
    ] = None,
    strict: Strict = False,
    force: Force = False,
    *,
    options: LogOptions,
) -> None:
    """Estimate and fuse from a bag, a bearing log or a drone log, and judge the result."""
    from bolo_ros.logs import replay as logs
    from bolo_ros.logs.causes import find_causes
    from bolo_ros.logs.fused import ESTIMATES, mark_needed, write_fused
    from bolo_ros.logs.geodetic_results import GEOJSON, add_geodetic
    from bolo_ros.logs.notation import parse_time
    from bolo_ros.logs.output import check_output, prepare_output, write_summary
    from bolo_ros.logs.replay_summary import doubt_lines, replay_summary
    from bolo_ros.logs.tables import write_tracks
    from bolo_ros.report.replay import REPORT, write_replay_report

    overrides: dict[str, Any] = {"kind": kind.value} if kind else {}
    try:
        at_s = None if at is None else parse_time(at)
    except ValueError as error:
        raise InputError(f"--at: {error}") from None
    for option, value in (("--sigma-mrad", sigma_mrad), ("--at", at_s)):
        if value is not None and not abs(value) < 1e11:
            cause = "is too large" if math.isfinite(value) else "is not a finite number"
            raise InputError(f"{option}: {value} {cause}")
    if sigma_mrad is not None:
        overrides |= {"sigma_mrad": sigma_mrad, "elevation_sigma_mrad": None}
    files = ESTIMATES, _TRACKS, GEOJSON, REPORT
    check_output(output, files, force)
    with options.open(log) as recording:
        settings = options.settings(recording, **overrides)
        with progress_bar("Replaying") as progress:
            result = logs.replay(recording, settings, progress, at_s, with_tracks=True)
        reopen = partial(options.reopen, log, overrides)
        estimate, found = find_causes(recording, settings, result.estimate, reopen, at_s)
    result, causes = result._replace(estimate=estimate), [cause.sentence for cause in found]
    if not found and estimate.doubted:
        recording.warn(
            "no usual mistake clearly explains the doubts; if a vessel may not keep its course, "
            "give --motion, and if the errors are larger than stated, bolo tune can measure them"
        )
    folder = prepare_output(output, "replay", files, force)
    summary = {
        "log": str(log),
        **write_fused(folder, result.estimate),
        "causes": causes,
        "mends": [cause.mend for cause in found],
        **replay_summary(recording, settings, result),
    }
    mark_needed(summary["objects"], recording.scenario)
    if recording.origin:
        add_geodetic(folder, summary["objects"], recording.origin)
    for own in summary["objects"].values():
        own["last_seen_s"] += recording.zero_s
    heights_m = {name: own["height_m"] for name, own in summary["objects"].items()}
    write_tracks(folder / _TRACKS, result.tracks, heights_m, recording.origin)
    write_summary(folder, summary)
    write_replay_report(folder / REPORT, recording, result, summary)

    warn(recording.warnings)
    _print(summary)
    for doubt in doubt_lines(summary["objects"], but=causes):
        print(f"bolo: not trusted: {doubt}", file=sys.stderr)
    for cause in causes:
        print(f"bolo: cause: {cause}", file=sys.stderr)
    print(f"Written to {folder}")
    if strict and any(own["needed"] and own["doubts"] for own in summary["objects"].values()):
        raise typer.Exit(1)


def _print(summary: dict[str, Any]) -> None:
    from bolo_ros.logs.replay import NOT_BEARINGS, describe_counts
    from bolo_ros.logs.replay_summary import listed

    objects = summary["objects"]
    counts = describe_counts(
        {k: n for k, n in summary["bearings"].items() if k not in NOT_BEARINGS}
    )
    used = sum(own["sightings"] for own in objects.values())
    fused = ", ".join(summary["reported"]) or "nothing"
    print(f"Fused {fused}. Bearings: {counts}; {used:,} used.")
    for name, own in list(objects.items())[:_MOST_PRINTED]:
        print(f"  {name}: {_describe(own)}")
    if (more := len(objects) - _MOST_PRINTED) > 0:
        print(f"  and {more} more")
    for uav, errors in summary["pose_errors"].items():
        for name, own in errors.items():
            if (abs(own["mean"]) > _SIGNIFICANT * own["sigma"]).any():
                mean, sigma = (", ".join(f"{v:.3g}" for v in own[key]) for key in ("mean", "sigma"))
                print(f"  {uav} has a {name} error of {mean} +- {sigma} {own['unit']}")
    doubted = [name for name, own in objects.items() if not own["trusted"]]
    print(f"NOT TRUSTED: {listed(doubted)}." if doubted else "Trusted.")
    for note in summary["notes"]:
        print(note)


def _describe(own: dict[str, Any]) -> str:
    """Return an object's line."""
    (x_m, y_m), spread_m = own["position_m"], own["covariance_m2"].trace() ** 0.5
    place = f"({x_m:.3f}, {y_m:.3f}) m"
    if "latitude_deg" in own:
        place = f"({own['latitude_deg']:.7f}, {own['longitude_deg']:.7f}) deg"
    words = [f"{place} +- {spread_m:.3g} m"]
    if own["height_sigma_m"]:
        height_m = own.get("altitude_m", own["height_m"])
        words.append(f"at a height of {height_m:.1f} +- {own['height_sigma_m']:.2g} m")
    if "velocity_mps" in own:
        words.append("at ({:.2f}, {:.2f}) m/s".format(*own["velocity_mps"]))
    counts = {uav: each for uav, each in own["bearings"].items() if each["read"]}
    read = sum(each["read"] for each in counts.values())
    words.append(f"from {own['sightings']:,} of {read:,} bearings" if read else "is the prior")
    if 1 < len(counts) <= _MOST_PRINTED_UAVS:
        shares = (f"{uav} {each['used']:,}/{each['read']:,}" for uav, each in counts.items())
        words.append(f"({', '.join(shares)})")
    return " ".join(words) + ("" if own["trusted"] else " NOT TRUSTED")
