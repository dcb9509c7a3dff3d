"""`bolo study`: rerun the paper's case studies, or compare cameras in your own scenario."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bolo_ros.cli.dask_option import Dask
from bolo_ros.cli.montecarlo import run_columns, run_rows
from bolo_ros.cli.options import Force, Output, Seed
from bolo_ros.cli.progress import progress_bar
from bolo_ros.model.errors import InputError

if TYPE_CHECKING:
    from bolo_ros.study.study import Study

_RUNS, _REPORT = "runs.csv", "report.html"
_STARTS, _MAX_UAVS = 30, 10


def study(
    scenario_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="Your scenario, in place of the paper's."),
    ] = None,
    output: Output = None,
    runs: Annotated[
        int,
        typer.Option(
            min=10, max=100_000, help="Missions per fleet. A tenth as many fly from each start."
        ),
    ] = 1000,
    starts: Annotated[
        int | None,
        typer.Option(min=2, max=1000, help=f"Random starts in study 1. Default: {_STARTS}."),
    ] = None,
    max_uavs: Annotated[
        int | None,
        typer.Option(min=1, max=50, help=f"Largest fleet for SCENARIO. Default: {_MAX_UAVS}."),
    ] = None,
    seed: Seed = 0,
    force: Force = False,
    dask: Dask = None,
) -> None:
    """Rerun the paper's case studies, or find how many fixed cameras match a gimbal in SCENARIO."""
    from bolo_ros.cluster import connect
    from bolo_ros.logs.output import prepare_output, summary_if_infeasible, write_summary
    from bolo_ros.logs.tables import write_table
    from bolo_ros.report.study import write_study_report
    from bolo_ros.scenario.file import load_scenario
    from bolo_ros.study.study import study_paper, study_scenario

    if scenario_file and starts:
        raise InputError("--starts: belongs to the paper's study 1, which takes no SCENARIO")
    if max_uavs and not scenario_file:
        raise InputError("--max-uavs: needs a SCENARIO; the paper's fleets have one to five UAVs")
    scenario = load_scenario(scenario_file) if scenario_file else None
    with connect(dask) as cluster:
        folder = prepare_output(output, "study", [_RUNS, _REPORT], force)
        with summary_if_infeasible(folder), progress_bar("Studying") as progress:
            if scenario:
                largest = max_uavs or _MAX_UAVS
                result = study_scenario(scenario, runs, largest, seed, progress, cluster)
            else:
                result = study_paper(runs, starts or _STARTS, seed, progress, cluster)
    write_summary(folder, result.summary())
    columns = "study", "flight", "start", "filter", *run_columns()
    write_table(folder / _RUNS, columns, _rows(result))
    write_study_report(folder / _REPORT, result)
    _print(result)
    if result.realistic:
        print("\nWith a cheap autopilot's pose errors, relative to the USV:")
        _print(result.realistic)
    print(f"Written to {folder}")


def _rows(result: "Study") -> Iterator[tuple[Any, ...]]:
    for name, flight, start, trial in result.trials():
        for kind, campaign in trial.campaigns.items():
            for row in run_rows(trial.scenario, campaign):
                yield name, flight, start, kind, *row


def _print(result: "Study") -> None:
    from bolo_ros.report.study import MEASURES, answer

    claim = ""
    for finding in result.findings():
        if finding.claim != claim:
            print(claim := finding.claim)
        print(f"  {MEASURES[finding.measure]}: {finding.verdict} (ratio {finding.ratio.value:.2f})")
    print(answer(result.cameras))
