"""Case study 1: an optimized flight against a racetrack, for one UAV retasked anywhere."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bolo_ros.model.errors import InfeasibleError
from bolo_ros.parallel import Pool
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.study.claims import Finding, Ratio, ratio_of_means
from bolo_ros.study.published import OPTIMIZED, RACETRACK
from bolo_ros.study.scenarios import random_starts, within
from bolo_ros.study.trial import ERROR_MEASURES, Trial, figures, run_trial

#: The flights from each start. The last is optimized within the time that the racetrack takes.
FLIGHTS = ("racetrack", "optimized", "equal_time")
_HALVED = "The racetrack's error is halved"


@dataclass(frozen=True, eq=False)
class Retasking:
    """The trials by flight and then by start."""

    trials: dict[str, list[Trial]]
    #: How many starts were left out of all three, because one of them had no valid plan.
    left_out: int

    def findings(self) -> list[Finding]:
        """Return the verdicts on the paper's two claims, and on the first at equal flight time."""
        published = {
            "bound": OPTIMIZED.target_bound_m / RACETRACK.target_bound_m,
            "ekf": OPTIMIZED.target_error_m / RACETRACK.target_error_m,
        }
        optimized_s, racetrack_s = (
            np.array([trial.plan.time_s for trial in self.trials[flight]])
            for flight in ("optimized", "racetrack")
        )
        shorter = ratio_of_means(optimized_s, racetrack_s), OPTIMIZED.time_s / RACETRACK.time_s
        return [
            *(
                Finding(
                    _HALVED, measure, 0.5, self._gain("optimized", measure), published.get(measure)
                )
                for measure in ERROR_MEASURES
            ),
            Finding("The optimized flight is shorter", "time", 1.0, *shorter),
            *(
                Finding(
                    f"{_HALVED}, in equal time", measure, 0.5, self._gain("equal_time", measure)
                )
                for measure in ERROR_MEASURES
            ),
        ]

    def summary(self) -> dict[str, Any]:
        """Return the study's figures as plain data."""
        flights = {flight: figures(trials) for flight, trials in self.trials.items()}
        return {"starts": len(self.trials["racetrack"]), "left_out": self.left_out, **flights}

    def _gain(self, flight: str, measure: str) -> Ratio:
        """Return a flight's target RMSE over the racetrack's. The starts are the samples."""
        own_m2, racetrack_m2 = (
            np.array([trial.target_errors_m2(measure).mean() for trial in self.trials[name]])
            for name in (flight, "racetrack")
        )
        return ratio_of_means(own_m2, racetrack_m2, 0.5)


def study_retasking(
    scenario: Scenario,
    starts: int,
    runs: int,
    seed: int,
    pool: Pool,
    tell: Callable[[float], None],
) -> Retasking:
    """Fly each flight `runs` times from each of so many random starts."""
    random = np.random.default_rng(seed)
    tasks = [
        (start, runs, int(random.integers(2**62)))
        for start in itertools.islice(random_starts(scenario, random), starts)
    ]
    done = [trials for trials in pool.map(_fly_from, tasks, tell) if trials]
    if not done:
        raise InfeasibleError("no start has both a valid racetrack and a valid optimized plan")
    by_flight = map(list, zip(*done, strict=True))
    return Retasking(dict(zip(FLIGHTS, by_flight, strict=True)), starts - len(done))


def _fly_from(start: Scenario, runs: int, seed: int) -> tuple[Trial, ...]:
    """Return the trials of all the flights, or none unless every plan keeps every limit."""
    try:
        racetrack = run_trial(start, "racetrack", runs, seed)
        if racetrack.plan.broken:
            return ()
        others = start, within(start, racetrack.plan.time_s)
        return racetrack, *(run_trial(each, "bernstein", runs, seed) for each in others)
    except InfeasibleError:
        return ()
