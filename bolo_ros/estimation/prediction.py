"""From a filter's belief to its estimate at a time: the Kalman prediction, and what is read off."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.estimate import Estimate, NavigationError
from bolo_ros.estimation.filter_model import Belief, FilterModel, Start
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import CameraPose, Source
from bolo_ros.model.vessel_motion import MOTIONS


def predict(
    model: FilterModel, beliefs: Sequence[Belief], starts: Sequence[Start], times_s: Array
) -> list[Estimate]:
    """Return each filter's estimate at its time."""
    layout, count = model.layout, len(beliefs)
    mean, covariance, then_s, sightings = map(np.concatenate, zip(*beliefs, strict=True))
    start_s, _, _, reckoning_s = np.repeat(starts, model.groups, axis=0).T
    now_s = np.repeat(times_s, model.groups)
    gaps_s = np.maximum(now_s - then_s, 0.0)
    decays, variances = layout.transitions(gaps_s, np.clip(now_s - reckoning_s, 0.0, gaps_s))
    mean, covariance = decays * mean, decays[:, None] * covariance * decays[..., None]
    np.einsum("nii->ni", covariance)[...] += variances

    def read(maps: Array) -> tuple[Array, Array]:
        """Return the means and covariances of maps (groups, any, lines, size) of the unknowns."""
        means = np.einsum("gnia,ga->gni", maps, mean)
        covariances = maps @ covariance[:, None] @ maps.transpose(0, 1, 3, 2)
        lines = maps.shape[2]
        return means.reshape(count, -1, lines), covariances.reshape(count, -1, lines, lines)

    sigmas = np.tile(model.sigmas, count).reshape(len(layout.terms), -1, layout.vessels)
    rates = np.array([term.rate() for term in layout.terms])[:, None, None] * sigmas
    levers_m = layout.levers_m(sigmas, (now_s - start_s)[:, None])
    to_states = np.concatenate([layout.to_vessels(levers_m), layout.to_vessels(rates)], axis=2)
    states, covariances = read(to_states)
    sightings = sightings.reshape(count, -1).astype(np.intp)
    floor_m2 = model.noise.offset_sigma_m**2 * (sightings > 0)[..., None, None] * np.eye(2)
    from_uav, navigations = covariances, [NavigationError()] * count
    if model.noise.errors:
        to_errors = _to_navigation_error(model, now_s - reckoning_s)[:, None]
        from_uav = read(to_states + to_errors[:, :, [0, 1, 6, 7]])[1]
        navigations = [
            NavigationError(own[:3], spread[:2, :2], own[6:], spread[6:, 6:], own[3:6])
            for (own,), (spread,) in zip(*read(to_errors), strict=True)
        ]
        from_uav[..., :2, :2] += floor_m2
    covariances[..., :2, :2] += floor_m2
    means_m = model.courses_m(times_s - start_s[:: model.groups]) + states[..., :2]
    velocities_mps = model.cued_mps + states[..., 2:]
    spreads = np.sqrt(np.abs(np.einsum("nii->ni", covariance)))
    places = list(zip(model.noise.errors, layout.error_places[0], strict=True))
    return [
        Estimate(
            model.names,
            means_m[i],
            covariances[i, :, :2, :2],
            sightings[i],
            t_s,
            velocities_mps[i],
            covariances[i, :, 2:, 2:],
            from_uav[i],
            navigations[i],
            {e.name: (e.sigma * mean[i, at], e.sigma * spreads[i, at]) for e, at in places},
            np.where(sightings[i], then_s.reshape(count, -1)[i], np.nan),
            np.array([MOTIONS[prior.motion].intensity_m2ps3 for prior in model.priors]),
        )
        for i, t_s in enumerate(times_s.tolist())
    ]


def _to_navigation_error(model: FilterModel, reckoned_s: Array) -> Array:
    """Return the maps (filters, 8, size) to the odometry's shift, turn and horizontal velocity."""
    maps = np.zeros((2, len(reckoned_s), 6, model.layout.size))
    for own, t_s in zip(maps, (reckoned_s, reckoned_s + 1.0), strict=True):
        pose = CameraPose(np.maximum(t_s, 0.0))
        for error, place in zip(model.noise.errors, model.layout.error_places[0], strict=True):
            if error.source is Source.ODOMETRY:
                for column, (shift_m, turn_rad) in enumerate(error.twists(pose), place.start):
                    for line, value in enumerate((*shift_m, *turn_rad)):
                        own[:, line, column] = error.sigma * value
    return np.hstack([maps[0], (maps[1] - maps[0])[:, :2]])
