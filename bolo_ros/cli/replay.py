"""`bolo replay`: estimate and fuse from a bag or a bearing log."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bolo_ros.cli.options import Filter, Force, Output
from bolo_ros.cli.progress import progress_bar
from bolo_ros.model.errors import InputError

if TYPE_CHECKING:
    from bolo_ros.estimation.fusion import FusedEstimate

_MOST_PRINTED = 25

Log = Annotated[
    Path, typer.Argument(metavar="LOG", help="A bag's folder or storage file, or a bearing log.")
]
Priors = Annotated[
    Path | None, typer.Option(metavar="CSV", help="Each object's cue. A bearing log needs it.")
]
BagScenario = Annotated[
    Path | None, typer.Option("--scenario", metavar="YAML", help="In place of a bag's /mission.")
]
Remap = Annotated[
    list[str] | None,
    typer.Option(metavar="FROM:=TO", help="Rename a bag's topic or namespace. May be repeated."),
]


def replay(
    log: Log,
    output: Output = None,
    priors: Priors = None,
    sigma_mrad: Annotated[
        float | None, typer.Option(min=1e-3, max=1000, help="The noise of both angles.")
    ] = None,
    params: Annotated[
        Path | None, typer.Option(metavar="YAML", help="A parameter file, as from bolo tune.")
    ] = None,
    kind: Filter = None,
    scenario: BagScenario = None,
    remap: Remap = None,
    force: Force = False,
) -> None:
    """Estimate and fuse from a bag or a bearing log. Options replace what a bag records."""
    from bolo_ros.logs import replay as logs
    from bolo_ros.logs.bag import parse_remap
    from bolo_ros.logs.fused import ESTIMATES
    from bolo_ros.logs.output import check_output, prepare_output, write_summary

    overrides: dict[str, Any] = {"kind": kind.value} if kind else {}
    if sigma_mrad is not None:
        if not sigma_mrad > 0:
            raise InputError(f"--sigma-mrad: {sigma_mrad} is not a finite number")
        overrides |= {"sigma_mrad": sigma_mrad, "elevation_sigma_mrad": None}
    check_output(output, [ESTIMATES], force)
    with logs.open_recording(log, priors, scenario, parse_remap(remap or ())) as recording:
        settings = logs.choose_settings(recording, params, **overrides)
        with progress_bar("Replaying") as progress:
            fused, counts = logs.replay(recording, settings, progress)
    warn(recording.warnings)
    folder = prepare_output(output, "replay", [ESTIMATES], force)
    summary = {
        "log": str(log),
        **_write(folder, fused),
        "bearings": dict(counts),
        "filter": {uav: own.model_dump() for uav, own in settings.items()},
        "warnings": recording.warnings,
    }
    write_summary(folder, summary)
    _print(summary)
    print(f"Written to {folder}")


def warn(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        print(f"bolo: warning: {warning}", file=sys.stderr)


def _write(folder: Path, fused: "FusedEstimate") -> dict[str, Any]:
    from bolo_ros.estimation.bearings import Estimate
    from bolo_ros.logs.fused import write_objects

    in_map = Estimate(fused.names, fused.means_m, fused.covariances_m2, fused.sightings)
    relative = None
    if (means_m := fused.relative_means_m) is not None:
        assert fused.relative_covariances_m2 is not None
        relative = Estimate(fused.names, means_m, fused.relative_covariances_m2, fused.sightings)
    objects = write_objects(folder, in_map, relative)
    return {
        "t_s": fused.t_s,
        "reported": fused.reported,
        "missing": fused.missing,
        "objects": objects,
    }


def _print(summary: dict[str, Any]) -> None:
    counts = ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in summary["bearings"].items())
    print(f"Fused {', '.join(summary['reported'])}. Bearings: {counts}.")
    for name, own in list(summary["objects"].items())[:_MOST_PRINTED]:
        (x_m, y_m), spread_m = own["position_m"], own["covariance_m2"].trace() ** 0.5
        source = f"from {own['sightings']:,} bearings" if own["sightings"] else "is the prior"
        print(f"  {name}: ({x_m:.3f}, {y_m:.3f}) m +- {spread_m:.3g} m {source}")
    if (more := len(summary["objects"]) - _MOST_PRINTED) > 0:
        print(f"  and {more} more")
