"""The page of `bolo study`: verdicts, tables, and the words that go with the charts."""

from collections.abc import Sequence
from pathlib import Path

from bolo_ros.report import study_charts as charts
from bolo_ros.report.page import (
    Html,
    badge,
    counted,
    grid,
    note,
    number,
    section,
    table,
    tag,
    write_page,
)
from bolo_ros.report.study_charts import FLIGHTS, MEASURES, TIMINGS
from bolo_ros.report.svg import figure, small_multiples
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.study import published
from bolo_ros.study.cameras import Cameras
from bolo_ros.study.claims import Finding, Ratio
from bolo_ros.study.published import Published
from bolo_ros.study.retasking import Retasking
from bolo_ros.study.study import Study
from bolo_ros.study.trial import ERROR_MEASURES, FILTERS, Trial, figures

_AS_MADE = (
    "Each plan is made at the cue and flown as made, in worlds whose truth is drawn from the cue. "
    "Both filters get the same bearings. The bound is the root of the trace of the posterior "
    "Cramér–Rao bound: at the cue it is what the planner minimizes, and at the truth it is what an "
    "RMSE can reach. Intervals hold 95% of bootstrap resamples."
)
_GEOMETRY = (
    "The paper gives no positions, heights, cue errors or field of view, so its metres cannot be "
    "compared with ours; ratios and trends can. It also lists process noise for vessels that lie "
    "still, which is 0 here for both filters."
)


def write_study_report(path: Path, study: Study) -> None:
    """Write the paper's two case studies, or the second alone for another scenario."""
    cameras = _cameras(study.cameras, study.runs, beside_paper=bool(study.retasking))
    method = note(f"{_AS_MADE} The seed is {study.seed}.")
    if not study.retasking:
        title = "How many fixed cameras match one gimbal?"
        write_page(path, title, answer(study.cameras), method, section("Fleets", *cameras))
        return
    write_page(
        path,
        "The paper's case studies, flown again",
        f"The paper is {published.CITATION}. {_GEOMETRY}",
        method,
        section("Do its claims hold here?", *_verdicts(study.findings())),
        section("Study 1: optimized against racetrack", *_retasking(study.retasking)),
        section(
            "Study 2: fixed cameras against a gimbal", tag("p", answer(study.cameras)), *cameras
        ),
    )


def answer(cameras: Cameras) -> str:
    """Return in words how many fixed-camera UAVs match the gimbal."""
    equal, own = (_size(cameras, cameras.matching(timing)) for timing in ("equal_time", "own_time"))
    return (
        f"Fixed-camera UAVs needed to match one gimbal: {equal} within the gimbal's flight time "
        f"of {cameras.gimbal.plan.time_s:.1f} s, and {own} if each fleet chooses its own."
    )


def _size(cameras: Cameras, matching: int | None) -> str:
    return str(matching or f"more than {cameras.largest}")


def _interval(ratio: Ratio) -> str:
    spread = f" ({ratio.low:.2f}–{ratio.high:.2f})" if ratio.high > ratio.low else ""
    return f"{ratio.value:.2f}{spread}"


def _verdicts(findings: Sequence[Finding]) -> list[Html]:
    rows = (
        (
            "" if i and findings[i - 1].claim == finding.claim else finding.claim,
            MEASURES[finding.measure],
            badge(finding.verdict, finding.holds),
            _interval(finding.ratio),
            f"≤ {finding.limit:g}",
            f"{finding.published:.2f}" if finding.published else "–",
        )
        for i, finding in enumerate(findings)
    )
    rule = (
        "A claim holds if its ratio meets the rule: the optimized flight's figure over the "
        "racetrack's, or the fleet's over the gimbal's. A filter's figure is the target's RMSE. "
        "A verdict is within noise if the interval reaches across the limit."
    )
    columns = "Claim", "Measured by", "Verdict", "Ratio here", "Rule", "In the paper"
    return [table(columns, rows, text_columns=3), note(rule)]


def _figures_table(heads: Sequence[str], columns: Sequence[dict[str, str]]) -> Html:
    """Return columns of cells side by side, with a dash where one lacks a row."""
    rows: dict[str, list[str]] = {}
    for i, column in enumerate(columns):
        for name, cell in column.items():
            rows.setdefault(name, ["–"] * len(columns))[i] = cell
    return table(("", *heads), ((name, *cells) for name, cells in rows.items()))


def _published_cells(result: Published) -> dict[str, str]:
    return {
        "Flight time, s": number(result.time_s),
        "Target: bound at the cue, m": f"{result.target_bound_m:g}",
        f"Target: RMSE, {MEASURES['ekf']}, m": f"{result.target_error_m:g}",
        "USV: bound at the cue, m": f"{result.usv_bound_m:g}",
        **(
            {f"USV: RMSE, {MEASURES['ekf']}, m": f"{usv_m:g}"}
            if (usv_m := result.usv_error_m)
            else {}
        ),
    }


def _cells(trials: Sequence[Trial]) -> dict[str, str]:
    result = figures(trials)
    cells = {"Flight time, s": number(result["time_s"])}
    for name, key in (("Target", "target"), ("USV", "usv")):
        cells[f"{name}: bound at the cue, m"] = number(result["bound_m"][key])
        cells[f"{name}: bound at the truth, m"] = number(result["bound_at_truth_m"][key])
        for kind in FILTERS:
            cells[f"{name}: RMSE, {MEASURES[kind]}, m"] = number(result[kind]["rmse_m"][key])
    for kind in FILTERS:
        median_m = result[kind]["median_target_error_m"]
        cells[f"Target: median error, {MEASURES[kind]}, m"] = number(median_m)
    for kind in FILTERS:
        share = result[kind]["target_coverage_95"]
        cells[f"Target: in the 95% ellipse, {MEASURES[kind]}"] = f"{share:.1%}"
    cells["Runs that never saw a target"] = f"{result['unseen_share']:.2%}"
    cells["Reports delivered"] = f"{result['delivered_share']:.1%}"
    cells["Runs that entered a true zone"] = f"{result['zone_share']:.1%}"
    return cells


