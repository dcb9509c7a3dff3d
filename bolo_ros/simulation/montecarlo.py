"""Many missions, flown without ROS on the code that the nodes call."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.guidance.route import STEP_S
from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.guidance.uav_plan import UavPlan, uav_plans
from bolo_ros.model.arrays import Array, Complex
from bolo_ros.model.information import Bound, pcrlb
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.parallel import Pool, pool_of
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.campaign import Campaign
from bolo_ros.simulation.flight import Flight, fly
from bolo_ros.simulation.sea import Sea

#: Runs flown at once. Without replanning the cost is in the steps, which a batch shares.
_BATCH, _BATCH_WITH_REPLANNING = 500, 10
#: Fewer, where a batch's tracks would otherwise hold more points than this.
_BATCH_POINTS = 1e7
_RUNS_WITH_TRACKS = 10


def run_campaign(
    scenario: Scenario,
    plan: Mapping[str, Trajectory],
    runs: int,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
    workers: int | Pool | None = None,
) -> Campaign:
    """Fly a plan's trajectories in `runs` worlds. Run 0 is the live mission with this seed.

    `progress` is given the fraction done. The result does not depend on the number of `workers`.
    """
    plans = list(uav_plans(scenario, plan, plan_returns(scenario, plan)).values())
    points = len(plans) * len(scenario.vessels) * scenario.mission.deadline_s / STEP_S
    points *= max(1.0, *(camera.rate_hz * STEP_S * 3 for camera in scenario.cameras.values()))
    size = _BATCH_WITH_REPLANNING if scenario.guidance.replan else _BATCH
    size = min(size, math.ceil(_BATCH_POINTS / points))
    if scenario.guidance.replan:
        size = min(size, math.ceil(runs / 2))  # so that even a few runs keep two cores busy
    batches = [(plans, seed, range(i, min(i + size, runs))) for i in range(0, runs, size)]
    with pool_of(workers, len(batches)) as pool:
        return Campaign.joined(pool.map(fly_batch, batches, progress or (lambda _: None)))


def fly_batch(plans: Sequence[UavPlan], seed: int, runs: Sequence[int]) -> Campaign:
    """Fly the whole fleet in these runs, and hold the outcome against the truth."""
    scenario = plans[0].scenario
    sea, fusions = Sea(scenario, seed, runs), [Fusion.for_scenario(scenario) for _ in runs]
    flights = {each.uav.name: fly(each, seed, runs, sea, fusions) for each in plans}
    fused = [fusion.estimate() for fusion in fusions]
    survey_s = np.array([estimate.t_s for estimate in fused])
    tracks = {name: flight.track_m for name, flight in flights.items()}
    nearest_m, fixed_margin_m = _nearest_m(scenario, sea, list(tracks.values()))
    radii_m = np.array([target.no_fly_radius_m or -np.inf for target in scenario.targets])
    everywhere = np.concatenate(list(tracks.values()))
    bound = _bound(scenario, flights, fusions, survey_s)

    def cued(field: str) -> Array:
        return np.array([getattr(each, field)[: len(scenario.vessels)] for each in fused])

    return Campaign(
        means_m=cued("means_m"),
        covariances_m2=cued("covariances_m2"),
        relative_covariances_m2=cued("relative_covariances_m2"),
        truth_m=np.array([sea.positions_m(t_s)[i] for i, t_s in enumerate(survey_s)]),
        bounds_m=bound.in_map_m,
        relative_bounds_m=bound.relative_m,
        doubted=np.logical_not(cued("trusted")),
        nearest_m=nearest_m,
        reports=np.array([len(estimate.reported) for estimate in fused]),
        survey_s=survey_s,
        flight_s=STEP_S * (np.max([np.isfinite(t).sum(axis=0) for t in tracks.values()], 0) - 1),
        zone_margin_m=np.minimum((nearest_m[:, :-1] - radii_m).min(axis=1), fixed_margin_m),
        area_margin_m=_least(scenario.boundary.clearance(everywhere.real, everywhere.imag)),
        separation_margin_m=_separation_margin_m(scenario, tracks, len(runs)),
        tracking_error_m=np.max([flight.tracking_error_m for flight in flights.values()], axis=0),
        tracks_m=[
            {name: track[np.isfinite(track[:, i]), i] for name, track in tracks.items()}
            for i, run in enumerate(runs)
            if run < _RUNS_WITH_TRACKS
        ],
        counts=sum((flight.counts for flight in flights.values()), Counter()),
    )


def _bound(
    scenario: Scenario, flights: Mapping[str, Flight], fusions: Sequence[Fusion], end_s: Array
) -> Bound:
    """Return the bound at the truth, from the frames behind the fused reports."""
    observers = []
    for name, flight in flights.items():
        fused, seen = (
            np.array([name in each.reported for each in fusions]),
            flight.observer.sightings,
        )
        observers.append(flight.observer._replace(sightings=seen.where(fused[seen.run])))
    return pcrlb(scenario.priors, observers, end_s)


def _nearest_m(scenario: Scenario, sea: Sea, tracks: Sequence[Complex]) -> tuple[Array, Array]:
    """Return the least distance to each vessel, and the least room to any fixed zone."""
    steps = range(max(map(len, tracks)) or 1)
    vessels = np.array([sea.positions_m(step * STEP_S) for step in steps]) @ np.array([1, 1j])
    nearest = [_closest_m(track[..., None] - vessels[: len(track)]) for track in tracks]
    rooms = [
        _least(zone.clearance(track.real, track.imag))
        for track in tracks
        for zone in scenario.fixed_keep_outs
    ]
    return np.min(nearest, axis=0), np.min([np.full(vessels.shape[1], np.inf), *rooms], axis=0)


def _separation_margin_m(scenario: Scenario, tracks: Mapping[str, Complex], runs: int) -> Array:
    """Return the least room over the pairs that height alone does not separate."""
    least_m = np.full(runs, np.inf)
    for a, b in itertools.combinations(scenario.uavs, 2):
        if scenario.horizontal_separation_m(a, b):
            steps = min(len(tracks[a.name]), len(tracks[b.name]))
            level_m = _closest_m(tracks[a.name][:steps] - tracks[b.name][:steps])
            least_m = np.minimum(least_m, np.hypot(level_m, a.altitude_m - b.altitude_m))
    return least_m - scenario.mission.min_separation_m


def _closest_m(offsets: Complex) -> Array:
    """Return the least length of offsets that run straight from each step to the next."""
    starts, moves = offsets[:-1], np.diff(offsets, axis=0)
    shares = np.clip(-(starts * moves.conj()).real / (np.abs(moves) ** 2 + 1e-30), 0, 1)
    return np.minimum(_least(np.abs(starts + shares * moves)), _least(np.abs(offsets[:1])))


def _least(values: Array) -> Array:
    """Return the least over the steps, passing over those at which a flight is over."""
    return np.fmin.reduce(values, axis=0, initial=np.inf)
