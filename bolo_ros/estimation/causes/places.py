"""Mistakes about where things are: objects' motions, heights and cues, and the poses' origin."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bolo_ros.estimation.causes.case import (
    CUE,
    SECOND,
    SIGMAS,
    UNEVEN,
    Case,
    Fit,
    Mistake,
    Options,
    listed,
    whose,
)
from bolo_ros.estimation.causes.rays import meet
from bolo_ros.estimation.estimate import Estimate
from bolo_ros.estimation.local_filter import estimate_many
from bolo_ros.model.arrays import Array
from bolo_ros.model.vessel_motion import Prior

#: From the least free to the most, with words for each.
_MOTIONS = {"straight": "moving", "adrift": "adrift", "under_way": "manoeuvring"}
#: So many of the most doubted objects are suspected of moving alone.
_MOST_ALONE = 2
#: The sizes that a mend allows for: a slow boat's speed, and the heights on a hillside.
_VESSEL_MPS, _SLOPE_M = 3.0, 30.0


def of_objects(case: Case, base: Fit) -> Iterator[Mistake]:
    """Yield objects that move otherwise than stated, lie at other heights, or have wrong cues."""
    priors, fused = base.priors, base.estimate
    seen = [index for index in range(len(priors)) if fused.read[:, index].any()]
    alone = [
        [index] for index in base.estimate.doubted[:_MOST_ALONE] if index in seen and len(seen) > 1
    ]
    for chosen in (seen, *alone):
        for motion, words in _MOTIONS.items():
            names = [priors[i].name for i in chosen if _is_freer(motion, priors[i])]
            options: dict[tuple[str, str], object] = {("motion", name): motion for name in names}
            if motion == "straight":
                options |= {("velocity_sigma_mps", name): _VESSEL_MPS for name in names}
            if names:
                subject = f"{listed(names)} {'is' if len(names) == 1 else 'are'}"
                # Hardly a vessel that moves at all keeps a straight course for long.
                usual = motion != "straight" and all(_is_on_course(priors[i]) for i in chosen)
                penalty = UNEVEN * (chosen != seen) - SECOND * usual
                yield Mistake("motion", f"{subject} {words}", options, penalty)
    if len(seen) > 1 and any(priors[index].z_sigma_m < _SLOPE_M for index in seen):
        words = "the objects lie at other heights than their cues state, as on a slope"
        yield Mistake("slope", words, {("z_sigma_m", ""): _SLOPE_M}, UNEVEN)
    off_m = {priors[i]: math.dist(fused.means_m[i], priors[i].position_at(fused.t_s)) for i in seen}
    if wrong := {p.name: m for p, m in off_m.items() if m > SIGMAS * p.sigma_m and not p.moves}:
        words = listed([f"the cue of {name} is about {m:,.0f} m off" for name, m in wrong.items()])
        options = {(CUE, name): distance_m for name, distance_m in wrong.items()}
        yield Mistake("cue", words, options, advice="correct the cue, or widen its sigma_m")


def _is_on_course(prior: Prior) -> bool:
    return prior.motion == "straight" and (any(prior.velocity_mps) or prior.velocity_sigma_mps > 0)


def _is_freer(motion: str, prior: Prior) -> bool:
    """Tell whether a kind of motion allows for more than the cue does."""
    if motion == prior.motion == "straight":
        return prior.velocity_sigma_mps < _VESSEL_MPS
    return list(_MOTIONS).index(motion) > list(_MOTIONS).index(prior.motion)


def of_frames(case: Case, base: Fit) -> Iterator[Mistake]:
    """Yield poses that count from another origin, and UAVs that keep another clock."""
    firsts_m = {uav: own.camera_m[0, :2] for uav, own in case.bearings(base.options).items()}
    starts_m = {uav: np.array(case.starts_m[uav][:2]) for uav in firsts_m if case.starts_m}
    if local := {
        u: m for u, m in starts_m.items() if math.hypot(*firsts_m[u]) < math.dist(firsts_m[u], m)
    }:
        words = "the poses have another origin, as each UAV counts from its own start"
        yield Mistake("origin", whose([*local], [*firsts_m]) + words, _moved(case, base, local))

    if not (own := _own_views(case, base)):
        return
    cues_m = np.array([prior.position_at(base.end_s) for prior in base.priors])
    seen = {uav: view.sightings > 0 for uav, view in own.items()}
    off_m = {uav: (view.means_m - cues_m)[seen[uav]].mean(axis=0) for uav, view in own.items()}
    anchor = min(off_m, key=lambda uav: math.hypot(*off_m[uav]))
    sigma_m = float(np.mean([prior.sigma_m for prior in base.priors], where=seen[anchor]))
    if math.hypot(*off_m[anchor]) > SIGMAS * sigma_m:
        shifts_m = dict.fromkeys(base.filters, -off_m[anchor])
        yield _origin(case, base, shifts_m, sigma_m / math.sqrt(seen[anchor].sum()))

    # Each other UAV is compared with the one that agrees best with the cues.
    for uav in own:
        if uav != anchor and (both := seen[uav] & seen[anchor]).any():
            apart_m = (own[anchor].means_m - own[uav].means_m)[both].mean(axis=0)
            spreads_m2 = (own[anchor].covariances_m2 + own[uav].covariances_m2)[both]
            sigma_m = math.sqrt(np.einsum("naa->n", spreads_m2).mean() / 2)
            if math.hypot(*apart_m) > SIGMAS * sigma_m:
                yield _origin(case, base, {uav: apart_m}, sigma_m)
                if (course_mps := own[anchor].velocities_mps[both].mean(axis=0)).any():
                    ahead_s = apart_m @ course_mps / (course_mps @ course_mps)
                    yield _clock(case, base, uav, ahead_s, sigma_m / math.hypot(*course_mps))


def _own_views(case: Case, base: Fit) -> dict[str, Estimate]:
    """Return where each UAV alone puts the objects, however far that is from their cues."""
    shifts_m = {}
    for uav, bearings in case.bearings(base.options).items():
        objects, places_m, _ = meet(base.priors, bearings)
        cues_m = np.array([base.priors[index].position_m for index in objects])
        shifts_m[uav] = np.median(cues_m - places_m, axis=0).round()
    filters = case.filters({**base.options, **_moved(case, base, shifts_m)})
    views = estimate_many([*filters.values()], [base.end_s] * len(filters))
    return {
        uav: view._replace(means_m=view.means_m - shifts_m[uav])
        for uav, view in zip(filters, views, strict=True)
        if view.sightings.any()
    }


def _moved(case: Case, base: Fit, shifts_m: Mapping[str, Array]) -> Options:
    """Return the options that move some UAVs' poses."""
    origins_m = {
        uav: np.add(case.corrected(base.options, uav).pose_origin_m, [*shift_m, 0.0])
        for uav, shift_m in shifts_m.items()
    }
    return {("pose_origin_m", uav): tuple(m.round(2).tolist()) for uav, m in origins_m.items()}