def _retasking(study: Retasking) -> list[Html]:
    racetracks = study.trials["racetrack"]
    runs = len(racetracks[0].campaigns["robust"].reports)
    setting = (
        f"One UAV with a fixed camera is retasked at each of {counted(len(racetracks), 'start')}, "
        "drawn evenly over the headings and over the part of the area that is a turn's diameter "
        f"clear of its edge and of the zone. Each flight is flown in {counted(runs, 'run')} from "
        "each start. In equal time, the optimizer may use all the time that the racetrack takes."
    )
    if study.left_out:
        setting += f" Left out, for want of a valid plan: {counted(study.left_out, 'more start')}."
    heads = [*FLIGHTS.values(), "Paper: racetrack", "Paper: optimized"]
    results = [_cells(study.trials[flight]) for flight in FLIGHTS]
    results += map(_published_cells, (published.RACETRACK, published.OPTIMIZED))
    return [
        tag("p", setting),
        _figures_table(heads, results),
        note("The paper's errors are standard deviations, and it gives one flight of each kind."),
        note(
            "A plan flown as made can miss a target that is far off its cue. The error is then the "
            "cue's, and a few such runs set the RMSE, so compare the medians too."
        ),
        grid(figure(charts.error_histogram(study, kind)) for kind in FILTERS),
        note("A run's combined RMSE is over the target and the USV. Dashed lines are the means."),
        tag("h3", "Paths from the start with the median gain, by what is in frame"),
        small_multiples(charts.retasking_maps(study)),
    ]


def _camera(scenario: Scenario, index: int) -> str:
    camera = scenario.camera_of(scenario.uavs[index])
    mount = f"at pan {camera.pan_deg or 0:.3g}° and tilt {camera.tilt_deg or 0:.3g}°"
    if gimbal := camera.gimbal:
        travel = (f"{low:g}° to {high:g}°" for low, high in (gimbal.pan_deg, gimbal.tilt_deg))
        mount = "that pans {} and tilts {}".format(*travel)
    lens = "{:g}° × {:g}°".format(*camera.fov_deg)
    return f"{lens} ({camera.rate_hz:g} Hz, {camera.sigma_mrad:.3g} mrad) {mount}"


def _setting(study: Cameras, runs: int) -> str:
    text = f"The gimbal has a view of {_camera(study.gimbal.scenario, 0)}."
    for fleet in list(study.trials("own_time").values())[-1:]:
        kinds = dict.fromkeys(_camera(fleet.scenario, i) for i in range(len(fleet.scenario.uavs)))
        text += f" The fixed cameras have a view of {', or '.join(kinds)}."
    return (
        f"{text} Each plan is flown in {counted(runs, 'run')}. A fleet matches the gimbal if its "
        "target error is no greater, both by the bound at the cue and by the robust filter's RMSE. "
        "Several targets count by their weights."
    )


def _off_cue(study: Cameras) -> Html:
    gimbal = figures([study.gimbal])
    loss = gimbal["bound_at_truth_m"]["target"] / gimbal["bound_m"]["target"]
    return note(
        "The gimbal follows its plan and does not track what it sees, so a target that is off its "
        f"cue may leave the frame. Here its bound at the truth is {loss:.2f} times that at the "
        "cue; the further that is above 1, the more an RMSE favours the fixed cameras. "
        "A scenario's planner.over_cue makes plans that allow for the cue's spread."
    )


def _cameras(study: Cameras, runs: int, beside_paper: bool) -> list[Html]:
    needed = (
        (name, *(_size(study, study.matching(timing, [kind])) for kind in ERROR_MEASURES))
        for timing, name in TIMINGS.items()
    )
    parts = [
        tag("p", _setting(study, runs)),
        table(("UAVs needed", *(f"By {MEASURES[kind]}" for kind in ERROR_MEASURES)), needed),
        _off_cue(study),
        grid(figure(charts.trend(study, timing, beside_paper)) for timing in TIMINGS),
    ]
    for timing, heading in TIMINGS.items():
        trials = {"Gimbal": study.gimbal} | {
            f"{n} fixed": t for n, t in study.trials(timing).items()
        }
        failures = ((n, why) for n, why in study.fleets[timing].items() if isinstance(why, str))
        parts += [tag("h3", heading), _fleets_table(study, trials)]
        parts += [note(f"{size} fixed: {reason}.") for size, reason in failures]
    if beside_paper:
        heads = ["Gimbal", *(f"{size} fixed" for size in published.FIXED)]
        rows = published.GIMBAL, *published.FIXED.values()
        paper = _figures_table(heads, [_published_cells(row) for row in rows])
        parts += [tag("h3", "In the paper"), paper, note("Its errors are standard deviations.")]
    maps = small_multiples(charts.fleet_maps(study))
    return [*parts, tag("h3", "Paths, by what is in frame"), maps]


def _fleets_table(study: Cameras, trials: dict[str, Trial]) -> Html:
    columns = []
    for trial in trials.values():
        ratios = {
            f"Target: RMSE over the gimbal's, {MEASURES[kind]}": _interval(study.ratio(trial, kind))
            for kind in FILTERS
        }
        columns.append(_cells([trial]) | ratios)
    return _figures_table(list(trials), columns)
