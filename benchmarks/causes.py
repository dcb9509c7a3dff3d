"""How often the search names the right cause of a doubt, and how often a wrong one.

    python benchmarks/causes.py [--runs 10] [--first-seed 0] [--only NAME ...] [--verbose]

Each run draws a flight of one to three UAVs and one to three vessels, and makes a mistake of random
size in one UAV's log or in all. One run in three has a cheap autopilot's pose errors, stated.
"""

import argparse
import math
import sys
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bolo_ros.estimation.intake.corrections import Corrections, RawBearings
from bolo_ros.logs.causes import find_cause
from bolo_ros.logs.recording import Fed, Recording, Sink
from bolo_ros.logs.replay import replay
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "referees"))
import mistaken_logs as logs

#: Pose errors that the filter is not told of, and the words of the causes that are then true.
UNSTATED = {
    "attitude": ({"attitude_sigma_mrad": 10}, ()),
    "slow_attitude": ({"attitude_sigma_mrad": 10, "attitude_time_s": 20}, ("mount", "--heading-o")),
    "drift": ({"drift_m2ps": 1}, ("dead reckoning",)),
    "every_error": (logs.FIELD, ("mount", "--heading-o", "--height", "--time", "dead reckoning")),
}
COLUMNS = ("not doubted", "right", "right, among equals", "none", "wrong")


class DrawnRecording(Recording):
    """A drawn log in memory, which unlike a table can hold a gimbal's angles."""

    def __init__(self, drawn: Any) -> None:
        self.path, self.warnings, self.log = Path("drawn"), [], drawn.log
        self.priors = tuple(Prior(f"boat{i}", tuple(xy), 0, 20) for i, xy in enumerate(drawn.cues))
        self.uavs = tuple(drawn.log)
        self.gimballed = self.uavs if drawn.gimbal else ()
        self.corrections = dict.fromkeys(self.uavs, Corrections())

    def feed(self, sink: Sink, *_: object, **__: object) -> Fed:
        """Give the sink each UAV's bearings."""
        for uav, own in self.log.items():
            pose = np.c_[own.xyz, own.body.as_quat()[:, own.order], own.joints]
            rest = np.nan * pose, np.ones(len(pose)), own.rates, np.zeros(len(pose))
            sink(uav, RawBearings(own.t_s, own.objects, pose, own.angles, *rest))
        return Fed(dict.fromkeys(self.uavs, math.inf), {uav: Counter() for uav in self.uavs})

    def close(self) -> None:
        """Do nothing, as there are no scratch files."""


def make(name: str, seed: int) -> tuple[Any, dict[str, float], Sequence[str], object]:
    """Return a log with this mistake, its stated errors, the true causes' words, and a note."""
    random = np.random.default_rng([seed, *name.encode()])
    stated = logs.FIELD if seed % 3 == 2 and name not in UNSTATED else {}
    shape = {"uavs": int(random.integers(1, 4)), "seconds": int(random.choice([15, 40]))}
    shape["objects"] = int(random.integers(1 + (name == "names"), 4))
    if name in UNSTATED:
        return logs.draw(random, UNSTATED[name][0], **shape), {}, UNSTATED[name][1], shape
    if name == "moving":
        speed = math.exp(random.uniform(math.log(0.5), math.log(8)))
        return (
            logs.draw(random, stated, **shape, speed=speed),
            stated,
            ["boat0 is moving"],
            (shape, speed),
        )
    drawn = logs.draw(random, stated, **shape, gimbal=name in logs.GIMBAL_MISTAKES)
    spoil, sizes, cure = logs.MISTAKES[name]
    size = math.exp(random.uniform(*np.log(sizes))) * random.choice([-1, 1]) if sizes else None
    spoilt = list(drawn.log) if random.random() < 0.6 else ["uav1"]
    for uav in spoilt:
        spoil(drawn.log[uav], size)
    return drawn, stated, [cure] if cure else [], (shape, size, spoilt)


def judge(name: str, seed: int) -> tuple[str, str]:
    """Return the column that one run counts in, and words about it."""
    drawn, stated, cures, note = make(name, seed)
    recording = DrawnRecording(drawn)
    settings = dict.fromkeys(drawn.log, FilterSettings(sigma_mrad=logs.SIGMA_MRAD, **stated))
    estimate = replay(recording, settings).estimate
    cause = find_cause(recording, settings, estimate)
    if not cause:
        return "not doubted" if all(estimate.trusted) else "none", f"{note} {bool(stated)}"
    text = cause.sentence.replace("uav1=", "")
    right = "right" if len(cause.explanations) == 1 else "right, among equals"
    return right if any(
        cure in text for cure in cures
    ) else "wrong", f"{note} {bool(stated)} {text}"


def main() -> None:
    """Print a row for each mistake."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[*logs.MISTAKES, "moving", *UNSTATED])
    parser.add_argument("--verbose", action="store_true", help="Describe each run.")
    options = parser.parse_args()
    print(f"| Mistake | {' | '.join(COLUMNS)} | CPU a run, s |\n{'| --- ' * 7}|")
    for name in options.only:
        counts, began_s = Counter(), time.process_time()
        for seed in range(options.first_seed, options.first_seed + options.runs):
            column, note = judge(name, seed)
            counts[column] += 1
            if options.verbose:
                print(f"  {name} {seed}: {column}: {note}")
        cells = " | ".join(str(counts[column]) for column in COLUMNS)
        print(
            f"| {name} | {cells} | {(time.process_time() - began_s) / options.runs:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
