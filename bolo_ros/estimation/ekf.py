"""The paper's local filter: an extended Kalman filter (EKF) for each vessel, on each UAV.

Each of N UAVs starts from its share 1 / N of the cue's information, by (30), and adds N times the
process noise, as in Carlson (1990). It linearizes each bearing once, and knows nothing of outliers,
of errors in the pose, or of any velocity but the cued one. The first axis of every array counts
filters, which run side by side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.filter_model import FilterModel
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.model.arrays import Array
from bolo_ros.model.frames import axes_of, components, wrap
from bolo_ros.model.matrices import inverse_2x2
from bolo_ros.model.measurement import derivatives, measure
from bolo_ros.model.pose_errors import CameraPose


class EkfState(NamedTuple):
    """The offset x from the cue's course and its covariance P, at a time since the start."""

    x: Array
    P: Array
    since_s: Array
    evidence: Array


def predict(P: Array, Q_m2: Array) -> Array:
    """Return P + Q. The vessel is taken to keep its course, so x stays as it is."""
    return np.asarray(P + Q_m2[:, None, None] * np.eye(2))


def update(x: Array, P: Array, innovation: Array, H: Array, R: Array) -> tuple[Array, Array, Array]:
    """Return x and P after a measurement, and the innovation's chi-square."""
    S = H @ P @ _transposed(H) + R
    K = P @ _transposed(H) @ inverse_2x2(S)
    x = x + (K @ innovation[..., None])[..., 0]
    # This is (I - K H) P in Joseph's form, which stays positive definite under a vague cue.
    kept = np.eye(2) - K @ H
    P = kept @ P @ _transposed(kept) + K @ R @ _transposed(K)
    return x, P, np.einsum("na,nab,nb->n", innovation, inverse_2x2(S), innovation)


def run(model: FilterModel, states: Sequence[EkfState], bearings: Bearings) -> EkfState:
    """Return several UAVs' filters, end to end, after their bearings.

    The bearings' `objects` count through all those filters, and their times are since the start.
    """
    x, P, since_s, evidence = map(np.concatenate, zip(*states, strict=True))
    noise_m2ps = model.fleet_size * np.array([prior.process_noise_m2ps for prior in model.priors])
    R = np.diag([model.noise.azimuth_sigma_rad, model.noise.elevation_sigma_rad]) ** 2
    order = np.lexsort((bearings.t_s, bearings.objects))
    counts = np.bincount(bearings.objects, minlength=len(x))
    firsts, sums = np.cumsum(counts) - counts, Evidence(*evidence.T)
    for k in range(counts.max()):
        own = np.flatnonzero(counts > k)
        seen, cue = bearings.at(order[firsts[own] + k]), own % model.objects
        t_s = np.maximum(seen.t_s, since_s[own])
        P[own], since_s[own] = predict(P[own], noise_m2ps[cue] * (t_s - since_s[own])), t_s

        # The measurement (21) and its Jacobian (29). A missing elevation has a row of zeros.
        offset_m = model.cues_m[cue] - seen.camera_m
        offset_m[:, :2] += model.cued_mps[cue] * (t_s - model.cued_s[cue])[:, None] + x[own]
        view = CameraPose(t_s, axes=axes_of(seen.map_R_camera)), components(offset_m)
        z = np.column_stack([seen.azimuth_rad, seen.elevation_rad])
        innovation = wrap(np.nan_to_num(z - np.column_stack(measure(*view))))
        H = np.array(derivatives(*view))[:, :2].transpose(2, 0, 1) * ~np.isnan(z)[..., None]

        x[own], P[own], squares = update(x[own], P[own], innovation, H, R)
        sums.squares[own] += squares
        sums.freedom[own] += (~np.isnan(z)).sum(axis=1)
    sums.read[:] = sums.used[:] = sums.read + counts
    return EkfState(x, P, since_s, evidence)


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
