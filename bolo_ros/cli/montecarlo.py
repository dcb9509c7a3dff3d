"""`bolo montecarlo`: fly many missions without ROS."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bolo_ros.cli.dask_option import Dask
from bolo_ros.cli.options import Filter, Force, NoReplan, Output, ScenarioFile, Seed
from bolo_ros.cli.overrides import override
from bolo_ros.cli.progress import progress_bar

if TYPE_CHECKING:
    from bolo_ros.scenario.scenario import Scenario
    from bolo_ros.simulation.campaign import Campaign

_RUNS, _REPORT = "runs.csv", "report.html"


def montecarlo(
    scenario_file: ScenarioFile,
    runs: Annotated[int, typer.Option(min=1, max=1_000_000, help="Missions to fly.")] = 100,
    output: Output = None,
    seed: Seed = 0,
    no_replan: NoReplan = False,
    kind: Filter = None,
    force: Force = False,
    dask: Dask = None,
) -> None:
    """Fly many missions without ROS, each with its own truth and noise."""
    from bolo_ros.cluster import connect
    from bolo_ros.logs.output import prepare_output, summary_if_infeasible, write_summary
    from bolo_ros.logs.tables import write_table
    from bolo_ros.planning.planner import plan
    from bolo_ros.report.montecarlo import write_campaign_report
    from bolo_ros.scenario.file import load_scenario
    from bolo_ros.simulation.montecarlo import run_campaign

    scenario = override(load_scenario(scenario_file), "filter", kind=kind and kind.value)
    scenario = override(scenario, "guidance", replan=False if no_replan else None)
    with connect(dask) as cluster:
        folder = prepare_output(output, "montecarlo", [_RUNS, _REPORT], force)
        with summary_if_infeasible(folder), progress_bar("Planning") as progress:
            made = plan(scenario, progress=lambda share, _: progress(share))
        with progress_bar("Flying") as progress:
            campaign = run_campaign(scenario, made.trajectories, runs, seed, progress, cluster)
    write_table(folder / _RUNS, run_columns(), run_rows(scenario, campaign))
    settings = {"seed": seed, "replan": scenario.guidance.replan, "filter": scenario.filter.kind}
    summary = {**settings, **campaign.summary(scenario), "plan": made.summary()}
    write_summary(folder, summary)
    write_campaign_report(folder / _REPORT, scenario, campaign)
    _print(summary)
    print(f"Written to {folder}")


def run_columns() -> tuple[str, ...]:
    """Return the header of runs.csv."""
    from bolo_ros.logs.tables import ESTIMATE_COLUMNS

    return "run", *ESTIMATE_COLUMNS, "true_x_m", "true_y_m", "bound_m", "nearest_m", "reports"


def run_rows(scenario: "Scenario", campaign: "Campaign") -> Iterator[tuple[Any, ...]]:
    """Yield a row of runs.csv for each vessel in each run."""
    from bolo_ros.logs.tables import estimate_row

    for run, reports in enumerate(campaign.reports.tolist()):
        for i, name in enumerate(scenario.vessels):
            estimate = estimate_row(name, campaign.means_m[run, i], campaign.covariances_m2[run, i])
            measures = (
                *campaign.truth_m[run, i],
                campaign.bounds_m[run, i],
                campaign.nearest_m[run, i],
            )
            yield run, *estimate, *map(float, measures), reports


def _print(summary: dict[str, Any]) -> None:
    print(f"{summary['runs']} runs, {summary['delivered_share']:.1%} of the reports delivered")
    objects = summary["objects"]
    relative = {
        f"{name} minus usv": o["relative"] for name, o in objects.items() if "relative" in o
    }
    for name, own in (*objects.items(), *relative.items()):
        print(
            f"  {name}: RMSE {own['rmse_m']:.3f} m, bound {own['bound_m']:.3f} m, "
            f"{own['coverage_95']:.1%} within the 95% ellipse"
        )
    print(f"  runs with a doubted estimate: {summary['doubted_share']:.1%}")
    shares = ", ".join(f"{limit} {share:.1%}" for limit, share in summary["breach_share"].items())
    print(f"  runs that broke a limit: {shares}")
