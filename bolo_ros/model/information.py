"""The Fisher information matrix (FIM) of a fleet's frames, and its inverse, the PCRLB.

These are the paper's (25), (26) and (31), with a hard edge to the field of view. The unknowns are
every vessel's motion and, beside them, each UAV's pose errors. A vessel that manoeuvres is taken
to do so at the long-run mean intensity of its kind.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.camera import bearing, in_frame
from bolo_ros.model.frames import axes_of, components
from bolo_ros.model.matrices import inverse
from bolo_ros.model.measurement import derivatives
from bolo_ros.model.normal_equations import Chain, Information, NormalEquations
from bolo_ros.model.pose import INSTANT_S, Pose, camera_rates
from bolo_ros.model.pose_errors import CameraPose, PoseError
from bolo_ros.model.state_layout import StateLayout, sigmas_of, terms_of
from bolo_ros.model.vessel_motion import Prior

#: Runs are solved together until they have about this many sightings.
_PASS_ROWS = 10_000


class Sightings(NamedTuple):
    """One row for each vessel in each of a UAV's frames, in one run or in several."""

    run: Indices
    t_s: Array
    vessel: Indices
    vessel_m: Array
    camera_m: Array
    map_R_camera: Array
    velocity_mps: Array
    angular_velocity_radps: Array

    def where(self, kept: Mask) -> "Sightings":
        """Return some of the rows."""
        run, t_s, vessel, *others = self
        return Sightings(run[kept], t_s[kept], vessel[kept], *(each[kept] for each in others))


class Observer(NamedTuple):
    """A UAV's noise, pose errors and start, and what it sees."""

    sigma_rad: float
    errors: tuple[PoseError, ...]
    start_m: tuple[float, float]
    sightings: Sightings


class Bound(NamedTuple):
    """The least covariance (runs, vessels, 2, vessels, 2) of the positions that anyone can have."""

    covariance_m2: Array

    @property
    def in_map_m(self) -> Array:
        """The root of each vessel's trace (runs, vessels)."""
        return np.sqrt(np.einsum("riaia->ri", self.covariance_m2))

    @property
    def relative_m(self) -> Array:
        """The same for each vessel's position minus that of the last vessel, the USV."""
        traces = np.einsum("riaja->rij", self.covariance_m2)
        own = np.einsum("rii->ri", traces)
        return np.sqrt(np.maximum(own + own[:, -1:] - 2 * traces[..., -1], 0.0))


def cued_courses_m(priors: Sequence[Prior], t_s: Array) -> Array:
    """Return the positions (times, vessels, 2) of vessels that keep to their cues."""
    return np.array([prior.position_at(t_s) for prior in priors]).transpose(2, 0, 1)


def sightings_along(
    pose_at: Callable[[Array], Pose],
    frames_s: Array,
    vessels_m: Array,
    half_fov_rad: tuple[float, float],
    seen: Mask | None = None,
) -> Sightings:
    """Return what one flight sees of vessels (frames, vessels, 2), or (runs, frames, vessels, 2).

    `seen` (frames, vessels) takes the place of the field of view, where it is known.
    """
    pose, before = pose_at(frames_s), pose_at(frames_s - INSTANT_S)
    attitude, vessels_m = pose.map_R_camera(), vessels_m[(None,) * (4 - vessels_m.ndim)]
    if seen is None:
        x_m, y_m, z_m = pose.position_m.T[..., None]
        offset_m = vessels_m[..., 0] - x_m, vessels_m[..., 1] - y_m, -z_m
        seen = in_frame(*bearing(axes_of(attitude[:, None]), offset_m), half_fov_rad)
    run, frame, vessel = rows = np.nonzero(np.broadcast_to(seen, vessels_m.shape[:-1]))
    rates = camera_rates(
        before.position_m, before.map_R_camera(), pose.position_m, attitude, INSTANT_S
    )
    camera = (each[frame] for each in (pose.position_m, attitude, *rates))
    return Sightings(run, frames_s[frame], vessel, vessels_m[rows], *camera)


