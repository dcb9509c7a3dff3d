"""A report's `fixes`: one object at a time, for programs that read or write no `findings`.

A fix says R (p - cue) + G u = value + N(0, I). Here p is where the UAV saw the object, in its own
frame, `age_s` before the report; R = [[r0, r1], [0, r2]] is `root_information`; G (2x3) is
`bias_gain`; and u ~ N(0, I) is an unknown mount bias, common to all the fixes.
"""

import numpy as np

from bolo_ros.estimation.fusion.report import (
    MOST_KNOTS,
    Findings,
    Report,
    cholesky_rows,
    triangular,
    with_noise,
)
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.model.arrays import Array
from bolo_ros.model.matrices import inverse

FIX = np.dtype(
    [
        ("object", np.uint16),
        ("bearings", np.uint16),
        ("age_s", np.float32),
        ("root_information", np.float32, 3),
        ("value", np.float32, 2),
        ("bias_gain", np.float32, 6),
    ]
)
Fixes = np.ndarray


def fixes_of(findings: Findings) -> Fixes:
    """Return one fix for each object that was seen: its first knot, with all else marginalized."""
    ages_s, rows, evidence = findings[:3]
    if not len(ages_s):
        return np.zeros(0, FIX)
    normals = np.swapaxes(rows[..., :-1], 1, 2).astype(float) @ rows
    # A prior that is far weaker than the findings makes every slot proper.
    weak = 1e-9 * np.einsum("gii->gi", normals[..., :-1]) + 1e-100
    covariance = inverse(normals[..., :-1] + weak[..., None] * np.eye(rows.shape[1]))
    means_m = (covariance @ normals[..., -1:]).reshape(len(ages_s), -1)[:, :2, None]
    size = len(ages_s) // len(rows)
    blocks = covariance.reshape(len(rows), size, -1, size, findings.width)[:, :, :2, :, :2]
    information = inverse(np.einsum("gjajb->gjab", blocks).reshape(-1, 2, 2))
    own = cholesky_rows(np.dstack([information, information @ means_m]))
    used, fixes = Evidence(*evidence.T).used, np.zeros(len(ages_s), FIX)
    fixes["object"], fixes["age_s"] = np.arange(len(ages_s)), np.maximum(ages_s[:, 0], 0.0)
    fixes["bearings"] = np.minimum(used, np.iinfo(np.uint16).max)
    fixes["root_information"], fixes["value"] = own[:, [0, 0, 1], [0, 1, 1]], own[..., 2]
    return fixes[used > 0]


def findings_of(
    fixes: Fixes, objects: int, flown_s: float, drift_m2ps: float, offset_sigma_m: float
) -> Findings:
    """Return the findings in fixes whose frame has drifted for the time flown, and has an offset.

    Fixes that make no sense give findings that no report is valid with.
    """
    index, counts = fixes["object"].astype(np.intp), np.bincount(fixes["object"], None, objects)
    knots, evidence = counts.max(initial=1), np.zeros((objects, len(Evidence._fields)), np.float32)
    numbers = [np.ravel(fixes[name]) for name in ("root_information", "value", "bias_gain")]
    sizes = np.r_[
        drift_m2ps, offset_sigma_m, fixes["age_s"], fixes["root_information"][:, ::2].ravel()
    ]
    if not (
        len(counts) == objects
        and knots <= MOST_KNOTS
        and np.abs(np.concatenate([*numbers, sizes, [flown_s]])).max() < 1e15
        and sizes.min() >= 0
    ):
        return Findings(np.zeros((objects, 1)), np.full((objects, 2, 3), np.nan), evidence)
    if not objects:
        return Report.empty(0).findings
    knot = np.array([np.sum(index[:i] == own) for i, own in enumerate(index)], np.intp)
    roots: Array = np.zeros((len(fixes), 2, 2))
    roots[:, [0, 0, 1], [0, 1, 1]] = fixes["root_information"]
    lines = 2 * knots * objects
    rows = np.zeros((len(fixes), 2, objects, knots, 2))
    rows[np.arange(len(fixes)), :, index, knot] = roots
    rows = np.c_[rows.reshape(-1, lines), fixes["value"].ravel()]

    drift_m2 = drift_m2ps * np.maximum(flown_s - fixes["age_s"], 0.0)
    shared_m2 = np.minimum.outer(drift_m2, drift_m2) + offset_sigma_m**2 * np.equal.outer(
        index, index
    )
    gains, flat = fixes["bias_gain"].reshape(-1, 3).astype(float), roots.reshape(-1, 2)
    noise = gains @ gains.T + np.kron(shared_m2, np.ones((2, 2))) * (flat @ flat.T)
    whole = np.vstack(
        [with_noise(rows, noise) if len(rows) else rows, np.zeros((lines, lines + 1))]
    )
    ages_s = np.zeros((objects, knots), np.float32)
    ages_s[index, knot] = fixes["age_s"]
    evidence[:, :2] = np.bincount(index, fixes["bearings"], objects)[:, None]
    if noise.any() or knots > 1:
        return Findings(ages_s, triangular(whole)[None].astype(np.float32), evidence)
    apart = np.zeros((objects, 2, 3), np.float32)
    apart[index] = np.dstack([roots, fixes["value"]])
    return Findings(ages_s, apart, evidence)
