"""Searching a doubted recording for the cause, and running each mend before it is offered."""

import math
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.causes.case import SET, Case, Fit, Options, Sample, options_of
from bolo_ros.estimation.causes.search import explain, likeliest
from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.estimation.intake.corrections import (
    DRONE_FIELDS,
    GIMBAL_FIELDS,
    Corrections,
    RawBearings,
)
from bolo_ros.estimation.thinning import evenly
from bolo_ros.logs.recording import Recording
from bolo_ros.logs.replay import replay
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.errors import InputError
from bolo_ros.scenario.filter_settings import FilterSettings

#: Options as the user would type them: each one's name, with underscores, and its text.
Typed = Sequence[tuple[str, str]]
#: Opens the recording, and chooses its settings, as the command would with these further options.
Reopen = Callable[[Typed], AbstractContextManager[tuple[Recording, Mapping[str, FilterSettings]]]]

#: The most that the search works on, and the most bearings that are held while reading.
_MOST_BEARINGS, _MOST_UAVS, _MOST_OBJECTS, _MOST_HELD = 320, 8, 12, 100_000
#: Even a trusted log is searched if more than this share of it is rejected: twice the usual.
_OUTLIERS = 0.1
#: A frame's stamp may be this much later than an estimate that it is part of.
_LATEST_S = 1.0
#: A likelihood needs the default filter, with all of the sample in its window.
_WHOLE = {"kind": "robust", "window": _MOST_HELD}
#: All that a drone log's pixels leave open of the conventions of a bearing log.
_OF_PIXELS = ("azimuth_positive", "elevation_positive")


class Cause(NamedTuple):
    """An explanation in words, the arguments that mend it if any do, and its fit."""

    sentence: str
    mend: list[str]
    fit: Fit


def find_causes(
    recording: Recording,
    settings: Mapping[str, FilterSettings],
    estimate: FusedEstimate,
    reopen: Reopen,
    at_s: float | None = None,
) -> tuple[FusedEstimate, list[Cause]]:
    """Return the estimate with any further doubts, and the causes that fit alike, best first."""
    case = case_of(recording, settings, estimate, reopen)
    fits, causes = likeliest(case) if case else [], []
    explanations = explain(case, fits) if case else []
    for rank, (fit, mend) in enumerate(explanations, 1):
        typed = _typed(fit.filters, mend.options) if mend else []
        offered = _arguments(typed) if typed and _works(reopen, typed, at_s) else []
        opening = f"Cause {rank} of {len(explanations)} that fit equally well"
        opening = opening if len(explanations) > 1 else "The likely cause"
        words = ", and ".join(mistake.words for mistake in fit.mistakes)
        advice = _advice(fit, offered, alone=len(explanations) == 1)
        causes.append(Cause(f"{opening}: {words}; {advice}.", offered, fit))

    seen, doubts = estimate.read.any(axis=0), [list(own) for own in estimate.doubts]
    for index in np.flatnonzero(seen).tolist():
        if not doubts[index] and any(_moves(fit, estimate, index) for fit in fits):
            doubts[index].append("With a usual mistake undone, it fits far better elsewhere.")
        doubts[index] += [cause.sentence for cause in causes if doubts[index]]
    return estimate._replace(doubts=tuple(map(tuple, doubts))), causes


def _advice(fit: Fit, offered: list[str], *, alone: bool) -> str:
    """Return what to do about a fit's mistakes, given the arguments that are known to work."""
    if by_hand := [mistake.advice for mistake in fit.mistakes if mistake.advice]:
        return " and ".join(by_hand)
    own = _arguments(_typed(fit.filters, options_of(fit.mistakes)))
    if offered:
        purpose = "mend it" if offered == own else "allow for each of these causes"
        return f"give {shlex.join(offered)} to {purpose}"
    if alone:
        return f"doubts remain even with {shlex.join(own)}, so give that to bolo tune"
    return f"only if you know this to be so, give {shlex.join(own)}"


def _moves(fit: Fit, estimate: FusedEstimate, index: int) -> bool:
    """Tell whether a fit puts an object outside its ellipse, widened by the fit's own."""
    other, name = fit.estimate, estimate.names[index]
    if name not in other.names or not other.sightings[own := other.names.index(name)]:
        return False
    spread_m2 = estimate.covariances_m2[index] + other.covariances_m2[own]
    return bool(nees(estimate.means_m[index] - other.means_m[own], spread_m2) > ELLIPSE_95)


def _works(reopen: Reopen, typed: Typed, at_s: float | None) -> bool:
    """Tell whether the command is accepted with these options, and then trusts all that it saw."""
    try:
        with reopen(typed) as (recording, settings):
            return not replay(recording, settings, at_s=at_s).estimate.doubted
    except InputError:
        return False


