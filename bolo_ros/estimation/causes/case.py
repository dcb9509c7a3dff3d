"""A sample of a log, a mistake that it may hold, and the fit once that mistake is undone."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.bearings import STAMP, Bearings
from bolo_ros.estimation.fusion.fusion import FusedEstimate, Fusion
from bolo_ros.estimation.fusion.merge import REFUTED, merge
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.estimation.health.suspects import FOLLOWED_RAD
from bolo_ros.estimation.intake.corrections import (
    DRONE_FIELDS,
    PRIOR_FIELDS,
    Corrections,
    FleetCorrections,
    RawBearings,
)
from bolo_ros.estimation.local_filter import LocalFilter, report_many
from bolo_ros.estimation.smoother.gauss_newton import solve
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose import exponential
from bolo_ros.model.pose_errors import PoseError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

#: Options of `bolo replay`, by the option's name and the UAV, object or key that it is for.
Options = Mapping[tuple[str, str], Any]
#: The option that sets a key of `filter`, and three that no command has: a cue's sigma, the time
#: and angle of a jump in a UAV's yaw, and the time from which its names mean which other objects.
SET, CUE, JUMP, NAMES = "set", "sigma_m", "jump", "names"
#: The kind of a mistake that is none: pose errors that are merely larger than stated.
UNSTATED = "unstated"
#: A measured value counts if it is this many sigmas from 0, and a mend allows for as many.
SIGMAS = 3.0
#: The penalty of a mistake that only some UAVs or objects have (odds of 3 to 1), and that of a
#: second one that has nothing to do with the first (150 to 1).
UNEVEN, SECOND = 2.0, 10.0
#: The most that a UAV gains by sharing a cue, which is then 10,000 times as sharp along each axis.
_SHARED_CUE = 4 * math.log(1e4)


class Mistake(NamedTuple):
    """Something that may be wrong with a log, and the options that would undo it."""

    kind: str
    words: str
    options: Options
    #: What it adds to a fit's cost: for being rare, and for each number that was fitted to the log.
    penalty: float = 0.0
    #: What to do, where the log cannot give the options exactly enough to be followed.
    advice: str = ""


class Sample(NamedTuple):
    """The cues, and some of each UAV's bearings as they were recorded."""

    priors: Sequence[Prior]
    raw: Mapping[str, RawBearings]


class Fit:
    """The sample's filters with some mistakes undone, and how well they fit."""

    def __init__(self, mistakes: Sequence[Mistake], filters: Mapping[str, LocalFilter]) -> None:
        self.tried, self.options, self.filters = tuple(mistakes), options_of(mistakes), filters
        self.mistakes = [mistake for mistake in mistakes if mistake.kind != UNSTATED]
        self.kinds = {mistake.kind for mistake in self.mistakes}
        self.priors = next(iter(filters.values())).cues
        self.end_s = max(local.contents().table[:, STAMP].max() for local in filters.values())
        #: Minus twice the log of each UAV's own marginal likelihood, summed, plus the penalties.
        self.cost_apart = sum(each.penalty for each in mistakes)
        self.cost_apart += SECOND * max(len(self.mistakes) - 1, 0)
        for model in {local.model: None for local in filters.values()}:
            contents = [local.contents() for local in filters.values() if local.model is model]
            self.cost_apart += float(solve(Window(model, contents)).cost.sum())

    @cached_property
    def cost(self) -> float:
        """The same for the whole fleet, whose reports may be likelier together than apart."""
        if len(self.filters) == 1:
            return self.cost_apart
        merged = merge(self.priors, self.reports, self.end_s)
        apart = sum(merge(self.priors, [report], self.end_s).cost for report in self.reports)
        # What the merge excuses is charged for: a view that it drops, and a cue that it widens.
        outliers = np.array([own.evidence.used * own.outlier_cost for own in self.reports])
        excused = outliers[~merged.kept].sum() + (merged.cue_squares - REFUTED).clip(0).sum()
        return float(self.cost_apart + merged.cost - apart + excused)

    @cached_property
    def reports(self) -> list[Report]:
        """Each UAV's report."""
        return report_many([*self.filters.values()], [self.end_s] * len(self.filters))

    @cached_property
    def estimate(self) -> FusedEstimate:
        """The fused estimate, with its verdict."""
        fusion = Fusion(self.priors, list(self.filters))
        for report in self.reports:
            fusion.add(report)
        return fusion.estimate()


def options_of(mistakes: Sequence[Mistake]) -> Options:
    """Return the options of several mistakes. The later one wins."""
    return {key: value for mistake in mistakes for key, value in mistake.options.items()}


