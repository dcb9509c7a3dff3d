"""The usual mistakes, each with a first guess from which a fit can find its size."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, get_args, get_type_hints

import numpy as np

from bolo_ros.estimation.causes.case import Case, Mistake, Origin, Scale, Suspect
from bolo_ros.estimation.central_model import Free
from bolo_ros.estimation.intake.corrections import GIMBAL_FIELDS, Corrections
from bolo_ros.estimation.rays import misses_rad
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import Compass, Delay, Heading, Height, Mount, PoseError, Velocity
from bolo_ros.model.vessel_motion import ConstantVelocity, CueError

Changes = Mapping[str, Any]

#: The usual size, in SI units, of each constant error when it is a mistake.
_SIZES: dict[type[PoseError], float] = {
    Height: 10.0,
    Compass: 0.1,
    Delay: 0.1,
    Origin: 100.0,
    Mount: 0.03,
    Heading: 0.05,
    Velocity: 1.0,
    Scale: 0.1,
}
#: The rarity of those that few people meet.
_RARE: dict[type[PoseError], float] = {Scale: 8.0}
#: Those that each UAV makes for itself, and no fleet shares.
_OWN = (Velocity,)
_VESSEL_MPS, _WRONG_CUE_M = 1.0, 100.0
#: A cue that is further than this from its object's rays is in another frame.
_FURTHEST_CUE_M = 5e3
#: The values of each convention.
_CHOICES = {
    name: get_args(kind)
    for name, kind in get_type_hints(Corrections).items()
    if get_args(kind) and isinstance(get_args(kind)[0], str)
}
#: Conventions that come together: an autopilot's pose, and a compass heading.
_TOGETHER = (
    {"map_axes": "ned", "body_axes": "frd"},
    {"pan_from": "north", "pan_positive": "right"},
)
#: How many conventions get a full fit, and how much worse than the best each ray may meet.
_MOST_CONVENTIONS, _SLACK = 4, 1.0
#: How many UAVs, and objects, are suspected alone.
_MOST_ALONE = 3
#: The rarity of each further convention, and of a mistake that differs between UAVs or vessels.
_FURTHER, _UNEVEN = 10.0, 2.0
#: About what the likelihood charges for a free number, for one that is found outside the fit.
_ONE_NUMBER = 10.0


def mistakes(case: Case, known: Suspect, worst_uavs: Sequence[int]) -> Iterator[Mistake]:
    """Yield each mistake that is worth a fit, on top of those that are known."""
    rough = _Rough(case, known)
    yield from _conventions(rough)
    others = {mistake.kind for mistake in known}
    for kind in _SIZES:
        if kind.name not in others:
            yield from _offsets(rough, kind, worst_uavs[:_MOST_ALONE])
    if Origin.name not in others:
        yield from _own_starts(rough)
    yield from (each for each in _of_vessels(rough) if each.kind not in others)
    if not known:
        yield from _clocks(rough, worst_uavs[:_MOST_ALONE])
        yield from _swapped_names(case)


class _Rough:
    """How well each UAV's own rays meet under changes to its corrections."""

    def __init__(self, case: Case, known: Suspect) -> None:
        self.case, self.corrections = case, case.corrected(known)
        self.everyone = tuple(range(len(case.uavs)))
        self.surveys = case.surveys(known)
        self.owners, self.meeting = case.meet_apart([each.bearings for each in self.surveys])
        self.counts = np.array([len(raw.t_s) for raw in case.raw])
        self._raw = [raw._replace(rates=np.zeros_like(raw.rates)) for raw in case.raw]
        self._known = [bool(any(s.noise.bias_rad) or s.noise.height_offset_m) for s in self.surveys]

    def costs(self, changes: Sequence[Changes]) -> Array:
        """Return each UAV's cost, given its changes."""
        bearings = []
        for uav, own in enumerate(changes):
            changed = self.corrections[uav]._replace(**own)
            if self._known[uav]:
                bearings.append(self.case.survey(uav, changed).bearings)
            else:
                bearings.append(changed.apply(self._raw[uav]))
        owners, meeting = self.case.meet_apart(bearings)
        return np.asarray(np.bincount(owners, meeting.costs), float)

    def applicable(self, changes: Changes) -> list[Changes]:
        """Return for each UAV those of the changes that would alter anything."""
        return [
            {
                name: value
                for name, value in changes.items()
                if value != getattr(own, name)
                and (name not in GIMBAL_FIELDS or uav in self.case.gimballed)
            }
            for uav, own in zip(self.case.uavs, self.corrections, strict=True)
        ]


