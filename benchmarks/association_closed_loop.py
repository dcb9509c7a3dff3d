"""Missions flown with a real detector, and with a bystander that the cue does not know of.

    python benchmarks/association_closed_loop.py [SCENARIO ...] [--runs 200]

The detector names nothing, finds 80% within 600 m, and invents one detection a frame. The bystander
keeps the cued velocity, and starts 300 m from the cue, in one of eight directions.
"""

import argparse
import time

import numpy as np
from planner_scenarios import shipped

from bolo_ros.planning.planner import plan
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.camera import Bystanders
from bolo_ros.simulation.campaign import Campaign
from bolo_ros.simulation.montecarlo import run_campaign

DETECTOR = {
    "names_objects": False,
    "detection_share": 0.8,
    "detection_range_m": 600,
    "false_per_frame": 1,
}
DIRECTIONS, APART_M = 8, 300.0


def world(name: str, direction: int) -> Scenario:
    """Return a shipped scenario with that detector and a bystander."""
    keys = shipped(name).model_dump()
    keys["cameras"] = {name: camera | DETECTOR for name, camera in keys["cameras"].items()}
    target, angle = keys["targets"][0], 2 * np.pi * direction / DIRECTIONS
    place_m = target["position_m"] + APART_M * np.array([np.cos(angle), np.sin(angle)])
    keys["bystanders"] = [{"position_m": place_m.tolist(), "velocity_mps": target["velocity_mps"]}]
    return Scenario.model_validate(keys)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["adrift", "under_way"])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print(
        "| Scenario | Runs | In a zone | Delivered | In the ellipse | Doubted "
        "| Misnamed and trusted "
        "| Relative RMSE, m | Its bound, m | Wall, s |\n" + "| --- " * 10 + "|"
    )
    for name in options.scenarios:
        began_s, parts, misnamed = time.perf_counter(), [], 0
        flights = plan(world(name, 0), workers=options.workers).trajectories
        for direction in range(DIRECTIONS):
            scenario, seed = world(name, direction), options.seed * DIRECTIONS + direction
            runs = options.runs // DIRECTIONS
            parts.append(
                flown := run_campaign(scenario, flights, runs, seed, workers=options.workers)
            )
            other_m = np.array(
                [Bystanders(scenario, 0).positions_m(t_s)[0] for t_s in flown.survey_s]
            )
            offsets_m = flown.means_m[:, 0] - [other_m, flown.truth_m[:, 0]]
            to_other_m, to_target_m = np.linalg.norm(offsets_m, axis=-1)
            misnamed += np.sum((to_other_m < to_target_m) & ~flown.doubted[:, 0])
        summary = Campaign.joined(parts).summary(scenario)
        target = summary["objects"][scenario.targets[0].name]
        shares = (
            *(summary["breach_share"]["zone"], summary["delivered_share"]),
            *(target["coverage_95"], target["doubted_share"], misnamed / summary["runs"]),
        )
        cells = [
            *(name, str(summary["runs"]), *(f"{share:.1%}" for share in shares)),
            *(f"{target['relative'][key]:.2f}" for key in ("rmse_m", "bound_m")),
            f"{time.perf_counter() - began_s:.0f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
