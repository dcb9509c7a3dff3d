"""Drawing a plan: by UAV, or by what the camera has in frame."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Complex, Mask
from bolo_ros.model.camera import bearing, frame_times, in_frame
from bolo_ros.model.information import cued_courses_m
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.report.chart import BLUE, GREY, PURPLE, RED, Chart, Dots, Line, Mark, joined
from bolo_ros.report.page import counted
from bolo_ros.report.sea_map import arrowhead, sea_map, uav_styles
from bolo_ros.scenario.scenario import Scenario, Uav

_RATE_HZ = 10.0
#: By whether a target is in frame, plus twice whether the USV is. The colours are the paper's.
_IN_FRAME = ((GREY, "nothing in frame"), (RED, "target"), (BLUE, "USV"), (PURPLE, "both"))


def plot_plan(scenario: Scenario, trajectories: Mapping[str, Trajectory], path: Path) -> None:
    """Draw each UAV's path into a picture, with a dot for each frame that holds a vessel."""
    from bolo_ros.report.png import save_chart

    marks: list[Mark] = []
    for uav, (colour, label) in zip(scenario.uavs, uav_styles(scenario).values(), strict=True):
        trajectory = trajectories[uav.name]
        track = _track(trajectory.sample_evenly(_RATE_HZ))
        frames = trajectory.sample(
            frame_times(scenario.camera_of(uav).rate_hz, 0, trajectory.end_s)
        )
        useful = _track(frames)[_in_frame(scenario, uav, frames).any(axis=1)]
        marks += [Line(track, colour, label), Dots(useful, colour, size=5.5)]
        marks.append(Line(_arrowhead(trajectory), colour, fill=1.0))
    marks.append(Dots([], GREY, "frame with a vessel", size=5.5))
    end_s = max(trajectory.end_s for trajectory in trajectories.values())
    marks += _courses(scenario, end_s)
    title = f"Plan at the cue: {counted(len(scenario.uavs), 'UAV')}, {end_s:.1f} s"
    save_chart(sea_map(scenario, title, marks), path)


def view_map(
    scenario: Scenario, trajectories: Mapping[str, Trajectory], title: str, size: tuple[int, int]
) -> Chart:
    """Return a map of the paths, coloured by which vessels would be in frame at their cues."""
    pieces: list[list[Complex]] = [[] for _ in _IN_FRAME]
    for uav in scenario.uavs:
        states = trajectories[uav.name].sample_evenly(_RATE_HZ)
        seen, track = _in_frame(scenario, uav, states), _track(states)
        kinds = seen[:, :-1].any(axis=1) + 2 * seen[:, -1]
        starts = np.flatnonzero(np.diff(kinds, prepend=-1))
        for start, end in zip(starts, [*starts[1:], len(kinds)], strict=True):
            pieces[kinds[start]].append(track[start : end + 1])
    lines = [
        Line(joined(own), colour, label, width=2.2)
        for own, (colour, label) in zip(pieces, _IN_FRAME, strict=True)
    ]
    arrows = [Line(_arrowhead(each), GREY, fill=1.0) for each in trajectories.values()]
    return sea_map(scenario, title, [*lines, *arrows], size)


def _courses(scenario: Scenario, end_s: float) -> list[Mark]:
    """Return each moving vessel's cued course, and its zone or range when the last UAV ends."""
    radii_m = [*(target.no_fly_radius_m for target in scenario.targets), scenario.usv.comm_range_m]
    circle, pieces = np.exp(2j * np.pi * np.linspace(0, 1, 65)), []
    for prior, radius_m in zip(scenario.priors, radii_m, strict=True):
        if any(prior.velocity_mps):
            first, last = complex(*prior.position_m), complex(*prior.position_at(end_s))
            pieces += [np.array([first, last]), last + radius_m * circle]
    return [Line(joined(pieces), GREY, "cued course, to the end", width=1.0)] if pieces else []


def _track(states: State) -> Complex:
    return states.x_m + 1j * states.y_m


def _arrowhead(trajectory: Trajectory) -> Complex:
    """Return an arrowhead at the start, which shows the way round."""
    size_m = 0.008 * trajectory.speed_mps * (trajectory.end_s - trajectory.start_s)
    return arrowhead(complex(*trajectory.start_m[:2]), trajectory.start_yaw_rad, size_m)


def _in_frame(scenario: Scenario, uav: Uav, states: State) -> Mask:
    """Return, by state and vessel, whether the cue is in frame."""
    column, courses_m = states.at(np.s_[:, None]), cued_courses_m(scenario.priors, states.t_s)
    angles = bearing(column.axes(), column.offset_to(courses_m[..., 0], courses_m[..., 1]))
    return in_frame(*angles, scenario.camera_of(uav).half_fov_rad)
