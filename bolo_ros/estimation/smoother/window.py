"""The bearings that many filters hold, laid out in flat arrays so that one pass solves them all.

A track is one filter's view of one object, and a problem is one filter's group of objects.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation.filter_model import Contents, FilterModel, Past
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.camera import bearing, bearing_gradients
from bolo_ros.model.frames import axes_of, components, vector_of, wrap
from bolo_ros.model.normal_equations import Chain, Information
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
        self.starts = np.array([each.start for each in contents])
        self.past = self._gather_past()

        table = np.concatenate([each.table for each in contents])
        owner = np.repeat(np.arange(len(contents)), [len(each.table) for each in contents])
        track = owner * model.objects + table[:, column.OBJECT].astype(np.intp)
        #: Each row's index in the filters' tables laid end to end.
        self.origin = np.lexsort((table[:, column.STAMP], track // layout.vessels))
        self.owner, self.track = owner[self.origin], track[self.origin]
        self.problem, self.object = self.track // layout.vessels, self.track % model.objects
        rows = np.ascontiguousarray(table[self.origin].T)
        self.t_s = rows[column.STAMP]
        self.has_elevation = ~np.isnan(rows[column.ELEVATION])
        self.angles_rad = np.nan_to_num(rows[[column.AZIMUTH, column.ELEVATION]])
        sigmas_rad = np.array([[model.noise.azimuth_sigma_rad], [model.noise.elevation_sigma_rad]])
        self.gains = np.array([np.ones_like(self.t_s), self.has_elevation]) / sigmas_rad

        start_s, x_m, y_m, reckoning_s = self.starts[self.owner].T
        self.since_s = self.t_s - start_s
        self.levers_m = layout.levers_m(model.sigmas[:, self.object], self.since_s)
        self.camera_m, self._rotation = self._without_known_errors(rows)
        self._to_course_m = model.cues_m.T[:, self.object] - self.camera_m
        self._to_course_m[:2] += model.cued_mps.T[:, self.object] * self.since_s
        self.pose = CameraPose(
            np.maximum(self.t_s - reckoning_s, 0.0),
            (self.camera_m[0] - x_m, self.camera_m[1] - y_m, 0.0),
            axes_of(self._rotation),
            vector_of(rows[column.VELOCITY]),
            vector_of(rows[column.ANGULAR_VELOCITY]),
        )
        self.chain = Chain(layout.constant, layout.varying, self.past.t_s, self.problem, self.t_s)
        columns = layout.columns(self.track % layout.vessels)
        self.pattern = self.chain.pattern(self.chain.row_node, columns)

    def _gather_past(self) -> Past:
        model, problems = self.model, len(self.contents) * self.model.groups
        variances = model.layout.start_variances()
        variances[: model.layout.constant] = np.inf
        past = Past(
            *Information.of_variances(np.tile(variances, (problems, 1))),
            self.starts[:, 0].repeat(model.groups),
            np.zeros((problems, model.layout.size)),
            np.zeros((self.tracks, len(Evidence._fields))),
            np.zeros(self.tracks),
            np.zeros((self.tracks, 2, 2)),
        )
        for index, (_, own, _) in enumerate(self.contents):
            for whole, part in zip(past, own or (), strict=False):
                whole[index * len(part) : (index + 1) * len(part)] = part
        return past

    def _without_known_errors(self, rows: Array) -> tuple[Array, Array]:
        noise, camera_m = self.model.noise, rows[column.CAMERA]
        rotation = rows[column.ROTATION].reshape(3, 3, -1).transpose(2, 0, 1)
        if noise.delay_s:
            camera_m = camera_m - noise.delay_s * rows[column.VELOCITY]
            rotation = exponential(-noise.delay_s * rows[column.ANGULAR_VELOCITY].T) @ rotation
        if any(noise.bias_rad):
            rotation = rotation @ exponential(np.array(noise.bias_rad))
        return camera_m - [[0.0], [0.0], [noise.height_offset_m]], rotation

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
        levers_m2 = ((model.cues_m[:, :2] - self.starts[:, None, 1:3]) ** 2).sum(axis=-1)
        added_m2 = noise.heading_sigma_rad**2 * levers_m2 + noise.offset_sigma_m**2
        return np.ravel(1 + added_m2 / model.sigmas[0] ** 2)

    @cached_property
    def transitions(self) -> tuple[Array, Array]:
        """Every unknown's decay and added variance on the way into each node."""
        chain = self.chain
        reckoning_s = self.starts[chain.problem // self.model.groups, 3]
        reckoned_s = chain.gaps_s(np.maximum(chain.t_s - reckoning_s, 0.0))
        return self.model.layout.transitions(chain.gaps_s(), reckoned_s)

    def at_rows(self, constants: Array, varying: Array) -> Array:
        """Return the values (width, rows) of the unknowns that each row depends on."""
        return self.chain.flat(constants, varying)[self.pattern.singles]

    def displacements_m(self, values: Array) -> Array:
        """Return how far (2, rows) these values put each row's object from its cue's course."""
        terms = len(self.levers_m)
        return np.einsum("tan,tn->an", values[: 2 * terms].reshape(terms, 2, -1), self.levers_m)

    def geometry(self, values: Array) -> Geometry:
        """Return where cameras and objects are, given the values of each row's unknowns."""
        pose, offset_m = self.pose, self._to_course_m.copy()
        offset_m[:2] += self.displacements_m(values)
        first, turn_rad = 2 * len(self.levers_m), np.zeros_like(offset_m)
        for error in self.model.noise.errors:
            twist = error.twist(pose, error.sigma * values[first : first + error.size])
            first += error.size
            for axis in range(3):
                offset_m[axis] += twist.shift_m[axis]
                turn_rad[axis] += twist.turn_rad[axis]
        if turn_rad.any():
            rotation = np.einsum("nab,nbc->acn", exponential(-turn_rad.T), self._rotation)
            pose = pose._replace(axes=axes_of(np.ascontiguousarray(rotation).transpose(2, 0, 1)))
        return Geometry(pose, offset_m)

    def linearize(self, geometry: Geometry) -> tuple[Array, Array]:
        """Return the Jacobian (2, width, rows) and the measured less the predicted, in sigmas."""
        pose, offset_m = geometry.pose, components(geometry.offset_m.T)
        errors_rad = self.angles_rad - bearing(pose.axes, offset_m)
        errors_rad[0] = wrap(errors_rad[0])
        gradients = bearing_gradients(pose.axes, offset_m)
        jacobian = self.model.layout.jacobian(gradients, offset_m, self.levers_m, pose)
        jacobian *= self.gains[:, None]
        return jacobian, errors_rad * self.gains


def sum_by(index: Indices, values: Array | Mask, count: int) -> Array:
    """Sum values (..., rows) over the rows that have each index."""
    lines = np.reshape(values, (int(np.prod(values.shape[:-1])), len(index)))
    sums = np.array([np.bincount(index, line, count) for line in lines], float)
    return sums.reshape(*values.shape[:-1], count)
