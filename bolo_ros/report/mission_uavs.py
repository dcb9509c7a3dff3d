"""The tables of a mission's page that have a row for each UAV."""

from collections.abc import Iterator

from bolo_ros.model.pose_errors import KINDS
from bolo_ros.report.breaches import least_clearance_m
from bolo_ros.report.mission_log import MissionLog, UavLog
from bolo_ros.report.page import Html, badge, note, number, section, table

ERROR_UNITS = {kind.name: kind.unit for kind in KINDS}
#: The units that suit a small error, and how many of them make one SI unit.
_SMALL_UNITS = {"rad": ("mrad", 1000.0), "s": ("ms", 1000.0)}


def reports(log: MissionLog) -> Html:
    """Return what became of each UAV's report, and how near it came to a zone."""
    reports_s, used = (log.fused[-1].reports_s, log.fused[-1].used) if log.fused else ({}, {})
    rows = []
    for name, own in log.uavs.items():
        state = "missing" if name not in reports_s else "fused" if used.get(name, 1) else "empty"
        times_s = reports_s.get(name, own.survey_end_s), own.delivered_s, own.times_s[-1]
        seconds = ("–" if t_s is None else f"{t_s:.1f}" for t_s in times_s)
        counts = len(own.frames_s), sum(map(len, own.frames)), used.get(name)
        clearance_m = least_clearance_m(
            log.scenario, log.scenario.uav(name), own.track, "no_fly_zone"
        )
        clearance = number(clearance_m) if clearance_m >= 0 else badge(number(clearance_m), False)
        numbers = ("–" if count is None else f"{count:,}" for count in counts)
        rows.append((name, badge(state, state == "fused"), *seconds, *numbers, clearance))
    columns = (
        *("UAV", "Report", "Survey ended, s", "Delivered, s", "Last pose, s"),
        *("Frames", "Bearings", "Used", "Least clearance from a zone, m"),
    )
    return section("Reports", table(columns, rows, text_columns=2))


def learnt(log: MissionLog) -> list[Html]:
    """Return a section on each UAV's airframe and pose errors, if any UAV told of them."""
    rows = [(name, *row) for name, own in log.uavs.items() for row in _learnt_rows(own)]
    cells = table(("UAV", "Quantity", "Estimate", "Standard deviation"), rows, text_columns=2)
    about = note(
        "Guidance learns how the airframe turns. The filter estimates each pose error that the "
        "scenario states, as believed minus true; these are its last values."
    )
    return [section("What the UAVs learnt", cells, about)] if rows else []


def _learnt_rows(own: UavLog) -> Iterator[tuple[str, str, str]]:
    if status := own.status:
        yield "turn gain", f"{status.turn_gain:.3f}", f"{status.turn_gain_sigma:.3f}"
        yield "roll lag, s", f"{status.roll_lag_s:.3f}", f"{status.roll_lag_sigma_s:.3f}"
    for name, (mean, sigma) in own.last_estimate.errors.items():
        unit, scale = _SMALL_UNITS.get(ERROR_UNITS[name], (ERROR_UNITS[name], 1.0))
        means, sigmas = (", ".join(f"{x:.2f}" for x in scale * each) for each in (mean, sigma))
        yield f"{name} error, {unit}", means, sigmas
