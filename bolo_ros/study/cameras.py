"""Case study 2: one UAV with a gimbal against growing fleets with fixed cameras."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from bolo_ros.model.errors import InfeasibleError
from bolo_ros.parallel import Pool
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.study.claims import Finding, Ratio, ratio_of_means
from bolo_ros.study.published import FIXED, GIMBAL
from bolo_ros.study.scenarios import within
from bolo_ros.study.trial import ERROR_MEASURES, Trial, figures, run_trial

#: A fleet flies for as long as the scenario's cost makes best, or for the gimbal's time at most.
TIMINGS = ("own_time", "equal_time")
#: The bound at the cue misses what a target that lies off its cue costs, and an RMSE can hang on
#: a few runs. The answer therefore asks for a match in both.
_DECIDING = ("bound", "robust")
_MATCH = "Five fixed match one gimbal"


@dataclass(frozen=True, eq=False)
class Cameras:
    """The gimbal's trial, and the fleets' by timing and then by size."""

    gimbal: Trial
    #: A fleet that has no feasible plan has the reason in place of a trial.
    fleets: dict[str, dict[int, Trial | str]]

    @property
    def largest(self) -> int:
        """The size of the largest fleet that was tried."""
        return max(self.fleets["own_time"])

    def trials(self, timing: str) -> dict[int, Trial]:
        """Return the fleets that flew, by size."""
        return {size: own for size, own in self.fleets[timing].items() if isinstance(own, Trial)}

    def ratio(self, fleet: Trial, measure: str) -> Ratio:
        """Return a fleet's target RMSE over the gimbal's. The runs are the samples."""
        gimbal_m2 = self.gimbal.target_errors_m2(measure)
        return ratio_of_means(fleet.target_errors_m2(measure), gimbal_m2, 0.5)

    def matching(self, timing: str, measures: Sequence[str] = _DECIDING) -> int | None:
        """Return the least fleet whose target error is at most the gimbal's by these measures."""
        for size, fleet in self.trials(timing).items():
            if all(self.ratio(fleet, measure).value <= 1 for measure in measures):
                return size
        return None

    def findings(self) -> list[Finding]:
        """Return the verdicts on the paper's claim for five UAVs, and on it at equal time."""
        published = {
            "bound": FIXED[5].target_bound_m / GIMBAL.target_bound_m,
            "ekf": FIXED[5].target_error_m / GIMBAL.target_error_m,
        }
        claims = [(_MATCH, published), (f"{_MATCH}, in equal time", {})]
        return [
            Finding(claim, measure, 1.0, self.ratio(five, measure), paper.get(measure))
            for timing, (claim, paper) in zip(TIMINGS, claims, strict=True)
            if (five := self.trials(timing).get(5))
            for measure in ERROR_MEASURES
        ]

    def summary(self) -> dict[str, Any]:
        """Return the study's figures as plain data."""
        fleets = {
            timing: {
                size: {"failure": own} if isinstance(own, str) else figures([own])
                for size, own in by_size.items()
            }
            for timing, by_size in self.fleets.items()
        }
        return {
            "objective": self.gimbal.scenario.mission.objective,
            "matching_uavs": {timing: self.matching(timing) for timing in TIMINGS},
            "matching_uavs_by_measure": {
                timing: {measure: self.matching(timing, [measure]) for measure in ERROR_MEASURES}
                for timing in TIMINGS
            },
            "gimbal": figures([self.gimbal]),
            **fleets,
        }


def study_cameras(
    gimbal: Scenario,
    rounds: Iterable[Sequence[Scenario]],
    runs: int,
    seed: int,
    pool: Pool,
    tell: Callable[[float], None] = lambda _: None,
) -> Cameras:
    """Fly the gimbal, then round after round of fleets until one matches it at each timing."""
    study = Cameras(run_trial(gimbal, "bernstein", runs, seed), {timing: {} for timing in TIMINGS})
    for fleets in rounds:
        tasks = {
            (timing, len(fleet.uavs)): (scenario, runs, seed)
            for fleet in fleets
            for timing, scenario in zip(
                TIMINGS, (fleet, within(fleet, study.gimbal.plan.time_s)), strict=True
            )
        }
        results = pool.map(_fly, list(tasks.values()), tell)
        for (timing, size), result in zip(tasks, results, strict=True):
            study.fleets[timing][size] = result
        if all(study.matching(timing) for timing in TIMINGS):
            break
    return study


def _fly(fleet: Scenario, runs: int, seed: int) -> Trial | str:
    try:
        return run_trial(fleet, "bernstein", runs, seed)
    except InfeasibleError as error:
        return str(error)