def _typed(uavs: Collection[str], options: Options) -> Typed:
    """Return the options as text. One that all the UAVs share names none of them."""
    typed = []
    for (option, name), value in options.items():
        text = value if isinstance(value, str) else ",".join(f"{v:.13g}" for v in np.ravel(value))
        shared = option != SET and all(options.get((option, uav)) == value for uav in uavs)
        typed.append((option, text if shared or not name else f"{name}={text}"))
    return list(dict.fromkeys(typed))


def _arguments(typed: Typed) -> list[str]:
    return [word for option, text in typed for word in (f"--{option.replace('_', '-')}", text)]


def case_of(
    recording: Recording,
    settings: Mapping[str, FilterSettings],
    estimate: FusedEstimate,
    reopen: Reopen,
) -> Case | None:
    """Return a sample of the recording for the search, or None if nothing calls for one."""
    cued = len(recording.priors)
    read, rejected = estimate.read[:, :cued], (estimate.read - estimate.used)[:, :cued]
    doubts = np.array([len(own) for own in estimate.doubts[:cued]]) * read.any(axis=0)
    # A rejected bearing leaves no residual, so the test of fit cannot see what these would show.
    if not doubts.any() and rejected.sum() <= _OUTLIERS * read.sum():
        return None
    objects = _extremes(
        doubts + rejected.sum(axis=0) / (read.sum(axis=0) + 1), read.sum(axis=0), _MOST_OBJECTS
    )
    read, rejected = read[:, objects].sum(axis=1), rejected[:, objects].sum(axis=1)
    chosen = np.sort(_extremes(rejected / (read + 1), read, _MOST_UAVS))
    uavs, until_s = [estimate.reported[index] for index in chosen], estimate.t_s + _LATEST_S

    def sample(options: Options) -> Sample:
        if not options:
            return _sample(recording, settings, uavs, objects, until_s)
        with reopen(_typed([name for _, name in options], options)) as (other, _):
            return _sample(other, settings, uavs, objects, until_s)

    case = Case(
        sample,
        recording.corrections,
        {uav: own.model_copy(update=_WHOLE) for uav, own in settings.items()},
        recording.new_filter,
        {uav: _conventions(recording, uav) for uav in uavs},
        {uav.name: uav.position_m for uav in recording.scenario.uavs} if recording.scenario else {},
    )
    return case if case.sample({}).raw else None


def _conventions(recording: Recording, uav: str) -> list[str]:
    """Return the fields of `Corrections` that have a meaning for a UAV."""
    if recording.has_pixels:
        return [*DRONE_FIELDS, *_OF_PIXELS]
    absent = (*DRONE_FIELDS, *(() if uav in recording.gimballed else GIMBAL_FIELDS))
    return [name for name in Corrections._fields if name not in absent]


def _extremes(badness: Array, counts: Indices, most: int) -> Indices:
    """Return the worst of those that have bearings, first, and the best to compare them with."""
    order = np.lexsort((-counts, -badness))
    order = order[counts[order] > 0]
    return (
        order if len(order) <= most else np.append(order[: most - most // 3], order[-(most // 3) :])
    )


def _sample(
    recording: Recording,
    settings: Mapping[str, FilterSettings],
    uavs: list[str],
    objects: Indices,
    until_s: float,
) -> Sample:
    """Read these UAVs' bearings of these objects, halving those held whenever they are too many."""
    held: dict[str, list[RawBearings]] = {uav: [] for uav in uavs}
    shares, random = dict.fromkeys(uavs, 1.0), np.random.default_rng(0)

    def take(uav: str, raw: RawBearings) -> None:
        if uav not in held:
            return
        own = recording.corrections[uav]
        early = raw.t_s - own.clock_offset_s <= until_s
        wanted = np.isin(raw.objects, objects) & early & (random.random(len(early)) < shares[uav])
        held[uav].append(raw.at(wanted))
        if sum(len(each.t_s) for each in held[uav]) > _MOST_HELD // len(uavs):
            joined, shares[uav] = RawBearings.joined(held[uav]), shares[uav] / 2
            held[uav] = [joined.at(random.random(len(joined.t_s)) < 0.5)]

    recording.feed(take, settings, lambda _: None, as_flown=False)
    whole = {uav: RawBearings.joined(own) for uav, own in held.items() if own}
    most = math.ceil(_MOST_BEARINGS / max(len(whole), 1))
    thinned = {uav: raw.at(evenly(raw.t_s, raw.objects, most)) for uav, raw in whole.items()}
    return Sample(recording.priors, {uav: raw for uav, raw in thinned.items() if len(raw.t_s)})
