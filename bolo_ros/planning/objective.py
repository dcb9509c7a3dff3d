"""A leg's cost: the weighted trace of the posterior Cramér-Rao bound, plus time.

Information is held as its xx, xy and yy entries along the first axis. The last axis runs over the
points of all the aims.
"""

import math

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Value, Vector
from bolo_ros.model.camera import bearing, frame_times, in_frame, information
from bolo_ros.planning.leg import Leg

#: The width, in log trace, over which the price of missing a required accuracy sets in.
_ONSET = 0.004
#: The share of that price that is paid below the requirement, so that more information never ties.
_TIE_BREAK = 1e-3


def trace_of_inverse(entries: Value) -> Value:
    """Return the trace of the bound, given the information."""
    xx, xy, yy = entries[0], entries[1], entries[2]
    # The floor keeps rounding from making a nearly singular matrix look indefinite.
    return (xx + yy) / np.fmax(xx * yy - xy * xy, 1e-7 * xx * yy)


def forget(entries: Value, growth_m2: Value) -> Vector:
    """Return (J^-1 + growth I)^-1: what is left of information J on a vessel that wanders."""
    xx, xy, yy = entries[0], entries[1], entries[2]
    kept = growth_m2 * np.fmax(xx * yy - xy * xy, 0.0)
    scale = 1 / (1 + growth_m2 * (xx + yy + kept))
    return (xx + kept) * scale, xy * scale, (yy + kept) * scale


def thinned_frames(leg: Leg, until_s: float, spacing_s: float) -> tuple[Array, int]:
    """Return exposure times about this far apart or more, and how many frames each stands for."""
    stride = max(1, math.floor(leg.camera.rate_hz * spacing_s + 1e-6))
    return frame_times(leg.camera.rate_hz / stride, leg.start.t_s, until_s), stride


class Objective:
    """A leg's aims, laid out point by point."""

    def __init__(self, leg: Leg) -> None:
        self.leg = leg
        aims = leg.aims
        counts = [len(aim.points_m) for aim in aims]
        self.owner = np.repeat(np.arange(len(aims)), counts)
        self.points_m = np.concatenate([np.zeros((0, 2)), *(aim.points_m for aim in aims)])
        self.averaging = np.zeros((len(self.owner), len(aims)))
        self.prior, self.shared = np.zeros((2, 3, len(self.owner)))
        for index, aim in enumerate(aims):
            own = self.owner == index
            self.averaging[own, index] = aim.probabilities
            self.prior[:, own] = aim.information[[0, 0, 1], [0, 1, 1]][:, None]
            self.shared[:, own] = 0.0 if aim.shared is None else aim.shared
        self.noise_m2ps = np.array([aim.process_noise_m2ps for aim in aims])[self.owner]
        self.wanders = bool(self.noise_m2ps.any())
        self._weights = np.array([aim.weight for aim in aims], float)
        self._required = np.array([aim.required_m2 or 0.0 for aim in aims])

    def aims_cost(self, traces: Array) -> Array:
        """Return the cost of the bound's traces at the points."""
        means = traces @ self.averaging
        if not self._required.any():
            return means @ self._weights
        return self.prices(means)[0].sum(axis=-1)

    def prices(self, means: Array) -> tuple[Array, Array, Array]:
        """Return each aim's cost, with its slope and its convex curvature in the mean trace.

        A required accuracy costs softplus(log(trace / required)), an exact penalty with its corner
        rounded.
        """
        hard = self._required > 0
        ratio = means / np.where(hard, self._required, 1.0)
        excess = np.log(ratio) / _ONSET
        onset = (1 + np.tanh(excess / 2)) / 2
        cost = _ONSET * np.logaddexp(0, excess) + _TIE_BREAK * np.log1p(ratio)
        slope = (onset + _TIE_BREAK * ratio / (1 + ratio)) / means
        curvature = np.tanh(np.abs(excess) / 2 + 1e-6) / (2 * np.abs(excess) + 4e-6)
        curvature *= np.minimum(1, 20 * onset) / (_ONSET * means**2)
        return (
            self._weights * np.where(hard, cost, means),
            self._weights * np.where(hard, slope, 1.0),
            self._weights * hard * curvature,
        )

    def cost(self, known: Array, end_s: Value) -> Value:
        """Return the cost of a flight that ends with this information, prior included."""
        last_s = np.maximum(end_s, self.leg.free_until_s)
        shared = self.shared if known.ndim == 2 else self.shared[:, None]
        traces = trace_of_inverse(self.aged(known, last_s - end_s) + shared)
        return self.aims_cost(traces) + self.leg.time_weight * (last_s - self.leg.start.t_s)

    def aged(self, known: Array, span_s: Value) -> Array:
        """Return what is left of information after a time without frames."""
        if not self.wanders:
            return known
        return np.array(forget(known, self.noise_m2ps * np.maximum(span_s, 0.0)[..., None]))

    def gains(self, frames: State) -> Array:
        """Return the information (3, frames, points) that frames give, with a hard edge."""
        column = State(*(np.asarray(field)[:, None] for field in frames))
        axes, offset = column.axes(), column.offset_to(*self.points_m.T)
        seen = in_frame(*bearing(axes, offset), self.leg.half_view_rad)
        return seen * np.array(information(axes, offset, self.leg.camera.sigma_rad))

    def known(self, times_s: Array, gains: Array, end_s: float) -> Array:
        """Return the information at the end of a flight, from the prior and its frames' gains."""
        if not self.wanders:
            return self.prior + gains.sum(axis=1)
        known, spans = self.prior, np.diff(np.r_[self.leg.start.t_s, times_s, end_s])
        for frame, span in enumerate(spans[:-1]):
            known = gains[:, frame] + self.aged(known, span)
        return self.aged(known, spans[-1])
