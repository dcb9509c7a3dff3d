"""Which mistake explains a log: the one of highest marginal likelihood, if it clearly is that.

The likelihood charges a suspect for each number that it is free to fit. Its rivals are the other
suspects, and the pose errors that any cheap autopilot has and that the user may not have stated.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.causes.case import Case, Scale, Suspect
from bolo_ros.estimation.causes.suspects import mistakes
from bolo_ros.estimation.central_fit import CentralFit
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import (
    Attitude,
    Compass,
    Delay,
    Drift,
    Heading,
    Height,
    Mount,
    PoseError,
    Velocity,
)
from bolo_ros.model.vessel_motion import ConstantVelocity

#: A suspect is ruled out by one that costs this much less: odds of about 400 to 1.
_MARGIN = 12.0
_MOST_NAMED, _MOST_RIVALS = 3, 6
#: A suspect explains the log if the residuals are then white, and at most this many stated sigmas.
_AS_STATED = 1.5
#: Or else if it shrinks them this many times, to no more than a poor camera's.
_GROSS, _POOREST_RAD = 2.5, 0.06
#: Either way it must leave each UAV this share of its bearings.
_LEAST_USED = 0.6
#: No wind is so wrong, and no vessel so fast. Such a velocity only mimics a turned or mirrored map.
_FASTEST_MPS: dict[type, float] = {Velocity: 12.0, ConstantVelocity: 25.0}


def _ordinary(scale: float) -> tuple[PoseError, ...]:
    """Return a cheap autopilot's errors, times a scale."""
    turns = Heading(0.003), Compass(0.01), Mount(0.007), Attitude(0.006)
    errors = *turns, Height(1.5), Delay(0.015), Velocity(0.3), Drift(0.3)
    return tuple(replace(error, sigma=scale * error.sigma) for error in errors)


#: Errors that may go with any suspect, and further ones that compete with it.
_ORDINARY = _ordinary(1.0), _ordinary(4.0)
_WANDERING = (Attitude(0.005),), (Attitude(0.02),), (Drift(0.5),), (Drift(2.0),), _ordinary(0.3)


class Trial(NamedTuple):
    """A suspect's fit with the stated errors, and its best fit with any."""

    suspect: Suspect
    stated: CentralFit
    best: CentralFit

    @property
    def cost(self) -> float:
        """Minus twice the log of the suspect's probability, but for a constant."""
        return self.best.cost + sum(mistake.rarity for mistake in self.suspect)

    @property
    def white(self) -> bool:
        """Whether further pose errors would explain nothing more."""
        return self.stated.cost < self.best.cost + _MARGIN / 2

    @property
    def keeps_most(self) -> bool:
        """Whether most of every UAV's bearings are inliers."""
        fit = self.best
        return bool((fit.total(fit.trust - _LEAST_USED) > -1).all())

    @property
    def within_noise(self) -> bool:
        """Whether the residuals are about as small as stated."""
        return self.keeps_most and bool(self.stated.noise_ratios.max() < _AS_STATED)

    @property
    def as_stated(self) -> bool:
        """Whether nothing is left to explain."""
        return self.white and self.within_noise

    def with_errors(
        self, case: Case, choices: Sequence[Sequence[PoseError]], to_beat: float
    ) -> "Trial":
        """Return the trial, having also tried each of these sets of unstated errors."""
        fits = filter(None, (case.fit(self.suspect, errors, to_beat) for errors in choices))
        return self._replace(best=min([self.best, *fits], key=lambda fit: fit.cost))


class Finding(NamedTuple):
    """The suspects that explain the log equally well, best first."""

    named: list[Trial]
    #: Whether the best shrinks the residuals several times.
    gross: bool


def search(case: Case) -> Finding:
    """Return what explains the log, trying a second mistake on top of a first that falls short."""
    if not (plain := case.fit(())):
        return Finding([], False)
    innocent = Trial((), plain, plain)
    if not (first := _trials(case, innocent)):
        return Finding([], False)
    named = _leaders(case, first, innocent)
    if not first[0].within_noise:
        named = _with_a_second(case, first, named, innocent) or named
    if not 0 < len(named) <= _MOST_NAMED:
        return Finding([], False)
    return Finding(named, _is_gross(case, named[0], innocent))