def pcrlb(priors: Sequence[Prior], observers: Sequence[Observer], end_s: Array | float) -> Bound:
    """Return the bound at the end of each run, from the cues and the sightings up to then."""
    ends_s = np.atleast_1d(np.asarray(end_s, float))
    rows = sum(len(observer.sightings.run) for observer in observers)
    size, parts = max(_PASS_ROWS * len(ends_s) // max(rows, 1), 1), []
    for first in range(0, len(ends_s), size):
        own = []
        for observer in observers:
            run, t_s = observer.sightings[:2]
            kept = (run >= first) & (run < first + size) & (t_s <= ends_s[run] + 1e-6)
            seen = observer.sightings.where(kept)
            own.append(observer._replace(sightings=seen._replace(run=seen.run - first)))
        parts.append(_bound_m2(priors, own, ends_s[first : first + size]))
    return Bound(np.concatenate(parts))


def _bound_m2(priors: Sequence[Prior], observers: Sequence[Observer], ends_s: Array) -> Array:
    """Add one UAV after another, unless a motion varies: all UAVs then share one chain."""
    terms, runs = terms_of(priors), len(ends_s)
    sigmas = sigmas_of(terms, priors)
    together = any(term.varies for term in terms) or not observers
    # The vessels' constants come first in every layout, and are all that one UAV leaves the next.
    shared = len(priors) * sum(term.size for term in terms if not term.varies)
    known: Array = np.tile(np.eye(shared), (runs, 1, 1))
    for group in [observers] if together else [[observer] for observer in observers]:
        layout = StateLayout(terms, len(priors), [each.errors for each in group], sigmas > 0)
        start = Information.of_variances(np.tile(layout.start_variances(), (runs, 1)))
        start.matrix[:, :shared, :shared] = inverse(known[:, :shared, :shared])
        known = _fim(layout, start, sigmas, priors, group, ends_s).solve().latest()[1]
    to_states = layout.to_states(sigmas, ends_s[:, None] - [prior.t_s for prior in priors])
    to_positions = to_states[..., :2, :].reshape(runs, -1, layout.size)
    covariance_m2 = to_positions @ known @ to_positions.transpose(0, 2, 1)
    return np.reshape(covariance_m2, (runs, len(priors), 2, len(priors), 2))


def _fim(
    layout: StateLayout,
    start: Information,
    sigmas: Array,
    priors: Sequence[Prior],
    observers: Sequence[Observer],
    ends_s: Array,
) -> NormalEquations:
    runs = np.concatenate([*(each.sightings.run for each in observers), np.arange(len(ends_s))])
    times_s = np.concatenate([*(each.sightings.t_s for each in observers), ends_s])
    chain = Chain(layout.constant, layout.varying, np.zeros(len(ends_s)), runs, times_s)
    cued_s = np.array([prior.t_s for prior in priors])
    steps = layout.steps(chain.gaps_s(), ages_s=chain.t_s[:, None] - cued_s)
    fim, nodes = NormalEquations(chain, start, steps), chain.row_node
    heights_m = np.array([prior.height_m for prior in priors])
    for uav, (sigma_rad, errors, start_m, seen) in enumerate(observers):
        own, nodes = np.split(nodes, [len(seen.run)])
        offset_m = components(np.c_[seen.vessel_m, heights_m[seen.vessel]] - seen.camera_m)
        pose = CameraPose(
            seen.t_s,
            components(seen.camera_m - [*start_m, 0.0]),
            axes_of(seen.map_R_camera),
            components(seen.velocity_mps),
            components(seen.angular_velocity_radps),
        )
        levers_m = layout.levers_m(sigmas[:, seen.vessel], seen.t_s - cued_s[seen.vessel])
        jacobian = layout.jacobian(derivatives(pose, offset_m, errors), levers_m)
        fim.add(chain.pattern(own, layout.columns(seen.vessel, uav)), jacobian / sigma_rad)
    return fim
