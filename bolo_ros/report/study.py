"""The page of `bolo study`: verdicts, and the words that go with the tables and charts."""

from pathlib import Path

from bolo_ros.report import study_charts as charts
from bolo_ros.report.page import (
    Html,
    badge,
    counted,
    grid,
    note,
    section,
    table,
    tag,
    write_page,
)
from bolo_ros.report.study_charts import FLIGHTS, MEASURES, TIMINGS
from bolo_ros.report.study_tables import (
    figures_table,
    fleets_table,
    interval,
    published_cells,
    trial_cells,
)
from bolo_ros.report.svg import figure, small_multiples
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.study import published
from bolo_ros.study.cameras import Cameras
from bolo_ros.study.retasking import Retasking
from bolo_ros.study.study import Study
from bolo_ros.study.trial import ERROR_MEASURES, FILTERS, Trial, figures

_AS_MADE = (
    "Each path is planned at the cue and flown as made, in worlds whose truth is drawn from the "
    "cue. Both filters fly in the same worlds, and each one's estimate points the gimbal and leads "
    "the UAV home. The bound is the root of the trace of the posterior Cramér–Rao bound (PCRLB): "
    "at the cue it is what the planner minimizes, and at the truth it is what an RMSE can reach. "
    "Intervals hold 95% of bootstrap resamples."
)
_GEOMETRY = (
    "The paper gives no positions, heights, cue errors or field of view, so its metres cannot be "
    "compared with ours; ratios and trends can. It also lists process noise for vessels that lie "
    "still, which is 0 here for both filters."
)
_RULE = (
    "A claim holds if its ratio meets the rule: the optimized flight's figure over the "
    "racetrack's, or the fleet's over the gimbal's. A filter's figure is the target's RMSE. "
    "A verdict is within noise if the interval reaches across the limit."
)
_INDEPENDENT = (
    "The errors are independent between UAVs, so a fleet averages them. One that all UAVs share, "
    "such as a wrong wind, would leave a fleet less of that gain. The gimbal's own angles are as "
    "exact as a fixed mount's."
)


def write_study_report(path: Path, study: Study) -> None:
    """Write the paper's two case studies, or the second alone for another scenario."""
    method = note(f"{_AS_MADE} The seed is {study.seed}.")
    if not study.retasking:
        title = "How many fixed cameras match one gimbal?"
        fleets = section("Fleets", *_cameras(study.cameras, study.runs, beside_paper=False))
        write_page(path, title, answer(study.cameras), method, fleets)
        return
    verdicts = [section("Do its claims hold with exact poses?", *_verdicts(study), note(_RULE))]
    details = _case_studies(study, "exact poses", beside_paper=True)
    if realistic := study.realistic:
        setting = tag("p", _pose_errors(realistic.cameras.gimbal.scenario))
        heading = "Do they hold with realistic pose errors?"
        verdicts.append(section(heading, setting, *_verdicts(realistic), note(_INDEPENDENT)))
        details += _case_studies(realistic, "realistic pose errors", beside_paper=False)
    lead = f"The paper is {published.CITATION}. {_GEOMETRY}"
    write_page(path, "The paper's case studies, flown again", lead, method, *verdicts, *details)


def answer(cameras: Cameras) -> str:
    """Return in words how many fixed-camera UAVs match the gimbal."""
    equal, own = (_size(cameras, cameras.matching(timing)) for timing in ("equal_time", "own_time"))
    return (
        f"Fixed-camera UAVs needed to match one gimbal: {equal} within the gimbal's flight time "
        f"of {cameras.gimbal.plan.time_s:.1f} s, and {own} if each fleet chooses its own."
    )


def _size(cameras: Cameras, matching: int | None) -> str:
    return str(matching or f"more than {cameras.largest}")


def _pose_errors(scenario: Scenario) -> str:
    sizes = ", ".join(f"{key} {value:g}" for key, value in scenario.navigation if value)
    return (
        f"Each UAV has the errors of a cheap autopilot without GPS: {sizes}. The plans and the "
        "robust filter know these sizes; the paper's EKF takes every pose as exact. An error is "
        "that of the target's position minus the USV's. A second of flight costs "
        f"{scenario.mission.time_weight:g} m², and the radio reaches "
        f"{scenario.usv.comm_range_m:g} m."
    )


