"""`bolo replay`: estimate and fuse from a bag, a bearing log or a drone log."""

import math
from typing import Annotated, Any

import typer

from bolo_ros.cli.log_options import Log, LogOptions, warn, with_log_options
from bolo_ros.cli.options import Filter, Force, Output
from bolo_ros.cli.progress import progress_bar
from bolo_ros.model.errors import InputError

_MOST_PRINTED = 25


@with_log_options
def replay(
    log: Log,
    output: Output = None,
    sigma_mrad: Annotated[
        float | None, typer.Option(min=1e-3, max=1000, help="The noise of both angles.")
    ] = None,
    kind: Filter = None,
    at_s: Annotated[
        float | None,
        typer.Option("--at", metavar="SECONDS", help="The time of the estimate. Default: the end."),
    ] = None,
    force: Force = False,
    *,
    options: LogOptions,
) -> None:
    """Estimate and fuse from a bag, a bearing log or a drone log."""
    from bolo_ros.logs import replay as logs
    from bolo_ros.logs.fused import ESTIMATES, write_fused
    from bolo_ros.logs.geodetic_results import GEOJSON, add_geodetic
    from bolo_ros.logs.output import check_output, prepare_output, write_summary

    overrides: dict[str, Any] = {"kind": kind.value} if kind else {}
    for option, value in (("--sigma-mrad", sigma_mrad), ("--at", at_s)):
        if value is not None and not math.isfinite(value):
            raise InputError(f"{option}: {value} is not a finite number")
    if sigma_mrad is not None:
        overrides |= {"sigma_mrad": sigma_mrad, "elevation_sigma_mrad": None}
    files = ESTIMATES, GEOJSON
    check_output(output, files, force)
    with options.open(log) as recording:
        settings = options.settings(recording, **overrides)
        with progress_bar("Replaying") as progress:
            result = logs.replay(recording, settings, progress, at_s)
    warn(recording.warnings)
    folder = prepare_output(output, "replay", files, force)
    summary = {
        "log": str(log),
        **write_fused(folder, result.estimate),
        "t_s": result.estimate.t_s + recording.zero_s,
        "bearings": dict(result.counts),
        "filter": {uav: own.model_dump() for uav, own in settings.items()},
        "warnings": recording.warnings,
    }
    if recording.origin:
        summary["origin"] = recording.origin._asdict()
        add_geodetic(folder, summary["objects"], recording.priors, recording.origin)
    write_summary(folder, summary)
    _print(summary)
    print(f"Written to {folder}")


def _print(summary: dict[str, Any]) -> None:
    counts = ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in summary["bearings"].items())
    print(f"Fused {', '.join(summary['reported'])}. Bearings: {counts}.")
    for name, own in list(summary["objects"].items())[:_MOST_PRINTED]:
        (x_m, y_m), spread_m = own["position_m"], own["covariance_m2"].trace() ** 0.5
        source = f"from {own['sightings']:,} bearings" if own["sightings"] else "is the prior"
        print(f"  {name}: ({x_m:.3f}, {y_m:.3f}) m +- {spread_m:.3g} m {source}")
    if (more := len(summary["objects"]) - _MOST_PRINTED) > 0:
        print(f"  and {more} more")
