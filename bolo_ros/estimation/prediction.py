"""From a filter's belief to its estimate at a time: the Kalman prediction, and what is read off."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.estimate import Estimate, NavigationError
from bolo_ros.estimation.filter_model import Belief, FilterModel, Start, reckoned_s
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import CameraPose, Source
from bolo_ros.model.vessel_motion import MANOEUVRE, VX, VY, X, Y


def predict(
    model: FilterModel, beliefs: Sequence[Belief], starts: Sequence[Start], times_s: Array
) -> list[Estimate]:
    """Return each filter's estimate at its time."""
    layout, count = model.layout, len(beliefs)
    mean, covariance, then_s, *by_object = map(np.concatenate, zip(*beliefs, strict=True))
    sightings, last_seen_s, scales = (each.reshape(count, -1) for each in by_object)
    since_s, now_s = times_s - [start.t_s for start in starts], times_s.repeat(model.groups)
    ages_s = (since_s[:, None] - model.cued_s).reshape(len(mean), -1)
    flown_s = reckoned_s(starts, np.arange(count), times_s + 1e-9)
    if layout.varying:
        steps = layout.steps(np.maximum(now_s - then_s, 0.0), flown_s.repeat(model.groups), ages_s)
        F, Q, _ = steps.times(layout.by_unknown(MANOEUVRE, scales.reshape(ages_s.shape)))
        varying = slice(layout.constant, None)
        mean[:, varying] = np.einsum("gab,gb->ga", F, mean[:, varying])
        covariance[:, varying] = F @ covariance[:, varying]
        covariance[..., varying] = covariance[..., varying] @ F.swapaxes(1, 2)
        covariance[:, varying, varying] += Q

    def read(maps: Array) -> tuple[Array, Array]:
        """Return the means and covariances of maps (groups, any, lines, size) of the unknowns."""
        means = np.einsum("gnia,ga->gni", maps, mean)
        half = maps.reshape(len(maps), -1, layout.size) @ covariance
        covariances = half.reshape(maps.shape) @ maps.swapaxes(2, 3)
        lines = maps.shape[2]
        return means.reshape(count, -1, lines), covariances.reshape(count, -1, lines, lines)

    sigmas = np.tile(model.sigmas, count).reshape(-1, *ages_s.shape)
    behind_s = np.minimum(now_s - then_s, 0.0)[:, None]
    to_states = layout.to_states(sigmas, ages_s, behind_s)[:, :, [X, Y, VX, VY]]
    states, covariances = read(to_states)
    floor_m2 = model.noise.offset_sigma_m**2 * (sightings > 0)[..., None, None] * np.eye(2)
    from_uav, navigations = covariances, [NavigationError()] * count
    if model.noise.errors:
        to_errors = _to_navigation_error(model, flown_s)[:, None]
        from_uav = read(to_states + to_errors[:, :, [0, 1, 6, 7]])[1]
        navigations = [
            NavigationError(own[:3], spread[:2, :2], own[6:], spread[6:, 6:], own[3:6])
            for (own,), (spread,) in zip(*read(to_errors), strict=True)
        ]
        from_uav[..., :2, :2] += floor_m2
    covariances[..., :2, :2] += floor_m2
    means_m = model.courses_m(since_s) + states[..., :2]
    velocities_mps = model.cued_mps + states[..., 2:]
    spreads = np.sqrt(np.abs(np.einsum("nii->ni", covariance)))
    places = list(zip(model.noise.errors, layout.error_places[0], strict=True))
    last_seen_s = np.where(sightings > 0, last_seen_s, np.nan)
    sightings, intensities_m2ps3 = sightings.astype(np.intp), scales * model.intensities_m2ps3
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
            last_seen_s[i],
            intensities_m2ps3[i],
        )
        for i, t_s in enumerate(times_s.tolist())
    ]


def _to_navigation_error(model: FilterModel, flown_s: Array) -> Array:
    """Return the maps (filters, 8, size) to the odometry's shift, turn and horizontal velocity."""
    maps = np.zeros((2, len(flown_s), 6, model.layout.size))
    for own, t_s in zip(maps, (flown_s, flown_s + 1.0 * (flown_s > 0)), strict=True):
        for error, place in zip(model.noise.errors, model.layout.error_places[0], strict=True):
            if error.source is Source.ODOMETRY:
                for column, (shift_m, turn) in enumerate(
                    error.twists(CameraPose(t_s)), place.start
                ):
                    for line, value in enumerate((*shift_m, *turn)):
                        own[:, line, column] = error.sigma * value
    return np.hstack([maps[0], (maps[1] - maps[0])[:, :2]])