def _conventions(rough: _Rough) -> Iterator[Mistake]:
    """Yield those of one or two other conventions under which the rays meet best."""
    moves = [{name: value} for name, values in _CHOICES.items() for value in values]
    moves = [move for move in (*moves, *_TOGETHER) if any(rough.applicable(move))]
    # Small angles taken as degrees are all about 0, which fits whatever a gimbal is tracking.
    if max(np.quantile(np.nan_to_num(abs(raw.angles)), 0.95) for raw in rough.case.raw) < 1.0:
        moves = [move for move in moves if move != {"angle_unit": "deg"}]
    pairs = [one | two for one, two in combinations(moves, 2) if one.keys().isdisjoint(two)]
    tried = [rough.applicable(changes) for changes in ({}, *moves, *pairs)]
    costs = np.array([rough.costs(changes) for changes in tried])
    rarities = _FURTHER * (np.arange(len(tried)) > len(moves))
    # Of conventions that give the same rays, such as FRD and both angles flipped, the first stays.
    distinct = np.sort(np.unique(costs.round(6), axis=0, return_index=True)[1])
    good = costs <= costs.min(axis=0) + _SLACK * rough.counts
    found: dict[tuple[int, tuple[int, ...]], float] = {}
    for index in distinct[1:].tolist():
        able = [uav for uav in rough.everyone if tried[index][uav]]
        fitting = [uav for uav in able if good[index, uav]]
        better = [uav for uav in fitting if not good[0, uav]]
        for uavs in (able if 2 * len(fitting) > len(able) else [], better, *([u] for u in fitting)):
            if uavs:
                gain = (costs[index] - costs[0])[uavs].sum()
                found[index, tuple(uavs)] = gain + rarities[index]
    for index, chosen in sorted(found, key=found.__getitem__)[: _MOST_CONVENTIONS + len(good.T)]:
        rarity = rarities[index] + _UNEVEN * (chosen != rough.everyone)
        yield Mistake("convention", {uav: tried[index][uav] for uav in chosen}, rarity=rarity)


def _offsets(rough: _Rough, kind: type[PoseError], alone: Sequence[int]) -> Iterator[Mistake]:
    """Yield an offset that all UAVs share, one for each UAV, and one for a UAV alone."""
    if kind is Delay and not any(raw.has_rates.any() for raw in rough.case.raw):
        return
    shared, own = _guesses(rough, kind)

    def mistake(groups: Sequence[tuple[int, ...]], guesses: Array, rarity: float) -> Mistake:
        changes = {
            uav: moved(rough.corrections[uav], kind, guesses[uav])
            for uavs in groups
            for uav in uavs
        }
        sizes = np.maximum(np.sqrt((guesses**2).mean(axis=1)), _SIZES[kind])
        frees = tuple(Free(kind, uavs, float(sizes[uavs[0]])) for uavs in groups)
        return Mistake(kind.name, changes, frees, rarity=rarity + _RARE.get(kind, 0.0))

    if kind not in _OWN or len(own) == 1:
        yield mistake([rough.everyone], np.tile(shared, (len(own), 1)), 0.0)
    if len(own) > 1:
        yield mistake([(uav,) for uav in rough.everyone], own, _UNEVEN * (kind not in _OWN))
        for uav in alone:
            yield mistake([(uav,)], own, _UNEVEN)


def moved(corrections: Corrections, kind: type[PoseError], value: Array) -> Changes:
    """Return the change of corrections that takes out so much more of an error, if there is one."""
    first = float(value[0])
    if kind is Height:
        return {"height_offset_m": corrections.height_offset_m + first}
    if kind is Compass:
        turn_deg = corrections.heading_offset_deg + float(np.degrees(first))
        return {"heading_offset_deg": (turn_deg + 180) % 360 - 180}
    if kind is Delay:
        return {"time_offset_s": corrections.time_offset_s + first}
    if kind is Origin:
        return {
            "pose_origin_m": tuple(np.subtract(corrections.pose_origin_m, [*value, 0]).tolist())
        }
    return {}


def _guesses(rough: _Rough, kind: type[PoseError]) -> tuple[Array, Array]:
    """Return an error's first guess for the fleet, and for each UAV."""
    priors, meeting, count = rough.case.priors, rough.meeting, len(rough.everyone)
    if kind is Origin:
        off_m = meeting.places_m - [priors[index].position_m for index in meeting.objects]
        own = [np.median(off_m[rough.owners == uav], axis=0) for uav in rough.everyone]
        return np.median(off_m, axis=0), np.array(own)
    if kind is Compass:
        grid = np.radians(np.arange(-165.0, 181, 15))[:, None].repeat(count, axis=1)
    elif kind is Height:
        heights_m = np.array([prior.height_m for prior in priors])
        above_m = [
            np.median(each.bearings.camera_m[:, 2] - heights_m[each.bearings.objects])
            for each in rough.surveys
        ]
        grid = np.vstack([np.zeros(count), above_m - np.geomspace(5, 3000, 20)[:, None]])
    else:
        return np.zeros(kind.size), np.zeros((count, kind.size))
    costs = [
        rough.costs([moved(own, kind, v) for own, v in zip(rough.corrections, row, strict=True)])
        for row in grid[..., None]
    ]
    best = grid[np.argmin(costs, axis=0), np.arange(count), None]
    return np.median(best, axis=0), best


