"""Running the studies."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bolo_ros.model.scenario import Scenario
from bolo_ros.planning.workers import Workers, usable_cores
from bolo_ros.study.cameras import TIMINGS, Cameras, study_cameras
from bolo_ros.study.claims import Finding
from bolo_ros.study.published import FIXED
from bolo_ros.study.retasking import Retasking, study_retasking
from bolo_ros.study.scenarios import fixed_fleet, one_gimbal, shipped

#: Study 1 flies from each start one run for so many of study 2's.
_RUNS_PER_START_RUN = 10
#: Each process holds NumPy, SciPy and CasADi, and there are few tasks to share out.
_MOST_WORKERS = 16


@dataclass(frozen=True, eq=False)
class Study:
    """The paper's two case studies or, for another scenario, the second alone."""

    runs: int
    seed: int
    cameras: Cameras
    retasking: Retasking | None = None

    def findings(self) -> list[Finding]:
        """Return the verdicts on the paper's claims, which concern only its own scenarios."""
        return [*self.retasking.findings(), *self.cameras.findings()] if self.retasking else []

    def summary(self) -> dict[str, Any]:
        """Return every figure as plain data."""
        result = {"runs": self.runs, "seed": self.seed, "cameras": self.cameras.summary()}
        if self.retasking:
            result["retasking"] = self.retasking.summary()
            result["findings"] = [finding.summary() for finding in self.findings()]
        return result


def study_paper(
    runs: int, starts: int, seed: int = 0, progress: Callable[[float], None] | None = None
) -> Study:
    """Run both case studies on the shipped scenarios. `progress` is given the fraction done."""
    retask, gimbal = shipped("retask"), shipped("gimbal")
    fleets = [shipped(f"fixed_{size}") for size in FIXED]
    workers = min(usable_cores(), _MOST_WORKERS)
    tell = _teller(progress, (starts + len(TIMINGS) * len(fleets)) / workers)
    with Workers(workers) as pool:
        each = math.ceil(runs / _RUNS_PER_START_RUN)
        retasking = study_retasking(retask, starts, each, seed, pool, tell)
        return Study(runs, seed, study_cameras(gimbal, [fleets], runs, seed, pool, tell), retasking)


def study_scenario(
    scenario: Scenario,
    runs: int,
    max_uavs: int,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Study:
    """Find how many fixed-camera UAVs, up to `max_uavs`, match one gimbal in a scenario."""
    rounds = ([fixed_fleet(scenario, size)] for size in range(1, max_uavs + 1))
    workers = min(usable_cores(), len(TIMINGS))
    tell = _teller(progress, max_uavs * len(TIMINGS) / workers)
    with Workers(workers) as pool:
        return Study(
            runs, seed, study_cameras(one_gimbal(scenario), rounds, runs, seed, pool, tell)
        )


def _teller(progress: Callable[[float], None] | None, calls: float) -> Callable[[], None]:
    """Return a function to call after each of this process's tasks, of which there are so many."""
    done = itertools.count(1)
    return lambda: progress(min(next(done) / calls, 1.0)) if progress else None
