"""The bearings that many filters hold, laid out in flat arrays so that one pass solves them all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation.noise import Noise
from bolo_ros.estimation.normals import SIZE
from bolo_ros.model.arrays import Array, Mask, Value, Vector
from bolo_ros.model.camera import bearing, bearing_gradients
from bolo_ros.model.frames import Axes, axes_of, wrap
from bolo_ros.model.pose import exponential


class Past(NamedTuple):
    """What is kept of the bearings that have left the window. The last axis is the track."""

    normals: Array
    """Their normal matrix, without the cue, on the position at `t_s`."""
    t_s: Array
    sightings: Array
    support: Array
    """By how many the inliers outnumber the outliers."""
    offsets_m: Array
    """The last solution's position, less the cue."""
    bias: Array
    """The last solution's mount bias in sigmas, the same for each of a UAV's tracks."""


class Source(NamedTuple):
    """One filter's contents. `cues` has x, y, height, sigma and process noise for each object."""

    table: Array
    past: Past | None
    cues: Array
    noise: Noise
    start_s: float
    start_m: tuple[float, float]
    fleet_size: int


class Window:
    """Rows sorted by track, which is one filter's view of one object, and then by time.

    Each track begins with a head: a row with no bearing, which stands for the track's past.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        self.objects = len(sources[0].cues)
        tracks = len(sources) * self.objects
        self.owner = np.arange(tracks) // self.objects
        self.noise = Noise(*np.array([source.noise for source in sources]).T)
        self.start_s = np.array([source.start_s for source in sources])[self.owner]
        cues = np.concatenate([source.cues for source in sources]).T
        self.cue_m, self.process_noise_m2ps = cues[:2], cues[4]
        self.wander_m2ps = self.process_noise_m2ps + self.noise.drift_m2ps[self.owner]
        self.fleet_size = np.array([source.fleet_size for source in sources])[self.owner]
        self.past = self._gather_past()
        # In the UAV's own frame, a heading error turns the cue about the start.
        lever_m = self.cue_m - np.array([source.start_m for source in sources]).T[:, self.owner]
        turned_m2 = self.noise.heading_sigma_rad[self.owner] ** 2 * (lever_m**2).sum(axis=0)
        self._cue_m2 = cues[3] ** 2 + turned_m2

        heads = np.zeros((tracks, column.COLUMNS))
        heads[:, column.STAMP], heads[:, column.ELEVATION] = self.past.t_s, np.nan
        table = np.concatenate([heads, *(source.table for source in sources)])
        lengths = [len(source.table) for source in sources]
        track = table[:, column.OBJECT].astype(np.intp)
        track[:tracks] = np.arange(tracks)
        track[tracks:] += np.repeat(np.arange(len(sources)) * self.objects, lengths)
        stamps = np.maximum(table[:, column.STAMP], self.past.t_s[track])
        order = np.lexsort((stamps, track))
        columns = np.ascontiguousarray(table[order].T)

        #: Each row's index in the sources' tables laid end to end; negative for a head.
        self.origin = order - tracks
        self.track, self.t_s, self.is_bearing = track[order], stamps[order], order >= tracks
        self.filter = self.owner[self.track]
        self.heads = np.flatnonzero(~self.is_bearing)
        self.tails = np.append(self.heads[1:], len(order)) - 1
        self.to_cue_m = cues[:3, self.track] - columns[column.CAMERA]
        self.rotation = columns[column.ROTATION].reshape(3, 3, -1)
        self.has_elevation = ~np.isnan(columns[column.ELEVATION])
        self.azimuth_rad = columns[column.AZIMUTH]
        self.elevation_rad = np.where(self.has_elevation, columns[column.ELEVATION], 0.0)
        self._weigh()

    def _gather_past(self) -> Past:
        count = len(self.owner)
        normals, sightings, support = np.zeros((SIZE, SIZE, count)), *np.zeros((2, count))
        offsets_m, bias = np.zeros((2, count)), np.zeros((3, count))
        past = Past(normals, self.start_s.copy(), sightings, support, offsets_m, bias)
        for index, source in enumerate(self.sources):
            if source.past is not None:
                for whole, part in zip(past, source.past, strict=True):
                    whole[..., index * self.objects : (index + 1) * self.objects] = part
        return past

    def _weigh(self) -> None:
        noise, owner = self.noise, self.filter
        self.gains = np.stack(
            [
                self.is_bearing / noise.azimuth_sigma_rad[owner],
                self.has_elevation / noise.elevation_sigma_rad[owner],
            ]
        )
        self.outlier_cost = (
            noise.azimuth_cost[owner] + self.has_elevation * noise.elevation_cost[owner]
        )
        self._gap_s = gap_s = np.maximum(np.diff(self.t_s, append=0.0), 1e-6)
        self.step_m2 = self.wander_m2ps[self.track] * gap_s
        # After an error that correlates by rho = exp(-gap / time), a bearing adds
        # (1 - rho) / (1 + rho) of an independent one's information on a constant.
        self.novelty = 1 / noise.variance_factor[owner]
        if noise.correlation_time_s.any():
            time_s = np.maximum(noise.correlation_time_s[owner], 1e-12)
            follows = np.roll(self.is_bearing | (self.past.sightings > 0)[self.track], 1)
            self.novelty[follows] *= np.tanh(np.roll(gap_s, 1) / (2 * time_s))[follows]

    def shared_step_m2(self) -> Array:
        """Return `step_m2` with the process noise times the fleet's size, as in Carlson (1990)."""
        others_m2ps = (self.fleet_size - 1) * self.process_noise_m2ps
        return self.step_m2 + others_m2ps[self.track] * self._gap_s

    def select(self, filters: Mask) -> "Window":
        """Return the window of some of the filters. Rows and tracks keep their order."""
        if filters.all():
            return self
        return Window([self.sources[index] for index in np.flatnonzero(filters).tolist()])

    def total(self, values: Value) -> Array:
        """Sum values over each track's rows."""
        return np.add.reduceat(values, self.heads, axis=-1, dtype=float)

    def cue_variance_m2(self, t_s: Array) -> Array:
        """Return the variance per axis of each track's cue at a time."""
        return self._cue_m2 + self.wander_m2ps * np.maximum(t_s - self.start_s, 0.0)

    def axes(self, bias: Array) -> Axes:
        """Return each row's camera axes, given each filter's unknown bias (3, filters)."""
        noise = self.noise
        known = np.stack([noise.bias_x_rad, noise.bias_y_rad, noise.bias_z_rad])
        turn_rad = known + noise.mount_sigma_rad * bias
        rotation = self.rotation
        if turn_rad.any():
            turn = np.take(exponential(turn_rad.T).transpose(1, 2, 0), self.filter, axis=-1)
            rotation = np.einsum("abn,bcn->acn", rotation, turn)
        return axes_of(rotation.transpose(2, 0, 1))

    def sight_lines(self, offsets_m: Array, rows: Value = slice(None)) -> Vector:
        """Return the vectors from the rows' cameras to objects at these offsets from the cue."""
        x_m, y_m, z_m = self.to_cue_m[:, rows]
        return x_m + offsets_m[0], y_m + offsets_m[1], z_m

    def errors(self, predicted: tuple[Array, Array], rows: Value = slice(None)) -> Array:
        """Return the rows' measured minus predicted azimuth and elevation, in sigmas."""
        azimuth = wrap(self.azimuth_rad[rows] - predicted[0]) * self.gains[0, rows]
        return np.stack([azimuth, (self.elevation_rad[rows] - predicted[1]) * self.gains[1, rows]])

    def linearize(self, offsets_m: Array, bias: Array) -> tuple[Array, Array]:
        """Return each bearing's two rows [H, G, y] (2, 6, rows), and its errors (2, rows)."""
        axes, lines = self.axes(bias), self.sight_lines(offsets_m)
        predicted = bearing(axes, lines)
        errors = self.errors(predicted)
        rows = np.zeros((2, SIZE, len(self.t_s)))
        (rows[0, 0], rows[0, 1], _), (rows[1, 0], rows[1, 1], _) = bearing_gradients(axes, lines)
        rows[:, :2] *= self.gains[:, None]
        rows[:, 5] = errors + rows[:, 0] * offsets_m[0] + rows[:, 1] * offsets_m[1]
        if self.noise.mount_sigma_rad.any():
            scale = self.gains * self.noise.mount_sigma_rad[self.filter]
            rows[:, 2:5] = mount_gradients(*predicted) * scale[:, None]
            rows[:, 5] += np.einsum("ian,an->in", rows[:, 2:5], bias[:, self.filter])
        return rows, errors


def mount_gradients(azimuth_rad: Array, elevation_rad: Array) -> Array:
    """Return the derivatives (2, 3, batch) of both angles by turns about the camera's axes."""
    cos, sin, tan = np.cos(azimuth_rad), np.sin(azimuth_rad), np.tan(elevation_rad)
    zero = np.zeros_like(cos)
    return np.array([[tan * cos, tan * sin, zero - 1], [-sin, cos, zero]])
