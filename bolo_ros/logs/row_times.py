"""What the stamps of one UAV's rows tell: which are strays, and how fast its camera moves."""

import numpy as np

from bolo_ros.estimation.intake.clock import DAY_S
from bolo_ros.estimation.intake.corrections import POSITION, QUATERNION
from bolo_ros.logs.notation import parse_time
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.pose import INSTANT_S
from bolo_ros.scenario.table_reader import Block

#: At either end of a log, no more rows than this, and no more than a tenth, can be strays.
_MOST_STRAYS = 100
#: Strays lie further from the other rows than this, and than so many times the others' span.
_LEAST_GAP_S, _SPANS = 60.0, 5
#: A small aircraft starts or stops a roll within about this time.
_FINE_GAP_S = 0.3
#: Photos are taken some seconds apart, and a survey's legs are straight for longer than that.
LONGEST_STRAIGHT_S = 10.0
#: Three times the speed of sound.
_FASTEST_MPS = 1000.0


def read_stamps(block: Block) -> Array:
    """Return the column t_s in seconds, and refuse what plainly is something else."""
    t_s = block.numbers("t_s", parse=parse_time)
    cause = "is too large for seconds; convert it from milli-, micro- or nanoseconds"
    block.refuse(np.isfinite(t_s) & (np.abs(t_s) > 1e11), "t_s", cause)
    is_time_of_day = ":" in block.cells["t_s"][0] and t_s[0] < DAY_S
    block.refuse(is_time_of_day & (t_s < t_s[0] - DAY_S / 2), "t_s", "is past midnight; add dates")
    return t_s


def is_too_fast(t_s: Array, positions_m: Array) -> bool:
    """Tell whether the stamps can hardly be seconds, as a spreadsheet's days are not."""
    gaps_s, steps_m = np.diff(t_s), np.linalg.norm(np.diff(positions_m, axis=0), axis=1)
    return bool(np.sum((steps_m > _FASTEST_MPS * gaps_s)[gaps_s > 0]) > np.sum(gaps_s > 0) / 2)


class Span:
    """The earliest and the latest stamps of a log that is read in blocks."""

    def __init__(self) -> None:
        self.count = 0
        self._earliest_s = self._latest_s = np.empty(0)

    def add(self, t_s: Array) -> None:
        """Take more stamps."""
        self.count += len(t_s)
        self._earliest_s = np.sort(np.r_[self._earliest_s, t_s])[: _MOST_STRAYS + 1]
        self._latest_s = np.sort(np.r_[self._latest_s, t_s])[::-1][: _MOST_STRAYS + 1]

    def ends_s(self) -> tuple[float, float]:
        """Return the first and the last stamp that is not a stray."""
        most = min(_MOST_STRAYS, self.count // 10)
        limit_s = max(_LEAST_GAP_S, _SPANS * (self._latest_s[most] - self._earliest_s[most]))

        def end_s(inwards_s: Array) -> float:
            gaps = np.flatnonzero(np.abs(np.diff(inwards_s[: most + 1])) > limit_s)
            return float(inwards_s[gaps[-1] + 1 if len(gaps) else 0])

        return end_s(self._earliest_s), end_s(self._latest_s)

    def is_stray(self, t_s: Array) -> Mask:
        """Tell which stamps lie far from all the others."""
        first_s, last_s = self.ends_s() if self.count else (-np.inf, np.inf)
        return np.isfinite(t_s) & ((t_s < first_s) | (t_s > last_s))


def is_sparse(t_s: Array) -> bool:
    """Tell whether rows are mostly too far apart for their poses to show how a camera turns."""
    gaps_s = np.diff(np.unique(t_s))
    return bool(np.sum(gaps_s > _FINE_GAP_S) > len(gaps_s) / 2)


def pose_just_before(t_s: Array, pose: Array, max_gap_s: float) -> Array:
    """Return each pose an instant earlier, on the parabola through it and its neighbours in time.

    Stamps must not decrease. With one neighbour it is a line, and with none NaN. An attitude's
    neighbours must lie within `max_gap_s`, while a position's may be further.
    """
    stamps_s, firsts, frame = np.unique(t_s, return_index=True, return_inverse=True)
    poses = pose[firsts]
    turns = poses[:, QUATERNION] / np.linalg.norm(poses[:, QUATERNION], axis=1, keepdims=True)
    # A quaternion and its negative are one attitude.
    signs = np.cumprod(np.r_[1, np.where((turns[1:] * turns[:-1]).sum(axis=1) < 0, -1, 1)])
    poses[:, QUATERNION] = signs[:, None] * turns
    gaps_s = np.diff(stamps_s)[:, None]
    slopes = np.pad(np.diff(poses, axis=0) / gaps_s, ((1, 1), (0, 0)))
    limits_s = np.full(pose.shape[1], max_gap_s)
    limits_s[POSITION] = max(max_gap_s, LONGEST_STRAIGHT_S)
    weights = np.pad(np.where(gaps_s <= limits_s, 1 / gaps_s, 0.0), ((1, 1), (0, 0)))
    with np.errstate(invalid="ignore"):
        weighted = weights * slopes
        slope = ((weighted[:-1] + weighted[1:]) / (weights[:-1] + weights[1:]))[frame]
    slope[:, QUATERNION] *= (pose[:, QUATERNION] * poses[frame, QUATERNION]).sum(axis=1)[:, None]
    return pose - INSTANT_S * slope
