"""The paper's local filter: one EKF per object, with a share of the cue as in Carlson (1990).

Each of N UAVs starts from N times the cue's covariance and adds N times the process noise. It
linearizes each bearing once, and knows nothing of outliers or of errors in the pose.
"""

import numpy as np

from bolo_ros.estimation.normals import SIZE, VALUE
from bolo_ros.estimation.window import Past, Window
from bolo_ros.model.arrays import Array
from bolo_ros.model.camera import bearing, bearing_gradients
from bolo_ros.model.frames import axes_of


def run_ekf(window: Window, until_s: Array | None = None) -> Past:
    """Return each track after its last bearing, or predicted on to a later time.

    The normal matrices hold what the filter knows beyond its share of the cue.
    """
    fleet, past = window.fleet_size, window.past
    wander_m2ps = fleet * window.process_noise_m2ps
    unit = np.eye(2)[..., None]
    information = past.normals[:2, :2] + unit / (fleet * window.cue_variance_m2(past.t_s))
    offsets_m, t_s = past.offsets_m.copy(), past.t_s.copy()
    counts = window.tails - window.heads
    for rank in range(1, counts.max() + 1):
        tracks = np.flatnonzero(counts >= rank)
        rows = window.heads[tracks] + rank
        axes = axes_of(window.rotation[..., rows].transpose(2, 0, 1))
        lines = window.sight_lines(offsets_m[:, tracks], rows)
        errors = window.errors(bearing(axes, lines), rows)
        jacobian = np.array(bearing_gradients(axes, lines))[:, :2] * window.gains[:, None, rows]
        growth_m2 = wander_m2ps[tracks] * (window.t_s[rows] - t_s[tracks])
        updated = _predict(information[..., tracks], growth_m2)
        updated += np.einsum("ian,ibn->abn", jacobian, jacobian)
        offsets_m[:, tracks] += np.einsum("abn,ibn,in->an", _inverse(updated), jacobian, errors)
        information[..., tracks], t_s[tracks] = updated, window.t_s[rows]
    if until_s is not None:
        information = _predict(information, wander_m2ps * np.maximum(until_s - t_s, 0.0))
        t_s = np.maximum(t_s, until_s)
    normals = np.zeros((SIZE, SIZE, len(t_s)))
    normals[:2, :2] = information - unit / (fleet * window.cue_variance_m2(t_s))
    normals[:2, VALUE] = normals[VALUE, :2] = np.einsum("abn,bn->an", information, offsets_m)
    return Past(normals, t_s, past.sightings + counts, past.support, offsets_m, past.bias)


def _predict(information: Array, growth_m2: Array) -> Array:
    if not growth_m2.any():
        return information
    return _inverse(_inverse(information) + np.eye(2)[..., None] * growth_m2)


def _inverse(matrices: Array) -> Array:
    (xx, xy), (_, yy) = matrices
    return np.array([[yy, -xy], [-xy, xx]]) / np.maximum(xx * yy - xy * xy, 1e-15 * xx * yy)
