"""The information cost of a flight's frames, smooth enough to differentiate.

A soft view weighs each sighting by the paper's product of four sigmoids, one for each edge of the
frame, and by a fifth for the end of the flight. A hard view counts chosen sightings in full, and
turns their edges into limits.
"""

from dataclasses import dataclass

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Indices, Value
from bolo_ros.planning import kernels
from bolo_ros.planning.objective import Objective, trace_of_inverse

#: Puts the room to a frame's edge on the scale of the room to an obstacle.
METRES_PER_RAD = 100.0
_SPARE_RAD = 4e-4
_SIGNS = np.array([1.0, -1.0, 1.0, -1.0])
_ANGLES = np.array([0, 0, 1, 1])


@dataclass(frozen=True, eq=False)
class Look:
    """What a view gives for one flight. Arrays run over the sightings, unless noted."""

    poses: Array
    gains: Array  # (sightings, 3), as if in frame
    excess_rad: Array  # (sightings, 4): beyond each edge
    sigmoids: Array  # (sightings, 5)
    traces: Array  # (points,)
    by_gain: Array  # (sightings, 3): the derivative of its point's trace
    by_end: Array  # (points,)
    cost: float
    room: Array


@dataclass(frozen=True, eq=False)
class View:
    """The sightings that count: pairs of a frame and a point."""

    objective: Objective
    times_s: Array  # (frames,)
    stride: int
    frame: Value
    point: Value
    blur_rad: float
    """The sigmoids' width. 0 makes the view hard."""

    @property
    def _blur_s(self) -> float:
        return 0.25 * self.stride / self.objective.leg.camera.rate_hz

    def look(self, frames: State, end_s: float) -> Look:
        """Return the cost of the bound, for these states at the frames."""
        objective, leg = self.objective, self.objective.leg
        poses = np.array([frames.x_m, frames.y_m, *frames[4:], frames.z_m]).T[self.frame]
        poses[:, :2] -= objective.points_m[self.point]
        values = kernels.sight(poses, slopes=False)
        gains = values[:, 2:] * (self.stride / leg.camera.sigma_rad**2)
        excess = values[:, _ANGLES] * _SIGNS - np.array(leg.half_view_rad)[_ANGLES]
        if self.blur_rad:
            late = (self.times_s[self.frame] - end_s) / self._blur_s
            sigmoids = (1 - np.tanh(np.c_[excess / self.blur_rad, late] / 2)) / 2
            room = np.zeros(0)
        else:
            sigmoids = np.ones((len(poses), 5))
            room = -METRES_PER_RAD * (excess.ravel() + _SPARE_RAD)
        table = np.zeros((len(objective.owner), len(self.times_s), 3))
        table[self.point, self.frame] = sigmoids.prod(axis=1)[:, None] * gains
        known = objective.prior + objective.shared + table.sum(axis=1).T
        if objective.wanders:
            last = max(end_s, leg.free_until_s)
            spans = np.diff(np.r_[leg.start.t_s, np.minimum(self.times_s, last), last])
            growth = np.outer(objective.noise_m2ps, spans)
            traces, slopes, by_end = kernels.wander(
                objective.prior, objective.shared, table, growth
            )
            by_gain = slopes[self.point, self.frame]
            by_end = by_end * objective.noise_m2ps * (end_s >= leg.free_until_s)
        else:
            traces, (xx, xy, yy) = trace_of_inverse(known), known
            squared = np.array([yy**2 + xy**2, -2 * xy * (xx + yy), xx**2 + xy**2])
            by_gain = -(squared * (traces / (xx + yy)) ** 2).T[self.point]
            by_end = np.zeros_like(traces)
        cost = float(objective.aims_cost(traces))
        return Look(poses, gains, excess, sigmoids, traces, by_gain, by_end, cost, room)

    def worth(self, look: Look) -> Array:
        """Return by how much each sighting, if in frame, lowers the cost to first order."""
        slope = self.objective.prices(look.traces @ self.objective.averaging)[1]
        weights = self.objective.averaging @ slope
        return -weights[self.point] * (look.by_gain * look.gains).sum(axis=1)

    def model(
        self, look: Look, by_frame: Array, edges: Indices
    ) -> tuple[Array, Array, Array, Array]:
        """Return the gradient, a Gauss-Newton Hessian, the edges' rows and each frame's pull.

        `by_frame` (frames, 6, unknowns) is the derivative of x, y, yaw, roll, pan and tilt. The
        pull is the cost's gradient with respect to a frame's position.
        """
        objective, size = self.objective, by_frame.shape[-1]
        points, frames = len(objective.owner), len(self.times_s)
        slopes = kernels.sight(look.poses, slopes=True)
        seen = look.sigmoids.prod(axis=1)
        own = (look.by_gain * look.gains).sum(axis=1) * seen
        scale = seen * (self.stride / objective.leg.camera.sigma_rad**2)
        by_pose = np.einsum("spc,sc->sp", slopes[..., 2:], look.by_gain * scale[:, None])
        by_end = look.by_end.copy()
        if self.blur_rad:
            fading = (look.sigmoids[:, :4] - 1) * _SIGNS / self.blur_rad
            by_angle = fading[:, ::2] + fading[:, 1::2]
            by_pose += own[:, None] * np.einsum("spa,sa->sp", slopes[..., :2], by_angle)
            by_end += (
                np.bincount(self.point, own * (1 - look.sigmoids[:, 4]), points) / self._blur_s
            )
        table = np.zeros((points, frames, 6))
        table[self.point, self.frame] = by_pose
        flat = by_frame.reshape(-1, size)
        by_point = table.reshape(points, 6 * frames) @ flat
        by_point[:, -1] += by_end
        _, slope, curvature = objective.prices(look.traces @ objective.averaging)
        weights, by_aim = objective.averaging @ slope, objective.averaging.T @ by_point
        # A trace is the reciprocal of information, whose curvature is 2 slope^2 / trace.
        hessian = (by_point.T * (2 * weights / look.traces)) @ by_point
        hessian += (by_aim.T * curvature) @ by_aim
        if self.blur_rad:
            spread = look.sigmoids * (1 - look.sigmoids) * (-weights[self.point] * own)[:, None]
            bend = (spread[:, 0:4:2] + spread[:, 1:4:2]) / self.blur_rad**2
            blocks = np.zeros((frames, 6, 6))
            angles = slopes[..., :2]
            np.add.at(blocks, self.frame, (angles * bend[:, None]) @ angles.transpose(0, 2, 1))
            hessian += flat.T @ (blocks @ by_frame).reshape(-1, size)
            hessian[-1, -1] += spread[:, 4].sum() / self._blur_s**2
        sighting, edge = np.divmod(edges, 4)
        outward = slopes[sighting, :, _ANGLES[edge]] * (-METRES_PER_RAD * _SIGNS[edge])[:, None]
        rows = (outward[:, None] @ by_frame[self.frame[sighting]])[:, 0]
        return weights @ by_point, hessian, rows, np.tensordot(weights, table[..., :2], 1)
