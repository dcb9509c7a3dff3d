"""The bearings that many filters hold, laid out in flat arrays so that one pass solves them all.

A track is one filter's view of one object, and a problem is one filter's group of objects.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation.filter_model import Contents, FilterModel, Past, reckoned_s
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.noise import Noise
from bolo_ros.model.arrays import Array, Indices, Mask, Real
from bolo_ros.model.frames import axes_of, mix, vector_of, wrap
from bolo_ros.model.measurement import corrected, derivatives, measure
from bolo_ros.model.normal_equations import Chain, Steps
from bolo_ros.model.pose import exponential
from bolo_ros.model.pose_errors import CameraPose


class Geometry(NamedTuple):
    """Each row's corrected pose, and the vector (3, rows) from it to the object."""

    pose: CameraPose
    offset_m: Array


class Window:
    """Rows in order of problem, and then of time. The last axis of a row's values is the row."""

    def __init__(self, model: FilterModel, contents: Sequence[Contents]) -> None:
        self.model, self.contents, layout = model, contents, model.layout
        self.tracks = len(contents) * model.objects
        #: Each filter's start: the time, x and y.
        self.starts = np.array([each.start[:3] for each in contents])
        #: When each track's cue holds.
        self.cued_s = np.ravel(self.starts[:, :1] + model.cued_s)
        self.past = self._gather_past()

        table = np.concatenate([each.table for each in contents])
        owner = np.repeat(np.arange(len(contents)), [len(each.table) for each in contents])
        track = owner * model.objects + table[:, column.OBJECT].astype(np.intp)
        #: Each row's index in the filters' tables laid end to end.
        self.origin = np.lexsort((table[:, column.STAMP], track // layout.vessels))
        self.owner, self.track = owner[self.origin], track[self.origin]
        self.problem, self.object = self.track // layout.vessels, self.track % model.objects
        table = table[self.origin]
        rows = np.ascontiguousarray(table.T)
        self.t_s = rows[column.STAMP]
        self.has_elevation = ~np.isnan(rows[column.ELEVATION])
        self.angles_rad = np.nan_to_num(rows[[column.AZIMUTH, column.ELEVATION]])
        sigmas_rad = np.array([[model.noise.azimuth_sigma_rad], [model.noise.elevation_sigma_rad]])
        self.gains = np.array([np.ones_like(self.t_s), self.has_elevation]) / sigmas_rad

        #: The time of the node that each row would have, were there no past.
        self.node_s, spacing_s = self.t_s, model.node_spacing_s
        if spacing_s:
            self.node_s = self.t_s - (self.t_s - self.starts[self.owner, 0]) % spacing_s
            self.node_s += spacing_s * (self.t_s - self.node_s > spacing_s / 2)
        chain = Chain(layout.constant, layout.varying, self.past.t_s, self.problem, self.node_s)
        self.chain = chain
        self.pattern = chain.pattern(chain.row_node, layout.columns(self.track % layout.vessels))

        #: The time since each row's cue held.
        self.since_s = self.t_s - self.cued_s[self.track]
        ahead_s = self.t_s - chain.t_s[chain.row_node]
        self.levers_m = layout.levers_m(model.sigmas[:, self.object], self.since_s, ahead_s)
        camera_m, rotation = without_known_errors(model.noise, table)
        self.camera_m = camera_m.T
        self._to_course_m = model.cues_m.T[:, self.object] - self.camera_m
        self._to_course_m[:2] += model.cued_mps.T[:, self.object] * self.since_s
        x_m, y_m = self.camera_m[:2] - self.starts[self.owner, 1:].T
        self.pose = CameraPose(
            self._reckoned_s(self.owner, self.t_s),
            (x_m, y_m, 0.0),
            axes_of(np.asfortranarray(rotation)),
            vector_of(rows[column.VELOCITY]),
            vector_of(rows[column.ANGULAR_VELOCITY]),
        )

    def _gather_past(self) -> Past:
        past = Past.empty(self.model, self.starts[:, 0])
        for index, (_, own, _) in enumerate(self.contents):
            for whole, part in zip(past, own or (), strict=False):
                whole[index * len(part) : (index + 1) * len(part)] = part
        return past

    def _reckoned_s(self, owner: Indices, t_s: Array) -> Array:
        return reckoned_s([each.start for each in self.contents], owner, t_s)

    def select(self, filters: Mask) -> "Window":
        """Return the window of some of the filters. Rows and tracks keep their order."""
        return Window(self.model, [self.contents[i] for i in np.flatnonzero(filters).tolist()])

    def total(self, values: Array | Mask) -> Array:
        """Sum values (..., rows) over each track."""
        return sum_by(self.track, values, self.tracks)

    @cached_property
    def by_track(self) -> Indices:
        """The rows in order of track, and then of time."""
        return np.argsort(self.track, kind="stable")

    @cached_property
    def novelty(self) -> Array:
        """How much of an independent bearing's information each row adds.

        After an error that correlates by rho = exp(-gap / time), a bearing adds
        (1 - rho) / (1 + rho) of it on a constant.
        """
        noise = self.model.noise
        novelty = np.full(len(self.t_s), 1 / noise.variance_factor)
        if noise.correlation_time_s:
            rows = self.by_track
            t_s, track = self.t_s[rows], self.track[rows]
            seen_before = Evidence(*self.past.evidence.T).used[track] > 0
            before_s = np.where(seen_before, self.past.t_s[self.problem[rows]], -np.inf)
            before_s = np.where(np.diff(track, prepend=-1) == 0, np.roll(t_s, 1), before_s)
            novelty[rows] *= np.tanh(
                np.maximum(t_s - before_s, 1e-6) / noise.correlation_time_s / 2
            )
        return novelty

    @cached_property
    def cue_variances(self) -> Array:
        """The variance of each track's cue in the UAV's own frame, in units of the cue's own.

        The heading error turns the cue about the start, and the camera's offset shifts it.
        """
        model, noise = self.model, self.model.noise
        levers_m2 = ((model.cues_m[:, :2] - self.starts[:, None, 1:]) ** 2).sum(axis=-1)
        added_m2 = noise.heading_sigma_rad**2 * levers_m2 + noise.offset_sigma_m**2
        return np.ravel(1 + added_m2 / model.sigmas[0] ** 2)

    @cached_property
    def steps(self) -> Steps:
        """What the varying unknowns do on the way into each node, at the mean intensities."""
        chain = self.chain
        flown_s = self._reckoned_s(chain.problem // self.model.groups, chain.t_s)
        ages_s = chain.t_s[:, None] - self.cued_s.reshape(chain.problems, -1)[chain.problem]
        return self.model.layout.steps(chain.gaps_s(), flown_s, ages_s)

    @property
    def latest_s(self) -> Array:
        """The time of each problem's latest bearing."""
        latest_s = self.past.t_s.copy()
        np.maximum.at(latest_s, self.problem, self.node_s)
        return latest_s

    def to_states(self, t_s: Real) -> Array:
        """Return the maps (problems, vessels, 5, size) from the last nodes to the states then."""
        chain, t_s = self.chain, np.reshape(t_s, (-1, 1))
        ages_s = t_s - self.cued_s.reshape(chain.problems, -1)
        sigmas = np.tile(self.model.sigmas, len(self.contents)).reshape(-1, *ages_s.shape)
        return self.model.layout.to_states(sigmas, ages_s, t_s - chain.t_s[chain.lasts, None])

    def at_rows(self, constants: Array, varying: Array) -> Array:
        """Return the values (width, rows) of the unknowns that each row depends on."""
        return self.chain.flat(constants, varying)[self.pattern.singles]

    def displacements_m(self, values: Array) -> Array:
        """Return how far (3, rows) these values put each row's object from its cue's course."""
        by_axis = np.eye(3)[:, self.model.layout.axis_of]
        return np.asarray(by_axis @ (values[: len(self.levers_m)] * self.levers_m))

    def geometry(self, values: Array) -> Geometry:
        """Return where cameras and objects are, given the values of each row's unknowns."""
        errors, first, in_si = self.model.noise.errors, len(self.levers_m), []
        for error in errors:
            in_si.append(error.sigma * values[first : first + error.size])
            first += error.size
        offset_m = vector_of(self._to_course_m + self.displacements_m(values))
        pose = corrected(self.pose, offset_m, errors, in_si)
        return Geometry(pose, np.array(pose.offset_m))

    def misfits(self, geometry: Geometry) -> Array:
        """Return the measured less the predicted angles (2, rows), in sigmas."""
        errors_rad = self.angles_rad - measure(geometry.pose, vector_of(geometry.offset_m))
        errors_rad[0] = wrap(errors_rad[0])
        return np.asarray(errors_rad * self.gains)

    def linearize(self, geometry: Geometry) -> tuple[Array, Array]:
        """Return the Jacobian (2, width, rows) and the misfits, in sigmas."""
        pose, offset_m = geometry.pose, vector_of(geometry.offset_m)
        by_each = derivatives(pose, offset_m, self.model.noise.errors)
        jacobian = self.model.layout.jacobian(by_each, self.levers_m)
        jacobian *= self.gains[:, None]
        return jacobian, self.misfits(geometry)

    def rays(self, geometry: Geometry) -> Array:
        """Return the unit vectors (3, rows) that were measured, in the map."""
        forward, left, up = geometry.pose.axes
        (cos, level), (sin, rise) = np.cos(self.angles_rad), np.sin(self.angles_rad)
        return np.array(mix(level, mix(cos, forward, sin, left), rise, up))


def without_known_errors(noise: Noise, table: Array) -> tuple[Array, Array]:
    """Return the camera's position (rows, 3) and attitude (rows, 3, 3), less the known errors."""
    camera_m, rotation = table[:, column.CAMERA], table[:, column.ROTATION].reshape(-1, 3, 3)
    if noise.delay_s:
        camera_m = camera_m - noise.delay_s * table[:, column.VELOCITY]
        rotation = exponential(-noise.delay_s * table[:, column.ANGULAR_VELOCITY]) @ rotation
    if any(noise.bias_rad):
        rotation = rotation @ exponential(np.array(noise.bias_rad))
    return camera_m - [0.0, 0.0, noise.height_offset_m], rotation


def sum_by(index: Indices, values: Array | Mask, count: int) -> Array:
    """Sum values (..., rows) over the rows that have each index."""
    lines = np.reshape(values, (int(np.prod(values.shape[:-1])), len(index)))
    sums = np.array([np.bincount(index, line, count) for line in lines], float)
    return sums.reshape(*values.shape[:-1], count)
