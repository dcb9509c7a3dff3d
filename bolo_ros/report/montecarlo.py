"""The page of `bolo montecarlo`."""

from pathlib import Path
from typing import Any

import numpy as np

from bolo_ros.estimation.health.consistency import nees
from bolo_ros.report.chart import (
    GREY,
    INK,
    Axis,
    Chart,
    Dots,
    Line,
    Mark,
    histogram,
    joined,
    upright,
    xy,
)
from bolo_ros.report.outlines import circle
from bolo_ros.report.page import (
    Html,
    badge,
    counted,
    grid,
    note,
    number,
    section,
    table,
    write_page,
)
from bolo_ros.report.sea_map import sea_map, uav_styles, vessel_colour
from bolo_ros.report.svg import figure
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.campaign import Campaign

FILTERS = {"robust": "the robust filter", "ekf": "the paper's EKF"}
_MOST_DOTS, _MOST_PATHS = 1000, 50
_LIMITS = {"zone": "No-fly zones", "area": "Area", "separation": "Separation"}


def write_campaign_report(path: Path, scenario: Scenario, campaign: Campaign) -> None:
    """Write the statistics of a campaign, its errors beside the bound, and some of its paths."""
    summary = campaign.summary(scenario)
    guidance = "replanning on board" if scenario.guidance.replan else "flying the plan as made"
    lead = (
        f"{counted(summary['runs'], 'run')} of {counted(len(scenario.uavs), 'UAV')}, {guidance}, "
        f"with {FILTERS[scenario.filter.kind]}. {summary['delivered_share']:.1%} of the reports "
        f"were delivered, and {summary['doubted_share']:.1%} of the runs had a doubted estimate. "
        f"On average the survey took {summary['mean_survey_s']:.1f} s and the "
        f"whole flight {summary['mean_flight_s']:.1f} s."
    )
    vessels = (
        section(f"Errors of {name}", grid(map(figure, _vessel_charts(campaign, i, name))))
        for i, name in enumerate(scenario.vessels)
    )
    paths = section("Paths", figure(_paths(scenario, campaign)))
    write_page(path, "Monte Carlo", lead, _accuracy(summary), _limits(summary), *vessels, paths)


def _accuracy(summary: dict[str, Any]) -> Html:
    def row(name: str, own: dict[str, float]) -> tuple[str, ...]:
        bound_m = own["bound_m"]
        sizes = number(own["rmse_m"]), number(bound_m), number(own["rmse_m"] / bound_m)
        return name, *sizes, f"{own['coverage_95']:.1%}", number(own["median_nees"])

    objects = summary["objects"].items()
    rows = [row(name, own) for name, own in objects]
    rows += [
        row(f"{name} minus usv", own["relative"]) for name, own in objects if "relative" in own
    ]
    columns = "Position", "RMSE, m", "Bound, m", "RMSE / bound", "In 95% ellipse", "Median NEES"
    explanation = (
        "The bound is the root of the trace of the posterior Cramér–Rao bound, at the truth, "
        "along the flown paths, with every stated error. NEES is the squared error in units of the "
        "estimate's own covariance; an honest covariance gives a median of 1.39."
    )
    return section("Accuracy", table(columns, rows), note(explanation))


def _limits(summary: dict[str, Any]) -> Html:
    rows = (
        (name, badge(f"{share:.1%}", not share), number(summary["least_margin_m"][key]))
        for key, name in _LIMITS.items()
        for share in [summary["breach_share"][key]]
    )
    events = (f"{n:,} {key.replace('_', ' ')}" for key, n in summary["guidance"].items() if n)
    guidance = (
        f"Guidance in all runs: {', '.join(events) or 'no departures from the plan'}. No UAV was "
        f"more than {summary['largest_tracking_error_m']:.1f} m from its route."
    )
    columns = "Limit", "Runs that broke it", "Least room in any run, m"
    return section("Limits", table(columns, rows), note(guidance))


def _vessel_charts(campaign: Campaign, index: int, name: str) -> list[Chart]:
    errors_m, colour = campaign.errors_m[:, index], vessel_colour(name)
    sizes_m = np.hypot(*errors_m.T)
    rmse_m, bound_m = (np.sqrt(np.mean(m**2)) for m in (sizes_m, campaign.bounds_m[:, index]))
    scatter: list[Mark] = [
        Dots(xy(errors_m[:_MOST_DOTS]), colour, "a run", size=3.5, opacity=0.55),
        Line(circle((0, 0), bound_m), INK, "bound", dashed=True),
    ]
    edges_m = np.linspace(0, max(np.quantile(sizes_m, 0.99), 1.2 * rmse_m, 1.2 * bound_m), 31)
    spread = [
        histogram(sizes_m, edges_m, colour, ""),
        upright(rmse_m, colour, "RMSE", dashed=False),
        upright(bound_m, INK, "bound"),
    ]
    # A chi-square of two degrees of freedom is below -2 ln(1 - p) with probability p.
    claimed = np.linspace(0, 0.999, 100)
    ordered = np.sort(nees(errors_m, campaign.covariances_m2[:, index]))
    held = np.searchsorted(ordered, -2 * np.log1p(-claimed)) / len(ordered)
    coverage = [
        Line([0, 100 + 100j], INK, "honest", width=1.0, dashed=True),
        Line(100 * (claimed + 1j * held), colour, "measured; below is overconfident", width=2.0),
    ]
    share, percent = Axis("runs, %", 0), Axis("ellipse, %", 0, 100)
    return [
        Chart("Estimate minus truth", Axis("east, m"), Axis("north, m"), scatter, equal=True),
        Chart("Size of the error", Axis("error, m", 0, edges_m[-1]), share, spread),
        Chart("Coverage", percent, Axis("truth inside, % of runs", 0, 100), coverage),
    ]


def _paths(scenario: Scenario, campaign: Campaign) -> Chart:
    runs = campaign.tracks_m[: max(_MOST_PATHS // len(scenario.uavs), 1)]
    marks: list[Mark] = [
        Line(joined([run[name] for run in runs]), colour, label, width=1.2, opacity=0.75)
        for name, (colour, label) in uav_styles(scenario).items()
    ]
    marks.append(Dots(xy(campaign.truth_m[: len(runs)]), GREY, "truth in these runs", "plus"))
    title = f"True paths in the first {counted(len(runs), 'run')}, with the zones at the cue"
    return sea_map(scenario, title, marks, (1080, 600))
