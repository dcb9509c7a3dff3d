"""Running the studies."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from bolo_ros.parallel import Pool, pool_of
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.study.cameras import TIMINGS, Cameras, study_cameras
from bolo_ros.study.claims import Finding
from bolo_ros.study.published import FIXED
from bolo_ros.study.retasking import Retasking, study_retasking
from bolo_ros.study.scenarios import fixed_fleet, one_gimbal, shipped, with_pose_errors
from bolo_ros.study.trial import Trial

#: Is given the fraction done.
Progress: TypeAlias = Callable[[float], None]

#: Study 1 flies from each start one run for so many of study 2's.
_RUNS_PER_START_RUN = 10
#: Each process holds NumPy, SciPy and CasADi, and there are few tasks to share out.
_MOST_WORKERS = 16
#: About how much of the time the studies with exact poses take.
_IDEAL_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Study:
    """The paper's two case studies or, for another scenario, the second alone."""

    runs: int
    seed: int
    cameras: Cameras
    retasking: Retasking | None = None
    #: Both case studies again, with a cheap autopilot's pose errors.
    realistic: "Study | None" = None

    def findings(self) -> list[Finding]:
        """Return the verdicts on the paper's claims, which concern only its own scenarios."""
        if not self.retasking:
            return []
        findings = [*self.retasking.findings(), *self.cameras.findings()]
        if self.cameras.gimbal.is_relative:  # The paper has no such figures.
            return [replace(finding, published=None) for finding in findings]
        return findings

    def trials(self) -> Iterator[tuple[str, str, int | None, Trial]]:
        """Yield each trial, after its case study, its flight and the number of its start."""
        prefix = "realistic_" if self.retasking and self.cameras.gimbal.is_relative else ""
        for flight, trials in self.retasking.trials.items() if self.retasking else ():
            for start, trial in enumerate(trials):
                yield f"{prefix}retasking", flight, start, trial
        yield f"{prefix}cameras", "gimbal", None, self.cameras.gimbal
        for timing in TIMINGS:
            for size, trial in self.cameras.trials(timing).items():
                yield f"{prefix}cameras", f"fixed_{size}_{timing}", None, trial
        if self.realistic:
            yield from self.realistic.trials()

    def summary(self) -> dict[str, Any]:
        """Return every figure as plain data."""
        result = {"runs": self.runs, "seed": self.seed, "cameras": self.cameras.summary()}
        if self.retasking:
            result["retasking"] = self.retasking.summary()
            result["findings"] = [finding.summary() for finding in self.findings()]
        if self.realistic:
            navigation = self.realistic.cameras.gimbal.scenario.navigation.model_dump()
            result["realistic"] = {"navigation": navigation, **self.realistic.summary()}
        return result


def study_paper(
    runs: int,
    starts: int,
    seed: int = 0,
    progress: Progress = lambda _: None,
    workers: int | Pool | None = None,
) -> Study:
    """Run both case studies on the shipped scenarios, with exact poses and with realistic ones."""
    each = math.ceil(runs / _RUNS_PER_START_RUN)

    def both(scenario: Callable[[str], Scenario], begin: float, end: float) -> Study:
        fleets, middle = [scenario(f"fixed_{size}") for size in FIXED], (begin + end) / 2
        tell = _between(progress, begin, middle)
        first = study_retasking(scenario("retask"), starts, each, seed, pool, tell)
        tell = _between(progress, middle, end)
        second = study_cameras(one_gimbal(scenario("gimbal")), [fleets], runs, seed, pool, tell)
        return Study(runs, seed, second, first)

    cheap = shipped("dead_reckoning")
    with pool_of(workers, _MOST_WORKERS) as pool:
        ideal = both(shipped, 0.0, _IDEAL_SHARE)
        realistic = both(lambda name: with_pose_errors(shipped(name), cheap), _IDEAL_SHARE, 1.0)
    return replace(ideal, realistic=realistic)


def study_scenario(
    scenario: Scenario,
    runs: int,
    max_uavs: int,
    seed: int = 0,
    progress: Progress = lambda _: None,
    workers: int | Pool | None = None,
) -> Study:
    """Find how many fixed-camera UAVs, up to `max_uavs`, match one gimbal in a scenario."""

    def rounds() -> Iterator[list[Scenario]]:
        for size in range(1, max_uavs + 1):
            progress(size / (max_uavs + 1))
            yield [fixed_fleet(scenario, size)]

    with pool_of(workers, len(TIMINGS)) as pool:
        return Study(runs, seed, study_cameras(one_gimbal(scenario), rounds(), runs, seed, pool))


def _between(progress: Progress, begin: float, end: float) -> Progress:
    return lambda done: progress(begin + done * (end - begin))
