"""What a UAV hands over to the USV: its bearings, condensed, and none of the cue."""

import math
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.health.suspects import RELIABILITY
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.vessel_motion import MOTIONS, VX, VY, Prior, X, Y, Z

#: An object whose motion varies has its position at this many times, if the report has room.
MOST_KNOTS = 3
#: A report has 1,000 bytes an object. Beside its rows it takes these, and these for each object.
_BYTES, _OWN_BYTES, _OBJECT_BYTES = 1000, 450, 110 + 4 * (len(Evidence._fields) + RELIABILITY)
_NONE: Array = np.zeros((0, 0), np.float32)


def slots_of(knots: int, moving: bool, heights: bool) -> tuple[Indices, Indices]:
    """Return the knot of each of an object's slots, and the component of its state that it is."""
    rest = [VX, VY] * moving + [Z] * heights
    knot = [*np.arange(knots).repeat(2), *[0] * len(rest)]
    return np.array(knot), np.array([X, Y] * knots + rest)


class Findings(NamedTuple):
    """Whitened linear measurements S y = z + N(0, I) of the objects, in single precision.

    S is a square root of their information. A knot is a time at which an object's position is told,
    and a slot is one entry of y. Each object has its x and y at each knot, then its velocity at the
    latest knot if any object has an unknown one, and then its height if any has an uncertain one.
    They are in the UAV's own frame, less the cue's. Objects come in independent groups of equal
    size, and y lists a group's slots, object by object.
    """

    #: How long before the report each knot (objects, knots) lies. The latest comes first.
    ages_s: Array
    #: Each group's [S, z], with S upper triangular.
    rows: Array
    #: The fields of `Evidence` for each object.
    evidence: Array
    #: The pose error that shows most beyond what is stated, and at how many sigmas.
    strained_error: str = ""
    strain: float = 0.0
    #: How long before the report each object was last seen. If empty, at its latest knot.
    unseen_s: Array = _NONE.ravel()
    #: The intensity of each object's manoeuvres (objects, 1 + knots): at its latest knot, and then
    #: on the way to each knot, as the prior that was divided out has it. Empty if none manoeuvres.
    intensities_m2ps3: Array = _NONE
    heights: bool = False
    #: For each object, what `snoop_poses` found of the errors that might not show. It may be empty.
    reliability: Array = _NONE

    @property
    def width(self) -> int:
        """How many slots each object has."""
        return len(self.rows) * self.rows.shape[1] // max(len(self.ages_s), 1)

    @property
    def slots(self) -> tuple[Indices, Indices]:
        """The knot and the component of each slot."""
        knots = self.ages_s.shape[1]
        return slots_of(knots, self.width // 2 > knots, self.heights)

    def of(self, objects: Indices) -> tuple[Array, Array]:
        """Return S (lines, objects, slots) and z on these objects: all that were seen, if tied."""
        rows, width = self.rows.astype(float), len(self.slots[0])
        if len(rows) == 1 < len(self.ages_s):
            return rows[0, :, :-1].reshape(rows.shape[1], -1, width)[:, objects], rows[0, :, -1]
        rows, count = rows[objects], len(objects)
        S = rows[:, :, None, :-1] * np.eye(count)[:, None, :, None]
        return S.reshape(count * width, count, width), rows[..., -1].ravel()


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
    #: What the UAV assumed of the vessels that have no cue. Their findings follow the others'.
    tracks: tuple[Prior, ...] = ()
    #: How well each object fits each cue (objects, cues), where the UAV had to tell them apart.
    cue_fits: Array = _NONE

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

    @property
    def is_ekf(self) -> bool:
        """Whether the paper's EKF made it, which knows of no outliers."""
        return self.outlier_cost == math.inf

    @property
    def last_seen_s(self) -> Array:
        """When each object was last seen, or NaN."""
        ages_s, unseen_s = self.findings.ages_s, self.findings.unseen_s
        unseen_s = unseen_s if len(unseen_s) else ages_s.min(axis=1)
        return np.where(self.evidence.used > 0, self.t_s - unseen_s.astype(float), np.nan)

    def is_valid(self, cues: int) -> bool:
        """Tell whether the report describes a proper Gaussian on so many cues and its tracks."""
        own, objects = self.findings, cues + len(self.tracks)
        arrays = own.ages_s, own.rows, own.evidence, own.unseen_s, own.intensities_m2ps3
        return bool(
            all(abs(value) < 1e12 for value in (self.t_s, self.start_s, *self.start_m, own.strain))
            and 0 <= self.heading_sigma_rad <= 10
            and self.outlier_cost > 0
            and len(own.ages_s) == len(own.evidence) == objects
            and len(own.unseen_s) in (0, objects)
            and (not own.reliability.size or own.reliability.shape == (objects, RELIABILITY))
            and all((np.abs(n) < 1e20).all() for n in (*arrays, own.reliability, self.cue_fits))
            and (np.diagonal(own.rows, 0, 1, 2) >= 0).all()
            and (own.evidence[:, :2] >= 0).all()
            and (own.intensities_m2ps3 >= 0).all()
            and all(map(_is_sound, self.tracks))
        )

    def save(self) -> dict[str, Any]:
        """Return the report as data that JSON holds exactly."""
        return {
            **self._asdict(),
            "start_m": [float(value) for value in self.start_m],
            "outlier_cost": self.outlier_cost if math.isfinite(self.outlier_cost) else None,
            "findings": [
                np.asarray(field).tolist() if np.size(field) else [] for field in self.findings
            ],
            "tracks": [save_prior(track) for track in self.tracks],
            "cue_fits": self.cue_fits.tolist(),
        }

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Report":
        """Return the report that `save` gave this data for."""
        fields: list[Any] = [
            np.array(field, np.float32) if isinstance(field, list) else field
            for field in saved["findings"]
        ]
        findings = Findings(*fields) if len(fields[0]) else cls.empty(0).findings
        return cls(**saved)._replace(
            start_m=tuple(saved["start_m"]),
            outlier_cost=saved["outlier_cost"] or math.inf,
            findings=findings._replace(evidence=padded_evidence(findings.evidence)),
            tracks=tuple(map(restore_prior, saved.get("tracks", ()))),
            cue_fits=np.array(saved["cue_fits"], np.float32) if saved.get("cue_fits") else _NONE,
        )


def save_prior(prior: Prior) -> list[Any]:
    """Return a cue as data that JSON holds exactly."""
    plain = prior._replace(z_sigma_m=min(prior.z_sigma_m, 1e300))
    return [np.asarray(field).tolist() for field in plain]


def restore_prior(saved: list[Any]) -> Prior:
    """Return the cue that `save_prior` gave this data for."""
    return Prior._make(tuple(field) if isinstance(field, list) else field for field in saved)


def padded_evidence(evidence: Array) -> Array:
    """Return evidence (objects, any) with zeros for the fields that an earlier release lacked."""
    return np.pad(evidence, [(0, 0), (0, max(len(Evidence._fields) - evidence.shape[1], 0))])


def _is_sound(track: Prior) -> bool:
    places = (*track.position_m, track.height_m, *track.velocity_mps, track.t_s)
    sigmas = track.sigma_m, track.velocity_sigma_mps, min(track.z_sigma_m, 1.0)
    sizes = np.array([*np.abs(places), *sigmas])
    return track.motion in MOTIONS and track.sigma_m > 0 and all((sizes >= 0) & (sizes < 1e12))


def most_knots(objects: int, groups: int, other_slots: int) -> int:
    """Return how many knots a report has room for."""
    for knots in range(MOST_KNOTS, 1, -1):
        lines = (2 * knots + other_slots) * objects // groups
        if 4 * groups * lines * (lines + 3) // 2 + _OWN_BYTES < (_BYTES - _OBJECT_BYTES) * objects:
            return knots
    return 1


def triangular(rows: Array) -> Array:
    """Return rows [S, z] that say the same, with S square, upper triangular and not negative."""
    size = rows.shape[-1] - 1
    rows = np.asarray(np.linalg.qr(rows, mode="r"))[..., :size, :]
    return np.where(np.diagonal(rows, 0, -2, -1)[..., None] < 0, -rows, rows)


def cholesky_rows(normals: Array) -> Array:
    """Return two rows [S, z] from [S'S, S'z]. An axis that nothing measures gets zeros."""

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
