"""The tables of `bolo study`."""

from collections.abc import Mapping, Sequence

from bolo_ros.report.page import Html, number, table
from bolo_ros.report.study_charts import MEASURES
from bolo_ros.study.cameras import Cameras
from bolo_ros.study.claims import Ratio
from bolo_ros.study.published import Published
from bolo_ros.study.trial import FILTERS, Trial, figures

_NAMES = {"target": "Target", "usv": "USV", "relative": "Target minus USV"}


def interval(ratio: Ratio) -> str:
    """Return a ratio with its interval, if it has one."""
    spread = f" ({ratio.low:.2f}–{ratio.high:.2f})" if ratio.high > ratio.low else ""
    return f"{ratio.value:.2f}{spread}"


def figures_table(columns: Mapping[str, dict[str, str]]) -> Html:
    """Return columns of cells side by side under their heads, with a dash where one lacks a row."""
    rows: dict[str, list[str]] = {}
    for i, column in enumerate(columns.values()):
        for name, cell in column.items():
            rows.setdefault(name, ["–"] * len(columns))[i] = cell
    return table(("", *columns), ((name, *cells) for name, cells in rows.items()))


def fleets_table(study: Cameras, trials: Mapping[str, Trial]) -> Html:
    """Return a column for each trial, which ends with its RMSE over the gimbal's."""
    name, columns = _NAMES[_judged(study.gimbal)], {}
    for head, trial in trials.items():
        columns[head] = trial_cells([trial]) | {
            f"{name}: RMSE over the gimbal's, {MEASURES[kind]}": interval(study.ratio(trial, kind))
            for kind in FILTERS
        }
    return figures_table(columns)


def published_cells(result: Published) -> dict[str, str]:
    """Return the paper's figures, by the name of their row."""
    cells = {
        "Flight time, s": number(result.time_s),
        "Target: bound at the cue, m": f"{result.target_bound_m:g}",
        f"Target: RMSE, {MEASURES['ekf']}, m": f"{result.target_error_m:g}",
        "USV: bound at the cue, m": f"{result.usv_bound_m:g}",
    }
    if result.usv_error_m:
        cells[f"USV: RMSE, {MEASURES['ekf']}, m"] = f"{result.usv_error_m:g}"
    return cells


def trial_cells(trials: Sequence[Trial]) -> dict[str, str]:
    """Return the figures of these trials together, by the name of their row."""
    result, judged = figures(trials), _judged(trials[0])
    cells = {"Flight time, s": number(result["time_s"])}
    for key in (judged, "target" if judged == "relative" else "usv"):
        name = "Target in the map" if (judged, key) == ("relative", "target") else _NAMES[key]
        cells[f"{name}: bound at the cue, m"] = number(result["bound_m"][key])
        cells[f"{name}: bound at the truth, m"] = number(result["bound_at_truth_m"][key])
        for kind in FILTERS:
            cells[f"{name}: RMSE, {MEASURES[kind]}, m"] = number(result[kind]["rmse_m"][key])
    for kind in FILTERS:
        median_m = result[kind][f"median_{judged}_error_m"]
        cells[f"{_NAMES[judged]}: median error, {MEASURES[kind]}, m"] = number(median_m)
    for kind in FILTERS:
        share = result[kind][f"{judged}_coverage_95"]
        cells[f"{_NAMES[judged]}: in the 95% ellipse, {MEASURES[kind]}"] = f"{share:.1%}"
    cells["Runs that never saw a target"] = f"{result['unseen_share']:.2%}"
    cells[f"Runs with a doubt, {MEASURES['robust']}"] = f"{result['doubted_share']:.2%}"
    cells["Reports delivered"] = f"{result['delivered_share']:.1%}"
    cells["Runs that entered a true zone"] = f"{result['zone_share']:.1%}"
    return cells


def _judged(trial: Trial) -> str:
    return "relative" if trial.is_relative else "target"
