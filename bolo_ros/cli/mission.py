"""`bolo mission`: fly a mission on the ROS 2 nodes, and record it."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from bolo_ros.cli.options import Filter, Force, NoReplan, Output, ScenarioFile, Seed


def mission(
    scenario_file: ScenarioFile,
    output: Output = None,
    backend: Annotated[
        str, typer.Option(metavar="sim|jsbsim", help="Kinematic vehicles, or JSBSim over MAVLink.")
    ] = "sim",
    seed: Seed = 0,
    speed: Annotated[
        float, typer.Option(help="Simulated seconds per second. 0: as fast as the nodes keep up.")
    ] = 0.0,
    no_replan: NoReplan = False,
    kind: Filter = None,
    params: Annotated[
        Path | None, typer.Option(metavar="YAML", help="A parameter file, as from bolo tune.")
    ] = None,
    force: Force = False,
) -> None:
    """Fly the mission on the ROS 2 nodes, and record it."""
    from bolo_ros.bringup import supervisor
    from bolo_ros.bringup.arguments import MissionArguments
    from bolo_ros.logs.output import SUMMARY, write_summary

    run = MissionArguments.parse(
        {
            "scenario": scenario_file,
            "output": output,
            "force": force,
            "backend": backend,
            "seed": seed,
            "speed": speed,
            "replan": False if no_replan else None,
            "filter": kind and kind.value,
            "params_file": params,
        }
    )
    supervisor.executables_folder()
    with ExitStack() as cleanup:
        processes, environment, folder, _ = run.prepare(cleanup)
        print(f"Flying in ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}", flush=True)
        ending = supervisor.run(processes, environment)
    assert folder
    written = folder / SUMMARY
    summary = json.loads(written.read_text("utf-8")) if written.exists() else {}
    if ending.status and summary.get("status") not in ("infeasible", "failed"):
        summary |= {"status": "stopped", "failure": ending.cause}
    write_summary(folder, {**summary, "seed": seed})
    _print(summary)
    print(f"Written to {folder}")
    if ending.status:
        print(f"bolo: {summary['failure']}", file=sys.stderr)
        raise typer.Exit(ending.status)


def _print(summary: dict[str, Any]) -> None:
    if not summary.get("reported"):
        return
    missing = f" Missing: {', '.join(summary['missing'])}." if summary["missing"] else ""
    print(f"Fused {', '.join(summary['reported'])} at {summary['t_s']:.1f} s.{missing}")
    for name, own in summary["objects"].items():
        (x_m, y_m), ((var_x, _), (_, var_y)) = own["position_m"], own["covariance_m2"]
        error = f", {own['error_m']:.2f} m from the truth" if "error_m" in own else ""
        print(f"  {name}: ({x_m:.2f}, {y_m:.2f}) m +- {(var_x + var_y) ** 0.5:.2f} m{error}")
    for warning in summary["warnings"]:
        print(f"bolo: warning: {warning}", file=sys.stderr)