@dataclass(frozen=True)
class Case:
    """A doubted log, and how the user asked to have it read."""

    #: Returns the sample, given those of a drone log's conventions that are to be changed.
    read: Callable[[Options], Sample]
    corrections: Mapping[str, Corrections]
    settings: Mapping[str, FilterSettings]
    new_filter: Callable[[str, FilterSettings, Sequence[Prior], Corrections], LocalFilter]
    #: The fields of `Corrections` that have a meaning for each UAV.
    conventions: Mapping[str, Sequence[str]]
    #: Where a scenario says that each UAV starts.
    starts_m: Mapping[str, Sequence[float]]
    _samples: dict[Any, Sample] = field(default_factory=dict)

    def sample(self, options: Options) -> Sample:
        """Return the sample as it is read under these options."""
        reading = {key: value for key, value in options.items() if key[0] in DRONE_FIELDS}
        if (known := frozenset(reading.items())) not in self._samples:
            self._samples[known] = self.read(reading)
        return self._samples[known]

    def corrected(self, options: Options, uav: str) -> Corrections:
        """Return a UAV's corrections under these options."""
        fields = Corrections._fields
        own = {name: v for (name, who), v in options.items() if name in fields and who == uav}
        return self.corrections[uav]._replace(**own)

    def fit(self, mistakes: Sequence[Mistake], to_beat: float = math.inf) -> Fit | None:
        """Return the fit with these mistakes undone, or None if it fails or cannot beat a cost."""
        try:
            with np.errstate(all="ignore"):
                fit = Fit(mistakes, self.filters(options_of(mistakes)))
                shared = _SHARED_CUE * len(fit.priors) * (len(fit.filters) - 1)
                return fit if fit.cost_apart - shared < to_beat and fit.cost < to_beat else None
        except (np.linalg.LinAlgError, InputError):
            return None

    def allows(self, kind: type[PoseError]) -> bool:
        """Tell whether a pose error is possible: a user who states that it is 0 is believed."""
        return any(getattr(own, kind.keys[0].name) != 0 for own in self.settings.values())

    def priors(self, options: Options) -> list[Prior]:
        """Return the cues under these options."""
        asked: dict[str, Any] = {name: _by_name(options, name) for name in PRIOR_FIELDS}
        priors, sigmas_m = self.sample(options).priors, _by_name(options, CUE)
        return [
            prior._replace(sigma_m=sigmas_m.get(prior.name, prior.sigma_m))
            for prior in FleetCorrections(**asked).priors(priors)
        ]

    def bearings(self, options: Options) -> dict[str, Bearings]:
        """Return each UAV's bearings under these options."""
        raw = self.sample(options).raw
        bearings = {uav: self.corrected(options, uav).apply(own) for uav, own in raw.items()}
        for uav, (t_s, jump_rad) in _by_name(options, JUMP).items():
            own = bearings[uav]
            back = exponential(np.outer(own.t_s >= t_s, [0.0, 0.0, -jump_rad]))
            bearings[uav] = own._replace(map_R_camera=back @ own.map_R_camera)
        for uav, (t_s, order) in _by_name(options, NAMES).items():
            own = bearings[uav]
            objects = np.where(own.t_s >= t_s, np.take(order, own.objects), own.objects)
            bearings[uav] = own._replace(objects=objects)
        return bearings

    def is_followed(self, options: Options) -> bool:
        """Tell whether the angles vary too little to show their scale."""
        spreads = (
            np.nan_to_num(own[4:6]).var(axis=1).sum() for own in self.bearings(options).values()
        )
        return bool(max(spreads) < FOLLOWED_RAD**2)

    def filters(self, options: Options) -> dict[str, LocalFilter]:
        """Return each UAV's filter under these options, with its bearings."""
        priors, filters = self.priors(options), {}
        for uav, bearings in self.bearings(options).items():
            settings = self.settings[uav].model_copy(update=_by_name(options, SET))
            filters[uav] = self.new_filter(uav, settings, priors, self.corrected(options, uav))
            filters[uav].check_names = False
            filters[uav].add(bearings)
        return filters


def sigma_option(base: Fit, kind: type[PoseError], sigma: float) -> Options:
    """Return the option that allows for a pose error of this size in SI, unless a fit does so."""
    errors = [error for local in base.filters.values() for error in local.noise.errors]
    if sum(type(error) is kind and error.sigma >= sigma for error in errors) == len(base.filters):
        return {}
    key = kind.keys[0]
    return {(SET, key.name): min(float(f"{sigma / kind.sigma_of(1.0):.2g}"), key.most)}


def whose(some: Sequence[str], uavs: Sequence[str]) -> str:
    """Return words that name some of the UAVs, and none if that is all of them."""
    return "" if len(some) == len(uavs) else f"for {listed(some)}, "


def listed(words: Sequence[str]) -> str:
    """Return `a, b and c`."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _by_name(options: Options, option: str) -> dict[str, Any]:
    return {name: value for (own, name), value in options.items() if own == option}
