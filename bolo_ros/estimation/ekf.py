"""The paper's local filter: an extended Kalman filter (EKF) for each vessel, on each UAV.

Each of N UAVs starts from its share 1 / N of the cue's information, by (30), and adds N times the
process noise, as in Carlson (1990). It linearizes each bearing once, and knows nothing of outliers,
of errors in the pose, or of any velocity but the cued one. Many such filters run side by side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.filter_model import FilterModel
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import bearing, bearing_gradients
from bolo_ros.model.frames import axes_of, components, wrap


class Tracks(NamedTuple):
    """Each filter's state: x is the offset from the cue's course, and P is kept as its inverse."""

    x_m: Array
    information: Array
    since_s: Array
    evidence: Array


def initial(model: FilterModel) -> Tracks:
    """Return one UAV's filters before any bearing."""
    shares = 1 / (model.fleet_size * model.sigmas[0] ** 2)
    zeros = np.zeros((model.objects, len(Evidence._fields)))
    return Tracks(zeros[:, :2].copy(), shares[:, None, None] * np.eye(2), zeros[:, 0].copy(), zeros)


def predict(information: Array, growth_m2: Array) -> Array:
    """Return the inverse of P + Q, for Q = growth I."""
    if not growth_m2.any():
        return information
    return invert(invert(information) + growth_m2[:, None, None] * np.eye(2))


def run(model: FilterModel, tracks: Sequence[Tracks], bearings: Bearings) -> Tracks:
    """Return several UAVs' filters, end to end, after their bearings.

    The bearings' `objects` count through all those filters, and their times are since the start.
    """
    x_m, information, since_s, evidence = map(np.concatenate, zip(*tracks, strict=True))
    noise_m2ps = model.fleet_size * np.array([prior.process_noise_m2ps for prior in model.priors])
    sigmas_rad = np.array(model.noise[:2])
    order = np.lexsort((bearings.t_s, bearings.objects))
    counts = np.bincount(bearings.objects, minlength=len(x_m))
    firsts, sums = np.cumsum(counts) - counts, Evidence(*evidence.T)
    for k in range(counts.max()):
        own = np.flatnonzero(counts > k)
        rows, cue = order[firsts[own] + k], own % model.objects
        t_s = np.maximum(bearings.t_s[rows], since_s[own])
        before = predict(information[own], noise_m2ps[cue] * (t_s - since_s[own]))

        # The innovation of the measurement (21) and its Jacobian (29), whitened by the noise (27).
        offset_m = model.cues_m[cue] - bearings.camera_m[rows]
        offset_m[:, :2] += model.cued_mps[cue] * t_s[:, None] + x_m[own]
        view = axes_of(bearings.map_R_camera[rows]), components(offset_m)
        measured = np.array([bearings.azimuth_rad[rows], bearings.elevation_rad[rows]])
        gains = ~np.isnan(measured.T) / sigmas_rad
        innovation = wrap(np.nan_to_num(measured - np.array(bearing(*view)))).T * gains
        H = np.array(bearing_gradients(*view))[:, :2].transpose(2, 0, 1) * gains[..., None]

        after = before + H.transpose(0, 2, 1) @ H
        pull = np.einsum("nia,ni->na", H, innovation)
        step_m = np.einsum("nab,nb->na", invert(after), pull)
        x_m[own], information[own], since_s[own] = x_m[own] + step_m, after, t_s
        sums.squares[own] += (innovation**2).sum(axis=1) - (pull * step_m).sum(axis=1)
        sums.freedom[own] += 1 + (gains[:, 1] > 0)
    sums.read[:] = sums.used[:] = sums.read + counts
    return Tracks(x_m, information, since_s, evidence)


def invert(matrices: Array) -> Array:
    """Invert symmetric 2 x 2 matrices, however thin their ellipses are."""
    xx, xy, yy = matrices[:, 0, 0], matrices[:, 0, 1], matrices[:, 1, 1]
    adjugates = np.array([[yy, -xy], [-xy, xx]])
    return np.transpose(adjugates / np.maximum(xx * yy - xy * xy, 1e-15 * xx * yy), (2, 0, 1))
