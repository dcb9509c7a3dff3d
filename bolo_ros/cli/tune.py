"""`bolo tune`: fit the filter's noise model to a bag or a bearing log."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bolo_ros.cli.log_options import Log, LogOptions, warn, with_log_options
from bolo_ros.cli.options import Force, Output
from bolo_ros.cli.progress import progress_bar
from bolo_ros.model.errors import InputError

if TYPE_CHECKING:
    from bolo_ros.estimation.tuning import Assessment

_FILES = _PARAMETERS, _PLOT = "params.yaml", "tuning.png"


@with_log_options
def tune(
    log: Log,
    output: Output = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="CSV", help="The true positions of some or all objects.")
    ] = None,
    force: Force = False,
    *,
    options: LogOptions,
) -> None:
    """Fit noise, bias, time correlation and outlier share, and write them as ROS parameters."""
    from bolo_ros.estimation import tuning
    from bolo_ros.logs import replay as logs
    from bolo_ros.logs.output import check_output, prepare_output, write_summary
    from bolo_ros.logs.parameters import write_parameters
    from bolo_ros.logs.positions import read_truth
    from bolo_ros.report.tuning import write_tuning_plot

    check_output(output, _FILES, force)
    with options.open(log) as recording:
        names = [prior.name for prior in recording.priors]
        truths_m = read_truth(truth, names, recording.origin, recording.warnings) if truth else {}
        if truth and truths_m.keys().isdisjoint(names):
            raise InputError(f"{truth}: object: none is among the priors ({', '.join(names[:10])})")
        with progress_bar("Reading") as progress:
            bearings = logs.paired_bearings(recording, progress)
        warnings = list(recording.warnings)
        settings = options.settings(recording, kind="robust")
        tuned_log = tuning.Log(recording.priors, bearings, recording.new_filter)
        with progress_bar("Tuning") as progress:
            try:
                result = tuning.tune(tuned_log, settings, truths_m, progress)
            except InputError as error:
                raise InputError(f"{log}: {error}") from None
    if unknown := [name for name in truths_m if name not in names]:
        warnings.append(f"{truth}: left out, as they have no prior: {', '.join(unknown)}")
    warnings += result.cautions
    warn(warnings)

    folder = prepare_output(output, "tune", _FILES, force)
    write_parameters(folder / _PARAMETERS, result.common, result.after.settings)
    write_tuning_plot(folder / _PLOT, result)
    summary: dict[str, Any] = {
        "log": str(log),
        "judged_against": "truth" if result.against_truth else "parts of the log",
        "before": _figures(result.before),
        "after": _figures(result.after),
        "filter": {
            uav: own.model_dump(exclude_none=True) for uav, own in result.after.settings.items()
        },
        "warnings": warnings,
    }
    write_summary(folder, summary)
    _print(summary)
    print(f"Written to {folder}")


def _figures(assessment: "Assessment") -> dict[str, Any]:
    import numpy as np

    from bolo_ros.estimation.consistency import ELLIPSE_95

    squares = assessment.nees
    return {
        "judged": len(squares),
        "coverage_95": float(np.mean(squares <= ELLIPSE_95)) if len(squares) else None,
        "median_nees": float(np.median(squares)) if len(squares) else None,
        "rmse_m": assessment.rmse_m,
    }


def _print(summary: dict[str, Any]) -> None:
    for uav, own in summary["filter"].items():
        sigmas = (own[key] for key in ("sigma_mrad", "elevation_sigma_mrad") if key in own)
        print(
            f"{uav}: noise {' and '.join(f'{sigma:.3g}' for sigma in sigmas)} mrad, "
            f"bias ({', '.join(f'{angle:.1f}' for angle in own['bias_mrad'])}) mrad, "
            f"{own['outlier_share']:.1%} outliers"
        )
    print(
        f"Correlation time {own['correlation_time_s']:.3g} s, "
        f"variance factor {own['variance_factor']:.3g}"
    )
    for stage in ("before", "after"):
        if (figures := summary[stage])["judged"]:
            rmse = "" if figures["rmse_m"] is None else f", RMSE {figures['rmse_m']:.3g} m"
            print(
                f"  {stage}, against {summary['judged_against']}: {figures['coverage_95']:.0%} "
                f"within the 95% ellipse, median NEES {figures['median_nees']:.3g}{rmse}"
            )
