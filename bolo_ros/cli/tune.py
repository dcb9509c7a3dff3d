"""`bolo tune`: fit the filter's noise and pose errors to a bag, a bearing log or a drone log."""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bolo_ros.cli.log_options import Log, LogOptions, warn, with_log_options
from bolo_ros.cli.options import Force, Output
from bolo_ros.cli.progress import progress_bar
from bolo_ros.model.errors import InputError

if TYPE_CHECKING:
    from bolo_ros.estimation.tuning import Assessment
    from bolo_ros.estimation.tuning.errors import Measured

_FILES = _PARAMETERS, _PLOT = "params.yaml", "tuning.png"
#: For each key that is measured: its name in words, its unit, and what would let a log show it.
_MEASURES = {
    "delay_s": ("delay", "s", "turns and changes of roll, and the camera's rates"),
    "height_offset_m": ("height offset", "m", "elevations from near and far, or truth"),
    "attitude_sigma_mrad": ("attitude error", "mrad", "a longer log, with several objects a frame"),
    "attitude_time_s": ("attitude error's time", "s", "a log many times as long as that time"),
}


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
    """Fit noise, outliers, bias, delay, height and attitude error, and write ROS parameters."""
    from bolo_ros.estimation import tuning
    from bolo_ros.estimation.tuning.mistakes import first_guess
    from bolo_ros.logs import replay as logs
    from bolo_ros.logs.causes import find_causes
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
        held = tuning.Log(recording.priors, bearings, recording.new_filter)
        with progress_bar("Tuning") as progress:
            reopen = partial(options.reopen, log, {"kind": "robust"})
            _, found = find_causes(recording, settings, held.fuse(settings), reopen)
            causes = [cause.sentence for cause in found]
            guess = first_guess(settings, recording.corrections, [cause.fit for cause in found])
            if guess is None:
                refusal = f"{log}: is not tuned, as its errors are a mistake and no noise."
                raise InputError(" ".join([refusal, *causes]))
            try:
                result = tuning.tune(held, guess, truths_m, progress)
            except InputError as error:
                raise InputError(f"{log}: {error}") from None
            before, after = (tuning.assess(held, s, truths_m) for s in (settings, result.settings))
    if unknown := [name for name in truths_m if name not in names]:
        warnings.append(f"{truth}: left out, as they have no prior: {', '.join(unknown)}")
    warnings += result.cautions

    folder = prepare_output(output, "tune", _FILES, force)
    write_parameters(folder / _PARAMETERS, result.common, result.settings)
    write_tuning_plot(folder / _PLOT, before, after)
    summary: dict[str, Any] = {
        "log": str(log),
        "causes": causes,
        "mends": [cause.mend for cause in found],
        "judged_against": "parts of the log" if after.rmse_m is None else "truth",
        "before": _figures(before),
        "after": _figures(after),
        "filter": {uav: own.model_dump(exclude_none=True) for uav, own in result.settings.items()},
        "measured": [each._asdict() for each in result.measured if each.value is not None],
        "cannot_show": _cannot_show(result.measured),
        "warnings": warnings,
    }
    write_summary(folder, summary)
    warn(warnings)
    for sentence in summary["causes"]:
        print(f"bolo: before tuning: {sentence}", file=sys.stderr)
    _print(summary)
    print(f"Written to {folder}")


def _cannot_show(measured: Sequence["Measured"]) -> dict[str, list[str]]:
    """Return the keys that the log cannot show, with their UAVs: none for a key of the fleet."""
    hidden = [each for each in measured if each.value is None]
    keys = (key for key in _MEASURES if any(each.key == key for each in hidden))
    return {key: [each.uav for each in hidden if each.key == key and each.uav] for key in keys}


def _figures(assessment: "Assessment") -> dict[str, Any]:
    import numpy as np

    from bolo_ros.estimation.health.consistency import ELLIPSE_95

    squares = assessment.nees
    return {
        "judged": len(squares),
        "coverage_95": float(np.mean(squares <= ELLIPSE_95)) if len(squares) else None,
        "median_nees": float(np.median(squares)) if len(squares) else None,
        "rmse_m": assessment.rmse_m,
    }


def _print(summary: dict[str, Any]) -> None:
    def measures(uav: str) -> list[str]:
        return [
            "{} {value:.3g} +- {sigma:.2g} {}".format(*_MEASURES[each["key"]][:2], **each)
            for each in summary["measured"]
            if each["uav"] == uav
        ]

    for uav, own in summary["filter"].items():
        sigmas = (own[key] for key in ("sigma_mrad", "elevation_sigma_mrad") if key in own)
        words = [
            f"noise {' and '.join(f'{sigma:.3g}' for sigma in sigmas)} mrad",
            f"{own['outlier_share']:.1%} outliers",
            f"bias ({', '.join(f'{angle:.1f}' for angle in own['bias_mrad'])}) mrad",
        ]
        print(f"{uav}: {', '.join(words + measures(uav))}")
    words = [
        f"correlation time {own['correlation_time_s']:.3g} s",
        f"variance factor {own['variance_factor']:.3g}",
        *([f"offset {own['offset_sigma_m']:.3g} m"] if own["offset_sigma_m"] else []),
    ]
    print(f"All: {', '.join(measures('') + words)}")
    for key, uavs in summary["cannot_show"].items():
        name, _, needs = _MEASURES[key]
        whose = f" of {', '.join(uavs)}" if uavs else ""
        print(f"This log cannot show the {name}{whose} ({key}): that takes {needs}.")
    if summary["cannot_show"]:
        print("What it cannot show is in the ellipses only if you state its size, as with --set.")
    for stage in ("before", "after"):
        if (figures := summary[stage])["judged"]:
            rmse = "" if figures["rmse_m"] is None else f", RMSE {figures['rmse_m']:.3g} m"
            print(
                f"  {stage}, against {summary['judged_against']}: {figures['coverage_95']:.0%} "
                f"within the 95% ellipse, median NEES {figures['median_nees']:.3g}{rmse}"
            )
