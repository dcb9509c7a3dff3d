"""`bolo study`: rerun the paper's case studies, or compare cameras in your own scenario."""

from pathlib import Path
from typing import Annotated

import typer

from bolo_ros.cli.options import Force, Output, Seed
from bolo_ros.cli.progress import progress_bar
from bolo_ros.model.errors import InputError

_REPORT = "report.html"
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
) -> None:
    """Rerun the paper's case studies, or find how many fixed cameras match a gimbal in SCENARIO."""
    from bolo_ros.logs.output import prepare_output, summary_if_infeasible, write_summary
    from bolo_ros.report.study import MEASURES, answer, write_study_report
    from bolo_ros.scenario.file import load_scenario
    from bolo_ros.study.study import study_paper, study_scenario

    if scenario_file and starts:
        raise InputError("--starts: belongs to the paper's study 1, which takes no SCENARIO")
    if max_uavs and not scenario_file:
        raise InputError("--max-uavs: needs a SCENARIO; the paper's fleets have one to five UAVs")
    scenario = load_scenario(scenario_file) if scenario_file else None
    folder = prepare_output(output, "study", [_REPORT], force)
    with summary_if_infeasible(folder), progress_bar("Studying") as progress:
        if scenario:
            result = study_scenario(scenario, runs, max_uavs or _MAX_UAVS, seed, progress)
        else:
            result = study_paper(runs, starts or _STARTS, seed, progress)
    write_summary(folder, result.summary())
    write_study_report(folder / _REPORT, result)
    claim = ""
    for finding in result.findings():
        if finding.claim != claim:
            print(claim := finding.claim)
        print(f"  {MEASURES[finding.measure]}: {finding.verdict} (ratio {finding.ratio.value:.2f})")
    print(answer(result.cameras))
    print(f"Written to {folder}")
