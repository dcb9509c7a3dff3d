"""A thinned log, a suspected mistake in it, and the fit of the one under the other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.central_fit import CentralFit
from bolo_ros.estimation.central_model import Free, Survey
from bolo_ros.estimation.intake.corrections import Corrections, RawBearings
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.rays import Meeting, joined, meet, rough_places_m
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.pose_errors import EAST, NORTH, CameraPose, PoseError, Twist
from bolo_ros.model.vessel_motion import Prior

#: The stated noise counts as this many bearings, so that a few cannot make it anything at all.
_STATED_WEIGHT = 2.0


class Origin(PoseError):
    """Poses that count from another place than the cues do."""

    name, unit, size = "origin", "m", 2

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Shift east and north."""
        return [Twist(EAST), Twist(NORTH)]


class Scale(PoseError):
    """Distances flown that are too long, as by a wrong airspeed. It looks much like a height."""

    name, unit = "scale", "1"

    def twists(self, pose: CameraPose) -> list[Twist]:
        """Shift away from the start."""
        return [Twist(pose.flown_m)]


class Mistake(NamedTuple):
    """One thing that may be wrong with some UAVs' data, or with some objects' cues or names."""

    #: "convention", "names", "motion", "cue", "clock", or the name of a pose error.
    kind: str
    #: By UAV: the fields of its corrections that it replaces, which for an offset is a first guess.
    changes: Mapping[int, Mapping[str, object]] = {}
    frees: tuple[Free, ...] = ()
    #: By UAV: the object that each bearing is really of.
    names: Mapping[int, Indices] = {}
    #: Minus twice the log of how likely it is beforehand.
    rarity: float = 0.0


#: Mistakes that are made together. With none, the log is as the user says.
Suspect = tuple[Mistake, ...]


@dataclass(frozen=True)
class Case:
    """What the search works on. UAVs are known by their place in `uavs`."""

    priors: Sequence[Prior]
    uavs: Sequence[str]
    raw: Sequence[RawBearings]
    #: What the user has asked to have undone already.
    corrections: Sequence[Corrections]
    new_filter: Callable[[str, Corrections], LocalFilter]
    #: The doubted estimate of each object, and the objects that are most in doubt, worst first.
    places_m: Array
    doubted: Sequence[int]
    gimballed: Sequence[str] = ()
    #: Where a scenario says that each UAV starts.
    starts_m: Sequence[Sequence[float]] = ()
    _surveys: dict[tuple[int, Corrections], Survey] = field(default_factory=dict)

    def corrected(self, suspect: Suspect) -> list[Corrections]:
        """Return each UAV's corrections under a suspect."""
        every = list(self.corrections)
        for mistake in suspect:
            for uav, changes in mistake.changes.items():
                every[uav] = every[uav]._replace(**changes)  # type: ignore[arg-type]
        return every

    def survey(self, uav: int, corrections: Corrections) -> Survey:
        """Return a UAV's corrected bearings, each of which counts in full."""
        if (uav, corrections) not in self._surveys:
            local = self.new_filter(self.uavs[uav], corrections)
            survey = Survey.of(local, corrections.apply(self.raw[uav]))
            self._surveys[uav, corrections] = survey._replace(novelty=np.ones_like(survey.novelty))
        return self._surveys[uav, corrections]

    def surveys(self, suspect: Suspect) -> list[Survey]:
        """Return each UAV's bearings under a suspect."""
        surveys = [self.survey(*each) for each in enumerate(self.corrected(suspect))]
        for mistake in suspect:
            for uav, objects in mistake.names.items():
                renamed = surveys[uav].bearings._replace(objects=objects)
                surveys[uav] = surveys[uav]._replace(bearings=renamed)
        return surveys

    def meet_apart(self, bearings: Sequence[Bearings]) -> tuple[Indices, Meeting]:
        """Return where each UAV's own rays of each object meet, and whose they are."""
        count = len(self.priors)
        labels = np.concatenate([own.objects + count * uav for uav, own in enumerate(bearings)])
        return np.unique(labels) // count, meet(self.priors, joined(bearings), labels)

    def fit(
        self, suspect: Suspect, unstated: Sequence[PoseError] | None = (), to_beat: float = np.inf
    ) -> CentralFit | None:
        """Return the fit under a suspect, or None if it fails.

        The pose errors are the larger of the stated and the `unstated`. With None, poses are exact.
        """
        surveys = [
            survey.with_errors(
                [] if unstated is None else _larger([*survey.noise.errors, *unstated])
            )
            for survey in self.surveys(suspect)
        ]
        places_m = rough_places_m(self.priors, [survey.bearings for survey in surveys])
        frees = [free for mistake in suspect for free in mistake.frees]
        try:
            with np.errstate(all="ignore"):
                fit = CentralFit(self.priors, surveys, places_m, frees, _STATED_WEIGHT, to_beat)
        except np.linalg.LinAlgError:
            return None
        return fit if np.isfinite(fit.cost) else None


def _larger(errors: Sequence[PoseError]) -> list[PoseError]:
    """Return the largest error of each kind."""
    return list({type(e): e for e in sorted(errors, key=lambda e: e.sigma)}.values())
