"""`bolo mission`: fly a mission on the ROS 2 nodes, and record it."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from bolo_ros.cli.options import Filter, Force, NoReplan, Output, ScenarioFile, Seed, Strict
from bolo_ros.cli.plan import Method


def mission(
    scenario_file: ScenarioFile,
    output: Output = None,
    backend: Annotated[
        str,
        typer.Option(
            metavar="sim|jsbsim|arduplane",
            help="Kinematic vehicles or, over MAVLink, JSBSim or ArduPlane's simulator.",
        ),
    ] = "sim",
    autopilot: Annotated[
        Path | None, typer.Option(metavar="BINARY", help="Your build of ArduPlane's simulator.")
    ] = None,
    gps_off: Annotated[
        bool, typer.Option("--gps-off", help="Turn ArduPlane's GPS off at mission time 0.")
    ] = False,
    unknown_wind: Annotated[
        float, typer.Option(metavar="M/S", help="A wind that ArduPlane meets from mission time 0.")
    ] = 0.0,
    method: Annotated[Method, typer.Option(help="How the launch plan is made.")] = Method.bernstein,
    seed: Seed = 0,
    speed: Annotated[
        float, typer.Option(help="Simulated seconds per second. 0: as fast as the nodes keep up.")
    ] = 0.0,
    no_replan: NoReplan = False,
    kind: Filter = None,
    params: Annotated[
        Path | None, typer.Option(metavar="YAML", help="A parameter file, as from bolo tune.")
    ] = None,
    strict: Strict = False,
    force: Force = False,
) -> None:
    """Fly the mission on the ROS 2 nodes, and record it."""
    from bolo_ros.bringup import outcome, supervisor
    from bolo_ros.bringup.arguments import MissionArguments
    from bolo_ros.logs.output import write_summary

    run = MissionArguments.parse(
        {
            "scenario": scenario_file,
            "output": output,
            "force": force,
            "backend": backend,
            "autopilot": autopilot,
            "gps_off": gps_off,
            "unknown_wind_mps": unknown_wind,
            "method": method.value,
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
    summary = outcome.read_summary(folder)
    failure = outcome.failure_of(summary, ending.cause)
    if failure and summary.get("status") not in ("infeasible", "failed"):
        summary |= {"status": "stopped", "failure": failure}
    write_summary(folder, {**summary, "seed": seed})
    _print(summary)
    print(f"Written to {folder}", flush=True)
    warnings = (f"warning: {warning}" for warning in summary.get("warnings", ()))
    for line in filter(None, (*warnings, *outcome.objections(summary), failure)):
        print(f"bolo: {line}", file=sys.stderr)
    if failure or (strict and outcome.objections(summary, strict)):
        raise typer.Exit(ending.status or 1)


def _print(summary: dict[str, Any]) -> None:
    from bolo_ros.scenario.scenario import USV

    if summary.get("reported") or summary.get("empty"):
        lacking = {"Missing": summary["missing"], "Saw nothing": summary["empty"]}
        others = "".join(f" {why}: {', '.join(uavs)}." for why, uavs in lacking.items() if uavs)
        fused = ", ".join(summary["reported"]) or "no bearing"
        print(f"Fused {fused} at {summary['t_s']:.1f} s.{others}")
        for name, own in summary["objects"].items():
            used, read = (sum(n[key] for n in own["bearings"].values()) for key in ("used", "read"))
            verdict = "trusted" if own["trusted"] else "NOT TRUSTED"
            print(f"  {name}: {_place(own)}; used {used:,} of {read:,} bearings; {verdict}")
            if name != USV:
                print(f"    from the USV: {_place(own, 'relative_')}")
    for note in summary.get("notes", ()):
        print(note)
    for breach in summary.get("breaches", ()):
        print(f"BREACH: {breach['text']}")


def _place(own: dict[str, Any], kind: str = "") -> str:
    (x_m, y_m), ((var_x, _), (_, var_y)) = own[f"{kind}position_m"], own[f"{kind}covariance_m2"]
    error = f", {own[f'{kind}error_m']:.2f} m from the truth" if f"{kind}error_m" in own else ""
    return f"({x_m:.2f}, {y_m:.2f}) m +- {(var_x + var_y) ** 0.5:.2f} m{error}"