def _own_starts(rough: _Rough) -> Iterator[Mistake]:
    """Yield poses that count from elsewhere, by as much as the scenario's starts tell."""
    changes = {}
    for uav, start_m in enumerate(rough.case.starts_m):
        # A bag shows where its poses start. A table does not, and theirs may be at 0.
        off_m = np.subtract(rough.surveys[uav].start[1:3], start_m[:2])
        off_m = off_m if off_m.any() else -np.array(start_m[:2], float)
        if np.hypot(*off_m) > 1.0:
            changes[uav] = moved(rough.corrections[uav], Origin, off_m)
    if changes:
        yield Mistake(Origin.name, changes, tuple(Free(Origin, (uav,), 1.0) for uav in changes))


def _clocks(rough: _Rough, alone: Sequence[int]) -> Iterator[Mistake]:
    """Yield a UAV with a clock of its own, which puts each vessel elsewhere along its course."""
    priors, (objects, places_m, _) = rough.case.priors, rough.meeting
    cued_mps = np.array([priors[index].velocity_mps for index in objects])
    if not cued_mps.any() or len(rough.everyone) < 2:
        return
    middles_s = [
        np.median(raw.t_s[raw.objects == index])
        for raw, index in zip((rough.case.raw[uav] for uav in rough.owners), objects, strict=True)
    ]
    starts_m = places_m - cued_mps * np.array(middles_s)[:, None]
    for uav in alone:
        own = rough.owners == uav
        mine, theirs = np.nonzero((objects[:, None] == objects) & own[:, None] & ~own)
        if speeds := (cued_mps[mine] ** 2).sum():
            ahead_s = ((starts_m[theirs] - starts_m[mine]) * cued_mps[mine]).sum() / speeds
            yield _best_clock(rough, uav, ahead_s)


def _best_clock(rough: _Rough, uav: int, guess_s: float) -> Mistake:
    """Return the clock at the vertex of a parabola through the costs about a guess."""

    def mistake(offset_s: float) -> Mistake:
        changes = {"clock_offset_s": float(offset_s)}
        return Mistake("clock", {uav: changes}, rarity=_UNEVEN + _ONE_NUMBER)

    fits = [rough.case.fit((mistake(guess_s + step_s),)) for step_s in (-1.0, 0.0, 1.0)]
    early, middle, late = (fit.cost if fit else np.nan for fit in fits)
    bend = early - 2 * middle + late
    return mistake(guess_s + (early - late) / (2 * bend) if bend > 0 else guess_s)


def _of_vessels(rough: _Rough) -> Iterator[Mistake]:
    """Yield vessels that move, and cues that are wrong: all of them, or one alone."""
    priors, meeting = rough.case.priors, rough.meeting
    seen = np.unique(meeting.objects).tolist()
    off_m = np.hypot(*(meeting.places_m - [priors[i].position_m for i in meeting.objects]).T)
    far_m = {index: float(np.median(off_m[meeting.objects == index])) for index in seen}
    alone = [[index] for index in rough.case.doubted if index in seen][:_MOST_ALONE]
    for vessels in (seen, *(alone if len(seen) > 1 else ())):
        rarity = _UNEVEN * (vessels is not seen)
        frees = tuple(Free(ConstantVelocity, (index,), _VESSEL_MPS) for index in vessels)
        yield Mistake("motion", frees=frees, rarity=rarity)
        if max(far_m[index] for index in vessels) < _FURTHEST_CUE_M:
            frees = tuple(Free(CueError, (i,), max(far_m[i], _WRONG_CUE_M)) for i in vessels)
            yield Mistake("cue", frees=frees, rarity=rarity)


def _swapped_names(case: Case) -> Iterator[Mistake]:
    """Yield bearings that bear one object's name, and point at another."""
    surveys = case.surveys(())
    seen = np.unique(np.concatenate([survey.bearings.objects for survey in surveys]))
    heights_m = np.array([prior.height_m for prior in case.priors])
    points_m, names, runs = np.column_stack([case.places_m, heights_m]), {}, 0
    for uav, (bearings, _, _, noise) in enumerate(surveys):
        own_rad = misses_rad(bearings, points_m[bearings.objects])
        misses = np.array([misses_rad(bearings, points_m[index]) for index in seen])
        wrong = (own_rad > 5 * max(noise[:2])) & (misses.min(axis=0) < own_rad / 3)
        if wrong.sum() >= 4:
            names[uav] = np.where(wrong, seen[misses.argmin(axis=0)], bearings.objects)
            runs += int(np.diff(wrong, prepend=False).sum())
    if names:
        yield Mistake("names", names=names, rarity=runs * 2 * np.log(4 * len(seen)))
