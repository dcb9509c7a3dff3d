"""`bolo plan`: plan a mission at the cue."""

import math
from enum import Enum
from typing import TYPE_CHECKING, Annotated

import typer

from bolo_ros.cli.options import Force, Output, ScenarioFile
from bolo_ros.cli.overrides import override
from bolo_ros.cli.progress import progress_bar
from bolo_ros.model.errors import InfeasibleError

if TYPE_CHECKING:
    from bolo_ros.planning.error_budget import ErrorBudget

_PLAN, _PLOT = "plan.csv", "plan.png"


class Method(str, Enum):
    """The planner and its two baselines."""

    bernstein = "bernstein"
    collocation = "collocation"
    racetrack = "racetrack"


def plan(
    scenario_file: ScenarioFile,
    output: Output = None,
    method: Annotated[
        Method, typer.Option(help="Baselines are written out even when they break a limit.")
    ] = Method.bernstein,
    accuracy_m: Annotated[
        float | None, typer.Option(help="Plan the shortest flight whose bound is at most this.")
    ] = None,
    over_cue: Annotated[
        bool, typer.Option("--over-cue", help="Minimize the bound expected over the cue's spread.")
    ] = False,
    frame_margin_deg: Annotated[
        float | None, typer.Option(help="Keep vessels this far inside the frame's edge.")
    ] = None,
    effort: Annotated[float | None, typer.Option(help="Search this many times as long.")] = None,
    time_limit_s: Annotated[
        float | None, typer.Option(help="Then stop, with the best valid plan so far.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same plan.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Processes to use. The plan is the same.")
    ] = None,
    plot: Annotated[bool, typer.Option("--plot", help=f"Also draw the plan in {_PLOT}.")] = False,
    force: Force = False,
) -> None:
    """Plan each UAV's flight at the cue. Options replace the scenario's own settings."""
    from bolo_ros.parallel import Workers, worth_starting

    failure: InfeasibleError | None = None
    # The helpers start first, so that they import while this process does.
    with Workers((workers or worth_starting()) if method is Method.bernstein else 1) as pool:
        from bolo_ros.logs.output import prepare_output, summary_if_infeasible, write_summary
        from bolo_ros.logs.tables import write_plan
        from bolo_ros.planning import planner
        from bolo_ros.planning.feasibility import OutOfReach
        from bolo_ros.scenario.file import load_scenario

        scenario = override(load_scenario(scenario_file), "mission", required_accuracy_m=accuracy_m)
        scenario = override(
            scenario,
            "planner",
            over_cue=over_cue or None,
            frame_margin_deg=frame_margin_deg,
            effort=effort,
            time_limit_s=time_limit_s,
            seed=seed,
        )
        folder = prepare_output(output, "plan", [_PLAN, _PLOT], force)
        with summary_if_infeasible(folder, method=method.value), progress_bar("Planning") as show:

            def progress(fraction: float, cost: float) -> None:
                show(fraction, f", best cost {cost:.4f}" if math.isfinite(cost) else "")

            try:
                result = planner.plan(scenario, method.value, progress, pool)
            except OutOfReach as error:
                result, failure = error.best, error
    write_plan(folder / _PLAN, result.drawn or result.trajectories)
    write_summary(folder, result.summary())
    if plot:
        from bolo_ros.report.plan import plot_plan

        plot_plan(scenario, result.trajectories, folder / _PLOT)
    print(f"{method.value}: cost {result.cost:.4f}, {result.time_s:.1f} s")
    for name, bound in result.bound_m.items():
        line = f"  {name}: bound {bound:.3f} m from {result.sightings[name]} frames"
        relative_m = result.relative_bound_m.get(name)
        print(line if relative_m is None else f"{line}, {relative_m:.3f} m relative to the USV")
    if (share := result.notes.get("margin_share", 1)) < 1:
        print(f"  No flight keeps the whole margins of `guidance`: this plan has {share:.0%}.")
    where = "relative to the USV" if scenario.mission.objective == "relative" else "in the map"
    for target in scenario.targets:
        _print_budget(f"{target.name}, {where}", result.error_budget[target.name])
    print(f"Written to {folder}")
    if failure:
        raise failure
    if result.broken:
        raise InfeasibleError("the plan breaks these limits:\n  " + "\n  ".join(result.broken))


def _print_budget(title: str, budget: "ErrorBudget") -> None:
    print(f"Error budget of {title}: {budget.bound_m:.3f} m")
    print(f"  {'source':<32}{'of variance':>12}{'halved, m':>11}{'without, m':>12}")
    for source, share in budget.shares.items():
        halved_m, without_m = budget.halved_m[source], budget.without_m[source]
        print(f"  {source:<32}{share:>12.1%}{halved_m:>11.3f}{without_m:>12.3f}")
    print(f"  With one more UAV: {budget.with_another_uav_m:.3f} m")
