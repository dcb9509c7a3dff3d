"""Searching a recording for the cause of its doubts, on a small sample of its bearings."""

import math
from collections.abc import Mapping

import numpy as np

from bolo_ros.estimation.causes.case import Case
from bolo_ros.estimation.causes.search import search
from bolo_ros.estimation.causes.wording import Cause, cause_of
from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.estimation.intake.corrections import RawBearings
from bolo_ros.estimation.thinning import evenly
from bolo_ros.logs.recording import Recording
from bolo_ros.logs.replay import Replay
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.scenario.filter_settings import FilterSettings

#: The most that the search works on, and the most bearings that are held while reading.
_MOST_BEARINGS, _MOST_UAVS, _MOST_OBJECTS, _MOST_HELD = 320, 8, 24, 100_000
#: A frame's stamp may be this much later than an estimate that it is part of.
_LATEST_S = 1.0


def with_cause(
    recording: Recording, settings: Mapping[str, FilterSettings], result: Replay
) -> tuple[Replay, list[str]]:
    """Return the result with any cause among the doubts of the objects it spoils, and the cause."""
    estimate = result.estimate
    spoilt = estimate.read.any(axis=0) & ~np.array(estimate.trusted)
    if not (cause := find_cause(recording, settings, estimate)):
        if spoilt.any():
            recording.warn(
                "no usual mistake clearly explains the doubts; if its errors are only larger "
                "than stated, bolo tune can measure them"
            )
        return result, []
    for explanation in cause.explanations:
        spoilt[list(explanation.objects)] = True
        spoilt |= estimate.read[np.isin(estimate.reported, list(explanation.uavs))].any(axis=0)
    doubts = tuple(
        (*own, cause.sentence) if is_spoilt else own
        for own, is_spoilt in zip(estimate.doubts, spoilt, strict=True)
    )
    return result._replace(estimate=estimate._replace(doubts=doubts)), [cause.sentence]


def find_cause(
    recording: Recording, settings: Mapping[str, FilterSettings], estimate: FusedEstimate
) -> Cause | None:
    """Return what explains the doubts about the objects that were seen, if anything does."""
    case = case_of(recording, settings, estimate)
    return cause_of(case, search(case)) if case else None


def case_of(
    recording: Recording, settings: Mapping[str, FilterSettings], estimate: FusedEstimate
) -> Case | None:
    """Return a sample of the recording for the search, or None if no bearing is in doubt."""
    read, rejected = estimate.read, estimate.read - estimate.used
    doubts = np.array([len(own) for own in estimate.doubts]) * read.any(axis=0)
    if not doubts.any():
        return None
    objects = _extremes(
        doubts + rejected.sum(axis=0) / (read.sum(axis=0) + 1), read.sum(axis=0), _MOST_OBJECTS
    )
    read, rejected = read[:, objects].sum(axis=1), rejected[:, objects].sum(axis=1)
    chosen = np.sort(_extremes(rejected / (read + 1), read, _MOST_UAVS))
    fleet = [estimate.reported[index] for index in chosen]
    raw = _sample(recording, settings, fleet, objects, estimate.t_s + _LATEST_S)
    if not raw:
        return None
    robust = {uav: own.model_copy(update={"kind": "robust"}) for uav, own in settings.items()}
    scenario = recording.scenario
    return Case(
        recording.priors,
        list(raw),
        list(raw.values()),
        [recording.corrections[uav] for uav in raw],
        lambda uav, corrections: recording.new_filter(uav, robust[uav], None, corrections),
        estimate.means_m,
        [index for index in objects.tolist() if doubts[index]],
        recording.gimballed,
        [scenario.uav(uav).position_m for uav in raw] if scenario else (),
    )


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
) -> dict[str, RawBearings]:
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
    return {
        uav: raw.at(evenly(raw.t_s, raw.objects, most))
        for uav, raw in whole.items()
        if len(raw.t_s)
    }