def _with_a_second(
    case: Case, first: Sequence[Trial], named: Sequence[Trial], innocent: Trial
) -> list[Trial]:
    """Return the pairs of mistakes that explain the log, given the trials and leaders of one.

    An offset can take up more of a pair than the right convention does, so both are tried first.
    """
    conventions = [trial for trial in first if trial.suspect[0].kind == "convention"]
    for known in named[:1] or [first[0], *(t for t in conventions[:1] if t is not first[0])]:
        second = _leaders(case, _trials(case, known), known)
        certain = len(named) == 1 and known.suspect[0].kind == "convention"
        if second and (second[0].as_stated or certain):
            return _leaders(case, second, innocent)
    return []


def _trials(case: Case, known: Trial) -> list[Trial]:
    """Return each kind of further mistake, best first, or none if none is better than no more."""
    trials: list[Trial] = []
    least = known.stated.cost
    for mistake in mistakes(case, known.suspect, np.argsort(-_misfits_rad(known.stated)).tolist()):
        fit = case.fit(suspect := (*known.suspect, mistake), to_beat=least + 2 * _MARGIN)
        if fit and _is_plausible(fit):
            trials.append(Trial(suspect, fit, fit))
            least = min(least, fit.cost)
    if least > known.stated.cost - _MARGIN:
        return []
    best, *others = _distinct(trials)
    return [best.with_errors(case, _ORDINARY[:1], best.cost), *others]


def _is_plausible(fit: CentralFit) -> bool:
    speeds_mps = ((free, np.linalg.norm(fit.value_of(free)[0])) for free in fit.model.places)
    return all(speed <= _FASTEST_MPS.get(free.kind, np.inf) for free, speed in speeds_mps)


def _leaders(case: Case, trials: Sequence[Trial], without: Trial) -> list[Trial]:
    """Return the best trial and those that it cannot rule out, if it explains what is left."""
    margin = _MARGIN
    if not trials:
        return []
    if not trials[0].as_stated:
        if not _is_gross(case, trials[0], without):
            return []
        # No model fits well, which makes a difference in cost less telling.
        margin, best = 2 * _MARGIN, trials[0].with_errors(case, _ORDINARY[1:], trials[0].cost)
        others = (
            t.with_errors(case, _ORDINARY, best.cost + margin) for t in trials[1:_MOST_RIVALS]
        )
        trials = _distinct([best, *others])
        if trials[0] is not best and not _is_gross(case, trials[0], without):
            return []
    to_beat = trials[0].cost + margin
    if without.with_errors(case, _ORDINARY + _WANDERING, to_beat).cost < to_beat:
        return []
    named = [trial for trial in trials if trial.cost < to_beat]
    # A slight error of scale is part of any dead reckoning. It is named as a rival to a height.
    kinds = [trial.suspect[-1].kind for trial in named]
    spared = Scale.name if Height.name not in kinds and kinds[0] != Scale.name else ""
    return [trial for trial, kind in zip(named, kinds, strict=True) if kind != spared]


def _distinct(trials: Sequence[Trial]) -> list[Trial]:
    """Return the trials best first, without those that only vary a better one's extent."""
    kept: list[Trial] = []
    for trial in sorted(trials, key=lambda each: each.cost):
        kind, members = _identity(trial)
        alike = (others for other, others in map(_identity, kept) if other == kind)
        if all(members.isdisjoint(others) for others in alike):
            kept.append(trial)
    return kept


def _identity(trial: Trial) -> tuple[object, set[int]]:
    """Return what the latest mistake is, and the UAVs or vessels that it is about."""
    mistake = trial.suspect[-1]
    members = {*mistake.changes, *(index for free in mistake.frees for index in free.members)}
    if mistake.kind == "convention":
        return {item for own in mistake.changes.values() for item in own.items()}, members
    return mistake.kind, members


def _is_gross(case: Case, trial: Trial, without: Trial) -> bool:
    """Tell whether a trial's last mistake makes the rays miss several times as widely."""
    pairs = [(trial.stated, without.stated)]
    if any(trial.stated.model.errors):
        # Stated errors take up much of a mistake, by straining far beyond their sizes.
        after, before = case.fit(trial.suspect, None), case.fit(without.suspect, None)
        pairs += [(after, before)] if after and before else []
    misfits_rad = [(_misfits_rad(after), _misfits_rad(before)) for after, before in pairs]
    return trial.keeps_most and any(
        (before > _GROSS * after).any() and after.max() < _POOREST_RAD
        for after, before in misfits_rad
    )


def _misfits_rad(fit: CentralFit) -> Array:
    """Return the typical residual of each UAV, outliers and all."""
    sizes_rad = np.sqrt((fit.step.residuals_rad**2).sum(axis=0) / fit.present.sum(axis=0))
    return np.array([np.quantile(sizes_rad[fit.uav == u], 0.6) for u in range(len(fit.shares))])
