"""`bolo replay`: estimate and fuse from a bag or a bearing log."""

import sys
from collections.abc import Iterable
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bolo_ros.cli.options import Force, Output
from bolo_ros.cli.progress import progress_bar
from bolo_ros.model.errors import InputError

if TYPE_CHECKING:
    from bolo_ros.logs.replay import Replay

_ESTIMATES = "estimates.csv"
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


class Kind(str, Enum):
    """The local filters."""

    robust = "robust"
    ekf = "ekf"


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
    kind: Annotated[
        Kind | None, typer.Option("--filter", help="ekf is the paper's filter.")
    ] = None,
    scenario: BagScenario = None,
    remap: Remap = None,
    force: Force = False,
) -> None:
    """Estimate and fuse from a bag or a bearing log. Options replace what a bag records."""
    from bolo_ros.logs import replay as logs
    from bolo_ros.logs.bag import parse_remap
    from bolo_ros.logs.output import check_output, prepare_output, write_summary
    from bolo_ros.logs.tables import write_estimates

    overrides: dict[str, Any] = {"kind": kind.value} if kind else {}
    if sigma_mrad is not None:
        if not sigma_mrad > 0:
            raise InputError(f"--sigma-mrad: {sigma_mrad} is not a finite number")
        overrides |= {"sigma_mrad": sigma_mrad, "elevation_sigma_mrad": None}
    check_output(output, [_ESTIMATES], force)
    with logs.open_recording(log, priors, scenario, parse_remap(remap or ())) as recording:
        settings = logs.choose_settings(recording, params, **overrides)
        with progress_bar("Replaying") as progress:
            result = logs.replay(recording, settings, progress)
    warn(recording.warnings)
    fused = result.estimate
    folder = prepare_output(output, "replay", [_ESTIMATES], force)
    estimates = zip(fused.means_m, fused.covariances_m2, strict=True)
    write_estimates(folder / _ESTIMATES, dict(zip(fused.names, estimates, strict=True)))
    summary = {"log": str(log), **_summary(result), "warnings": recording.warnings}
    summary["filter"] = {uav: own.model_dump() for uav, own in settings.items()}
    write_summary(folder, summary)
    _print(summary)
    print(f"Written to {folder}")


def warn(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        print(f"bolo: warning: {warning}", file=sys.stderr)


def _summary(result: "Replay") -> dict[str, Any]:
    fused, objects = result.estimate, {}
    for index, name in enumerate(fused.names):
        objects[name] = {
            "position_m": fused.means_m[index],
            "covariance_m2": fused.covariances_m2[index],
            "sightings": int(fused.sightings[index]),
        }
        if fused.relative_means_m is not None and fused.relative_covariances_m2 is not None:
            objects[name]["relative_position_m"] = fused.relative_means_m[index]
            objects[name]["relative_covariance_m2"] = fused.relative_covariances_m2[index]
    return {
        "t_s": fused.t_s,
        "reported": fused.reported,
        "missing": fused.missing,
        "bearings": dict(result.counts),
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