def _verdicts(study: Study) -> list[Html]:
    findings = study.findings()
    width = 6 if any(finding.published for finding in findings) else 5
    rows = (
        (
            "" if i and findings[i - 1].claim == finding.claim else finding.claim,
            MEASURES[finding.measure],
            badge(finding.verdict, finding.holds),
            interval(finding.ratio),
            f"≤ {finding.limit:g}",
            f"{finding.published:.2f}" if finding.published else "–",
        )[:width]
        for i, finding in enumerate(findings)
    )
    columns = "Claim", "Measured by", "Verdict", "Ratio here", "Rule", "In the paper"
    return [table(columns[:width], rows, text_columns=3), tag("p", answer(study.cameras))]


def _case_studies(study: Study, poses: str, beside_paper: bool) -> list[Html]:
    assert study.retasking
    return [
        section(
            f"Study 1, {poses}: optimized against racetrack",
            *_retasking(study.retasking, beside_paper),
        ),
        section(
            f"Study 2, {poses}: fixed cameras against a gimbal",
            *_cameras(study.cameras, study.runs, beside_paper),
        ),
    ]


def _retasking(study: Retasking, beside_paper: bool) -> list[Html]:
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
    columns = {name: trial_cells(study.trials[flight]) for flight, name in FLIGHTS.items()}
    notes, combined = [], ""
    if beside_paper:
        columns["Paper: racetrack"] = published_cells(published.RACETRACK)
        columns["Paper: optimized"] = published_cells(published.OPTIMIZED)
        notes = [
            "The paper's errors are standard deviations, and it gives one flight of each kind."
        ]
        combined = "A run's combined RMSE is over the target and the USV. "
    return [
        tag("p", setting),
        figures_table(columns),
        *map(note, notes),
        note(
            "A plan flown as made can miss a target that is far off its cue. The error is then the "
            "cue's, and a few such runs set the RMSE, so compare the medians too."
        ),
        grid(figure(charts.error_histogram(study, kind)) for kind in FILTERS),
        note(f"{combined}Dashed lines are the means."),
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
    frame = "relative to the USV" if study.gimbal.is_relative else "in the map"
    return (
        f"{text} Each plan is flown in {counted(runs, 'run')}. A fleet matches the gimbal if its "
        f"target error {frame} is no greater, both by the bound at the cue and by the robust "
        "filter's RMSE. Several targets count by their weights."
    )


def _off_cue(study: Cameras) -> Html:
    def loss(trial: Trial) -> str:
        result, key = figures([trial]), "relative" if trial.is_relative else "target"
        return f"{result['bound_at_truth_m'][key] / result['bound_m'][key]:.2f}"

    fixed = "".join(
        f", and {loss(fleet)} times for {counted(size, 'fixed camera')}"
        for size, fleet in list(study.trials("own_time").items())[-1:]
    )
    return note(
        "In flight the gimbal points at the current estimate of the vessel that its plan has in "
        "frame; with two in one frame it follows their mean, and may lose one at the edge. A fixed "
        "camera may lose any vessel that is off its cue. The "
        f"bound at the truth is {loss(study.gimbal)} times that at the cue for the gimbal{fixed}. "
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
        parts += [tag("h3", heading), fleets_table(study, trials)]
        parts += [note(f"{size} fixed: {reason}.") for size, reason in failures]
    if beside_paper:
        rows = {"Gimbal": published.GIMBAL} | {f"{n} fixed": r for n, r in published.FIXED.items()}
        paper = figures_table({head: published_cells(row) for head, row in rows.items()})
        parts += [tag("h3", "In the paper"), paper, note("Its errors are standard deviations.")]
    maps = small_multiples(charts.fleet_maps(study))
    return [*parts, tag("h3", "Paths, by what is in frame"), maps]