def _origin(case: Case, base: Fit, shifts_m: Mapping[str, Array], sigma_m: float) -> Mistake:
    """Return an origin that is found from the log. Its error would pass on to the estimate."""
    options, distance_m = _moved(case, base, shifts_m), math.hypot(*next(iter(shifts_m.values())))
    words = f"the poses have another origin, {distance_m:,.0f} m from the map's"
    origin = ",".join(f"{each:.0f}" for each in next(iter(options.values())))
    advice = (
        f"give the true one with --pose-origin-m; the log places it at about {origin}, "
        f"but only to {sigma_m:.2g} m"
    )
    words = whose([*shifts_m], [*base.filters]) + words
    return Mistake("origin", words, options, 4 * math.log(distance_m / sigma_m), advice)


def _clock(case: Case, base: Fit, uav: str, ahead_s: float, sigma_s: float) -> Mistake:
    """Return a clock that is found from the log, as it puts each vessel elsewhere on its course."""
    offset_s = case.corrected(base.options, uav).clock_offset_s + float(ahead_s)
    words = f"{uav} keeps another clock than the rest of the fleet"
    advice = f"give its true offset with --clock-offset-s, which is about {uav}={offset_s:.1f}"
    penalty = 2 * math.log(1 + abs(ahead_s) / sigma_s)
    return Mistake("clock", words, {("clock_offset_s", uav): offset_s}, penalty, advice)
