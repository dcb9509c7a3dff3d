"""How often `bolo replay` doubts a sound log, trusts a wrong answer, or names a wrong cause.

    python benchmarks/verdict.py FAMILY [--runs 10] [--first-seed 0] [--only NAME ...] [--verbose]

`drone` draws a consumer drone's five kinds of flight in turn. `fleet` draws one to three UAVs and
vessels, and one run in three has a cheap autopilot's errors, stated. `sea` draws the boats of
`--tracks FOLDER`, with their motion stated, or with `straight` in its place. Each mend that is
offered is followed. Wrong means trusted, and yet beyond twice the 95% ellipse.
"""

import argparse
import csv
import json
import math
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from typer.testing import CliRunner

from bolo_ros.cli.main import app
from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "referees"))
import drone_logs
import mistaken_logs
import sea_referee

COLUMNS = (
    "Doubted",
    "Wrong",
    "Of those, unchecked",
    "Right cause",
    "Wrong cause",
    "Wrong once mended",
)
#: Pose errors that the filter is not told of, and the words of the causes that are then true.
UNSTATED = {
    "attitude": ({"attitude_sigma_mrad": 10}, ()),
    "drift": ({"drift_m2ps": 1}, ("velocity error",)),
    "every_error": (mistaken_logs.FIELD, ("mount", "heading", "height", "stamped", "velocity e")),
}


class Drawn(NamedTuple):
    """A command, the errors of a summary's objects by name, and words of the true causes."""

    command: list[str]
    errors_m: Callable[[dict[str, Any]], dict[str, Any]]
    causes: Sequence[str | None]


def drone(name: str, seed: int, _: Path) -> Drawn:
    """Write a drone log with this mistake."""
    flight, marks = drone_logs.FLIGHTS[seed % 5], 3 if name == "slope" else 1 + 2 * (seed % 2)
    log = drone_logs.draw([seed, *name.encode()], flight, marks, slope_m=30 * (name == "slope"))
    spoil, words = drone_logs.MISTAKES.get(name, (None, "height" if name == "slope" else None))
    if spoil:
        spoil(log, np.random.default_rng(seed))
    drone_logs.write(log, Path())
    truths = {f"mark{index}": truth for index, truth in enumerate(log.truth)}
    return Drawn(
        drone_logs.COMMAND.split(),
        lambda objects: {n: drone_logs.error_m(objects[n], m) for n, m in truths.items()},
        [words],
    )


def fleet(name: str, seed: int, _: Path) -> Drawn:
    """Write a bearing log with this mistake, of random size, in one UAV's rows or in all."""
    random = np.random.default_rng([seed, *name.encode()])
    stated = mistaken_logs.FIELD if seed % 3 == 2 and name not in UNSTATED else {}
    errors, causes = UNSTATED.get(name, (stated, ()))
    log = mistaken_logs.draw(
        random,
        errors,
        uavs=int(random.integers(1, 4)),
        objects=int(random.integers(1 + (name == "names"), 4)),
        seconds=int(random.choice([15, 40])),
    )
    if name in mistaken_logs.MISTAKES:
        spoil, sizes, *causes = mistaken_logs.MISTAKES[name]
        size = math.exp(random.uniform(*np.log(sizes))) * random.choice([-1, 1]) if sizes else None
        for uav in log.log if random.random() < 0.6 else ["uav1"]:
            spoil(log.log[uav], size)
    mistaken_logs.write(log, Path())
    command = f"replay bearings.csv --priors priors.csv --sigma-mrad {mistaken_logs.SIGMA_MRAD}"
    command += "".join(f" --set {key}={value}" for key, value in stated.items())
    return Drawn(command.split(), _against_truth, causes)


def sea(name: str, seed: int, tracks: Path) -> Drawn:
    """Write a minute of a real boat's track."""
    kind, _, stated = name.partition("_as_")
    sea_referee.write_case(kind, 60, seed, Path(), tracks=tracks)
    command = "replay bearings.csv --scenario scenario.yaml --at 60"
    command += f" --motion boat={stated}" if stated else ""
    return Drawn(command.split(), _against_truth, ["--motion"] if stated else [])


def _against_truth(objects: dict[str, Any]) -> dict[str, Any]:
    _, *rows = csv.reader(Path("truth.csv").read_text().splitlines())
    return {name: objects[name]["position_m"] - np.array(xy, float) for name, *xy in rows}


FAMILIES = {
    "drone": (drone, ["clean", *drone_logs.MISTAKES, "slope"]),
    "fleet": (
        fleet,
        [
            "clean",
            *UNSTATED,
            *(m for m in mistaken_logs.MISTAKES if m not in mistaken_logs.GIMBAL_MISTAKES),
        ],
    ),
    "sea": (sea, ["drifting", "steady", "turning", "steady_as_straight", "turning_as_straight"]),
}


def replayed(drawn: Drawn, mend: Sequence[str] = ()) -> tuple[dict[str, Any], list[str], list[str]]:
    """Return the summary, the objects that were seen and are doubted, and those that are wrong."""
    if CliRunner().invoke(app, [*drawn.command, *mend, "-o", "out", "--force"]).exit_code:
        return {"causes": [], "mends": [], "objects": {}}, ["refused"], []
    summary = json.loads(Path("out", "summary.json").read_text())
    objects, doubted, wrong = summary["objects"], [], []
    for name, error_m in drawn.errors_m(objects).items():
        if not objects[name]["trusted"]:
            doubted += [name] * any(own["read"] for own in objects[name]["bearings"].values())
        elif nees(error_m, np.array(objects[name]["covariance_m2"])) > 4 * ELLIPSE_95:
            wrong.append(name)
    return summary, doubted, wrong


def judge(drawn: Drawn) -> tuple[list[bool], str]:
    """Return whether one run counts in each column, and words about it."""
    summary, doubted, wrong = replayed(drawn)
    causes = " ".join(summary["causes"]).replace("uav1=", "")
    right = any(words in causes for words in filter(None, drawn.causes))
    warned = bool(wrong) and all(summary["objects"][name]["unchecked"] for name in wrong)
    misled = any(replayed(drawn, mend)[2] for mend in summary["mends"] if mend)
    doubts = [summary["objects"][n]["doubts"][0] for n in doubted[:1] if n in summary["objects"]]
    counted = [bool(doubted), bool(wrong), warned, right, bool(causes) and not right, misled]
    return counted, causes or " ".join(doubts or doubted)


def main() -> None:
    """Print a row for each mistake."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--tracks", type=lambda text: Path(text).resolve())
    parser.add_argument("--verbose", action="store_true", help="Describe each run that counts.")
    options = parser.parse_args()
    draw, names = FAMILIES[options.family]
    print(f"| Log | {' | '.join(COLUMNS)} | CPU a run, s |\n{'| --- ' * 8}|")
    for name in options.only or names:
        counts, began_s = Counter(), time.process_time()
        for seed in range(options.first_seed, options.first_seed + options.runs):
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                counted, words = judge(draw(name, seed, options.tracks))
                os.chdir(Path(folder).parent)
            counts.update(columns := [c for c, yes in zip(COLUMNS, counted, strict=True) if yes])
            if options.verbose and columns:
                print(f"  {name} {seed}: {', '.join(columns)}: {words}", flush=True)
        cells = " | ".join(str(counts[column]) for column in COLUMNS)
        cpu_s = (time.process_time() - began_s) / options.runs
        print(f"| {name} | {cells} | {cpu_s:.1f} |", flush=True)


if __name__ == "__main__":
    main()
