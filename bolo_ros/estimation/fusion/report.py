"""What a UAV hands over to the USV: its bearings, condensed, and none of the cue."""

import math
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.model.arrays import Array

#: An object that wanders has its position at this many times, if the report has room.
MOST_KNOTS = 3
#: A report has 512 bytes an object. All but its rows take at most these, and these for each object.
_BYTES, _OWN_BYTES, _OBJECT_BYTES = 512, 280, 120


class Findings(NamedTuple):
    """Whitened linear measurements R y = r + N(0, I) of the objects, in single precision.

    Each object has slots: its position at each knot and then, if any object has an unknown one,
    its velocity. A slot is an x and a y in the UAV's own frame, less the cue's. Objects come in
    independent groups of equal size, and y lists a group's slots, object by object.
    """

    #: How long before the report each knot (objects, knots) lies.
    ages_s: Array
    #: Each group's [R, r], with R upper triangular.
    rows: Array
    #: The fields of `Evidence` for each object.
    evidence: Array
    #: The pose error that is furthest beyond its stated size, and by how many sigmas.
    strained_error: str = ""
    strain: float = 0.0

    @property
    def slots(self) -> int:
        """How many slots each object has."""
        return len(self.rows) * self.rows.shape[1] // (2 * len(self.ages_s))


class Report(NamedTuple):
    """One UAV's findings, and the frame that they are in.

    That frame is the map, turned about `start_m` by the heading error. The cues hold at `start_s`.
    Fusion drops a UAV's view of an object when that lowers the chi-square by more than
    `outlier_cost` for each of its bearings; the paper's EKF has an infinite one.
    """

    mission_id: str
    uav: str
    t_s: float
    start_s: float
    start_m: tuple[float, float]
    heading_sigma_rad: float
    outlier_cost: float
    findings: Findings

    @classmethod
    def empty(cls, objects: int) -> "Report":
        """Return the report, at time 0, of a UAV that saw nothing."""
        shapes = (1,), (2, 3), (len(Evidence._fields),)
        ages_s, rows, evidence = (np.zeros((objects, *shape)) for shape in shapes)
        return cls("", "", 0.0, 0.0, (0.0, 0.0), 0.0, 1.0, Findings(ages_s, rows, evidence))

    @property
    def evidence(self) -> Evidence:
        """How well the bearings of each object fit."""
        return Evidence(*self.findings.evidence.T)

    def is_valid(self, objects: int) -> bool:
        """Tell whether the report describes a proper Gaussian on this many objects."""
        ages_s, rows, evidence, _, strain = self.findings
        return bool(
            all(abs(value) < 1e12 for value in (self.t_s, self.start_s, *self.start_m, strain))
            and 0 <= self.heading_sigma_rad <= 10
            and self.outlier_cost > 0
            and len(ages_s) == len(evidence) == objects
            and all(np.abs(numbers).max() < 1e20 for numbers in (ages_s, rows, evidence))
            and np.diagonal(rows, 0, 1, 2).min() >= 0
            and evidence[:, :2].min() >= 0
        )

    def save(self) -> dict[str, Any]:
        """Return the report as data that JSON holds exactly."""
        return {
            **self._asdict(),
            "start_m": [float(value) for value in self.start_m],
            "outlier_cost": self.outlier_cost if math.isfinite(self.outlier_cost) else None,
            "findings": [np.asarray(field).tolist() for field in self.findings],
        }

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Report":
        """Return the report that `save` gave this data for."""
        *arrays, strained_error, strain = saved["findings"]
        ages_s, rows, evidence = (np.array(field, np.float32) for field in arrays)
        return cls(**saved)._replace(
            start_m=tuple(saved["start_m"]),
            outlier_cost=saved["outlier_cost"] or math.inf,
            findings=Findings(ages_s, rows, evidence, strained_error, strain),
        )


def most_knots(objects: int, groups: int, moving: bool) -> int:
    """Return how many knots a report has room for."""
    for knots in range(MOST_KNOTS, 1, -1):
        lines = 2 * (knots + moving) * objects // groups
        if 4 * groups * lines * (lines + 3) // 2 + _OWN_BYTES < (_BYTES - _OBJECT_BYTES) * objects:
            return knots
    return 1


def triangular(rows: Array) -> Array:
    """Return rows [R, r] that say the same, with R square, upper triangular and not negative."""
    size = rows.shape[-1] - 1
    rows = np.asarray(np.linalg.qr(rows, mode="r"))[..., :size, :]
    return np.where(np.diagonal(rows, 0, -2, -1)[..., None] < 0, -rows, rows)


def cholesky_rows(normals: Array) -> Array:
    """Return two rows [R, r] from [R'R, R'r]. An axis that nothing measures gets zeros."""

    def scaled(row: Array, pivot: Array, least: Array | float) -> Array:
        return row * ((pivot > least) / np.sqrt(np.maximum(pivot, 1e-100)))[..., None]

    first = scaled(normals[..., 0, :], normals[..., 0, 0], 1e-100)
    rest = normals[..., 1, :] - first[..., 1:2] * first
    second = scaled(rest, rest[..., 1], np.maximum(1e-13 * normals[..., 1, 1], 1e-100))
    second[..., 0] = 0.0
    return np.stack([first, second], axis=-2)


def with_noise(rows: Array, covariance: Array) -> Array:
    """Return rows whitened again, after their values have gained a further noise."""
    whole = covariance + np.eye(rows.shape[-2]) * (1 + 1e-14 * covariance)
    return np.linalg.solve(np.linalg.cholesky(whole), rows)
