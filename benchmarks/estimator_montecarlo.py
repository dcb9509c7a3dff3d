"""The fused estimate against the bound, in an ideal world and in worse ones, without replanning.

    python benchmarks/estimator_montecarlo.py [SCENARIO ...] [--runs 1000] [--case NAME ...]

Each row is what `bolo montecarlo --no-replan` gives for the changed scenario. A cell lists the
targets and then the USV.
"""

import argparse
from pathlib import Path

from bolo_ros.planning.planner import plan
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.montecarlo import run_campaign

SCENARIOS = sorted((Path(__file__).resolve().parents[1] / "config" / "scenarios").glob("*.yaml"))
CASES = ("ideal", "outliers", "wandering", "navigation", "ideal-ekf", "navigation-ekf")
OUTLIER_SHARE, PROCESS_NOISE_M2PS = 0.05, 0.49
NAVIGATION = {"drift_m2ps": 0.1, "heading_sigma_mrad": 10.0, "mount_sigma_mrad": 5.0}


def changed(scenario: Scenario, case: str) -> Scenario:
    """Return the scenario of a case."""
    keys = scenario.model_dump()
    world, _, kind = case.partition("-")
    keys["guidance"]["replan"], keys["filter"]["kind"] = False, kind or "robust"
    if world == "outliers":
        for camera in keys["cameras"].values():
            camera["outlier_share"] = OUTLIER_SHARE
    elif world == "wandering":
        for vessel in (*keys["targets"], keys["usv"]):
            vessel["process_noise_m2ps"] = PROCESS_NOISE_M2PS
    elif world == "navigation":
        keys["navigation"] = NAVIGATION
    return Scenario.model_validate(keys)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path, default=SCENARIOS)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--case", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    print("| Scenario | Case | RMSE, m | RMSE / bound | In 95% ellipse, % | Relative to USV, % |")
    print("| --- | --- | --- | --- | --- | --- |")
    for path in options.scenarios:
        for case in options.case:
            scenario = changed(load_scenario(path), case)
            campaign = run_campaign(
                scenario, plan(scenario).trajectories, options.runs, options.seed
            )
            objects = campaign.summary(scenario)["objects"].values()
            cells = (
                [f"{own['rmse_m']:.2f}" for own in objects],
                [f"{own['rmse_m'] / own['bound_m']:.2f}" for own in objects],
                [f"{100 * own['coverage_95']:.1f}" for own in objects],
                [f"{100 * own['relative']['coverage_95']:.1f}" for own in list(objects)[:-1]],
            )
            print(f"| {path.stem} | {case} | {' | '.join(map(', '.join, cells))} |", flush=True)


if __name__ == "__main__":
    main()
