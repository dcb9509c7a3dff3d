"""Which mistakes explain a doubted log, and which of their mends are safe to follow.

Each mistake is undone, and the filters and fusion are run again. A mistake explains the log if the
result is then trusted, and if its marginal likelihood is clearly above that of no mistake at all,
even with pose errors that the user has not stated.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.causes.case import UNSTATED, Case, Fit, Mistake, sigma_option
from bolo_ros.estimation.causes.conventions import conventions
from bolo_ros.estimation.causes.places import of_frames, of_objects
from bolo_ros.estimation.causes.poses import of_poses
from bolo_ros.estimation.causes.steps import of_steps
from bolo_ros.model.pose_errors import (
    Attitude,
    Compass,
    Delay,
    Drift,
    Height,
    Mount,
    PoseError,
    Velocity,
)

#: A fit is ruled out by one that costs this much less: odds of about 400 to 1.
_MARGIN = 12.0
#: A misfit is plain if it costs as much as five outliers.
_PLAIN = 100.0
#: A log that more mistakes than this explain alike tells too little to name any.
_MOST_NAMED = 3
#: A mend is safe if, were any rival true, the truth would on average be within its 95% ellipse.
_SAFE_NEES = 6.0
#: The errors of a cheap autopilot with no GPS, as in the shipped scenarios, and the parts of them
#: that wander.
_ORDINARY: tuple[tuple[PoseError, ...], ...] = (
    (
        Compass(0.017),
        Mount(0.01),
        Attitude(0.008),
        Height(2),
        Delay(0.02),
        Velocity(0.5),
        Drift(0.3),
    ),
    (Attitude(0.005),),
    (Attitude(0.02),),
    (Drift(0.5),),
    (Drift(2.0),),
)


class Explanation(NamedTuple):
    """A fit that explains the log, and one whose options are safe to follow, if there is any."""

    fit: Fit
    mend: Fit | None


def likeliest(case: Case) -> list[Fit]:
    """Return the fits that the log cannot tell apart, best first, if no mistake is ruled out."""
    if not (plain := case.fit([])):
        return []
    fits = _one_more(case, plain)
    best, innocent = fits[0], next(fit for fit in fits if not fit.kinds)
    # One mistake may not be all. And a motion can mimic a mistake among errors that are not stated.
    if best.estimate.doubted and best.cost < plain.cost - _MARGIN:
        fits += _one_more(case, best)
    if "motion" in best.kinds and innocent.cost < plain.cost - _MARGIN:
        fits += _one_more(case, innocent)
    fits.sort(key=lambda fit: fit.cost)
    alike = [fit for fit in fits if fit.cost < fits[0].cost + _MARGIN]
    return alike if all(fit.kinds for fit in alike) else []


def explain(case: Case, fits: Sequence[Fit]) -> list[Explanation]:
    """Return the best of each kind among those fits that are trusted, with its mend."""
    named: list[Fit] = []
    for fit in fits:
        if not fit.estimate.doubted and not any(o.kinds <= fit.kinds for o in named):
            named.append(fit)
    if len(named) > _MOST_NAMED:
        return []
    return [Explanation(fit, _mend(case, fit, named)) for fit in named]


def _unstated(case: Case, base: Fit) -> Iterator[Mistake]:
    for errors in _ORDINARY:
        each = (sigma_option(base, type(e), e.sigma) for e in errors if case.allows(type(e)))
        yield Mistake(UNSTATED, "", {key: value for own in each for key, value in own.items()})


def _one_more(case: Case, base: Fit) -> list[Fit]:
    """Return a fit, and those with each further mistake that have a chance, best first."""
    fits, known = [base], {each.kind for each in base.tried}
    for source in (conventions, _unstated, of_poses, of_steps, of_objects, of_frames):
        further: list[Mistake] = []
        # On a log that is far from any model, measuring a mistake can fail.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            further += source(case, base)
        for mistake in (each for each in further if each.options and each.kind not in known):
            to_beat = (base if mistake.kind == UNSTATED else fits[0]).cost + _MARGIN
            fits += filter(None, [case.fit([*base.tried, mistake], to_beat)])
            fits.sort(key=lambda fit: fit.cost)
        # A convention has no number to fit, so one that mends a plain misfit is no accident.
        plain = source is conventions and fits[0].cost < base.cost - _PLAIN
        if plain and not fits[0].estimate.doubted:
            break
    return fits


def _mend(case: Case, fit: Fit, named: Sequence[Fit]) -> Fit | None:
    """Return the fit with its own options, or else with all its rivals' too, if that is safe."""
    for undone in (fit.mistakes, [each for rival in named for each in rival.mistakes]):
        mend = None if any(each.advice for each in undone) else case.fit(undone)
        if mend and not mend.estimate.doubted and all(_covers(mend, rival) for rival in named):
            return mend
    return None


def _covers(mend: Fit, rival: Fit) -> bool:
    """Tell whether a mend's ellipses hold the truth, were the rival true."""
    own, other = mend.estimate, rival.estimate
    if own.names != other.names:
        return False
    apart_m = other.means_m - own.means_m
    spreads_m2 = other.covariances_m2 + apart_m[:, :, None] * apart_m[:, None]
    return bool(
        np.einsum("naa->n", np.linalg.solve(own.covariances_m2, spreads_m2)).max() < _SAFE_NEES
    )
