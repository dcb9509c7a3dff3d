"""Running the studies."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from bolo_ros.planning.workers import Workers, usable_cores
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.study.cameras import TIMINGS, Cameras, study_cameras
from bolo_ros.study.claims import Finding
from bolo_ros.study.published import FIXED
from bolo_ros.study.retasking import Retasking, study_retasking
from bolo_ros.study.scenarios import fixed_fleet, one_gimbal, shipped

#: Is given the fraction done.
Progress: TypeAlias = Callable[[float], None]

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
    runs: int, starts: int, seed: int = 0, progress: Progress = lambda _: None
) -> Study:
    """Run both case studies on the shipped scenarios."""
    retask, gimbal = shipped("retask"), shipped("gimbal")
    fleets, each = (
        [shipped(f"fixed_{size}") for size in FIXED],
        math.ceil(runs / _RUNS_PER_START_RUN),
    )
    with Workers(min(usable_cores(), _MOST_WORKERS)) as pool:
        first = study_retasking(retask, starts, each, seed, pool, lambda done: progress(done / 2))
        second = study_cameras(
            gimbal, [fleets], runs, seed, pool, lambda done: progress((1 + done) / 2)
        )
    return Study(runs, seed, second, first)


def study_scenario(
    scenario: Scenario, runs: int, max_uavs: int, seed: int = 0, progress: Progress = lambda _: None
) -> Study:
    """Find how many fixed-camera UAVs, up to `max_uavs`, match one gimbal in a scenario."""

    def rounds() -> Iterator[list[Scenario]]:
        for size in range(1, max_uavs + 1):
            progress(size / (max_uavs + 1))
            yield [fixed_fleet(scenario, size)]

    with Workers(min(usable_cores(), len(TIMINGS))) as pool:
        return Study(runs, seed, study_cameras(one_gimbal(scenario), rounds(), runs, seed, pool))
