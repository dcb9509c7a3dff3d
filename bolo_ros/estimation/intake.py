"""Pairs each bearing with the pose at its stamp, whatever the order in which the two arrive."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose import INSTANT_S, Pose, between_angles, camera_rates, interpolate
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario

#: Stamps this close are the same instant: a ROS stamp and its float differ by rounding.
_SAME_S = 1e-6
#: A sample this much older than its stream's latest is not merely out of order.
_JUMP_S = 1.0
_MOST_HELD_FRAMES = 2000
_MOST_SAMPLES = 100_000
#: Paired bearings are interpolated together, at the latest when there are this many.
_BATCH = 1000

_Sample = tuple[float, ...]
_Frame = tuple[float, list[_Sample]]


class _Stream:
    """Recent samples in order of time. Each begins with its stamp."""

    def __init__(self) -> None:
        self.samples: list[_Sample] = []
        #: A sample from far in the past, until the next one shows whether the clock jumped.
        self.stray: _Sample | None = None

    @property
    def latest_s(self) -> float:
        return self.samples[-1][0] if self.samples else -math.inf

    def append(self, sample: _Sample, history_s: float) -> None:
        samples = self.samples
        samples.append(sample)
        middle = len(samples) // 2
        if samples[middle][0] < sample[0] - history_s or len(samples) > _MOST_SAMPLES:
            del samples[:middle]

    def around(self, t_s: float, max_gap_s: float) -> _Sample | None:
        """Return the fraction of the way between two samples, and both, end to end."""
        index = bisect_left(self.samples, (t_s - _SAME_S,))
        after = self.samples[index]
        if after[0] <= t_s + _SAME_S:
            return 0.0, *after[1:], *after[1:]
        before = self.samples[index - 1]
        if index == 0 or after[0] - before[0] > max_gap_s:
            return None
        return (t_s - before[0]) / (after[0] - before[0]), *before[1:], *after[1:]


class Intake:
    """Feeds a local filter from streams of poses, gimbal angles and frames.

    `mount_rad` is a fixed camera's pan and tilt, or None for a gimbal. A frame waits until every
    stream has reached its stamp. Each `add_` method returns the stamps of the frames that it let
    through, whether or not their bearings could be used.
    """

    def __init__(self, local_filter: LocalFilter, mount_rad: tuple[float, float] | None) -> None:
        self._filter, self._mount_rad = local_filter, mount_rad
        self._indices = {name: index for index, name in enumerate(local_filter.names)}
        self._poses, self._angles = _Stream(), _Stream()
        self._held: list[_Frame] = []
        self._paired: list[_Sample] = []
        self._frames: list[_Sample] = []
        self._counts: Counter[str] = Counter()

    @classmethod
    def for_uav(
        cls,
        scenario: Scenario,
        uav_name: str,
        settings: FilterSettings | None = None,
        mission_id: str = "",
        start_s: float = 0.0,
    ) -> "Intake":
        """Return the intake, and with it the filter, of a scenario's UAV."""
        mount_rad = scenario.camera_of(scenario.uav(uav_name)).mount_rad
        return cls(
            LocalFilter.for_uav(scenario, uav_name, settings, mission_id, start_s), mount_rad
        )

    @property
    def filter(self) -> LocalFilter:
        """The filter, with every bearing paired so far."""
        self._hand_over()
        return self._filter

    @property
    def counts(self) -> Counter[str]:
        """The filter's counts, and the bearings that were `zero_stamp`, `late` or had `no_pose`.

        `bad_pose` counts samples that were invalid or out of order, and `clock_resets` resets.
        """
        return self.filter.counts + self._counts

    @property
    def waiting(self) -> int:
        """How many frames wait for their pose."""
        return len(self._held)

    def add_pose(
        self, t_s: float, position_m: Sequence[float], quaternion: Sequence[float]
    ) -> list[float]:
        """Take the body's position and its attitude as a quaternion x, y, z, w."""
        length = math.hypot(*quaternion)
        scale = 1 / length if length > 1e-6 else math.nan
        return self._add_sample(self._poses, (t_s, *position_m, *(q * scale for q in quaternion)))

    def add_gimbal(self, t_s: float, pan_rad: float, tilt_rad: float) -> list[float]:
        """Take the gimbal's angles. A fixed camera ignores them."""
        return [] if self._mount_rad else self._add_sample(self._angles, (t_s, pan_rad, tilt_rad))

    def add_frame(
        self,
        t_s: float,
        names: Sequence[str],
        azimuths_rad: Sequence[float],
        elevations_rad: Sequence[float],
    ) -> list[float]:
        """Take the bearings of one frame. An elevation of NaN means azimuth only."""
        if t_s == 0 or not math.isfinite(t_s):
            self._counts["zero_stamp" if t_s == 0 else "not_finite"] += len(names)
            return []
        indices = [self._indices.get(name, -1) for name in names]
        self._held.append((t_s, list(zip(indices, azimuths_rad, elevations_rad, strict=True))))
        if len(self._held) > _MOST_HELD_FRAMES:
            self._counts["no_pose"] += len(self._held.pop(0)[1])
        return self._release()

    def reset(self) -> None:
        """Start again from the cue, as when the clock has jumped back."""
        self.filter.reset()
        self._poses.samples, self._angles.samples = [], []
        self._counts["no_pose"] += sum(len(bearings) for _, bearings in self._held)
        self._counts["clock_resets"] += 1
        self._held = []

    def save(self) -> dict[str, Any]:
        """Return the state, the filter's included, as data that JSON holds exactly."""
        held = [
            [
                t_s,
                [[value if math.isfinite(value) else str(value) for value in b] for b in bearings],
            ]
            for t_s, bearings in self._held
        ]
        return {
            "filter": self.filter.save(),
            "counts": dict(self._counts),
            "poses": list(self._poses.samples),
            "angles": list(self._angles.samples),
            "held": held,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that this UAV's intake saved in this mission."""
        self._filter.restore(saved.get("filter", {}))
        self._paired, self._frames, self._counts = [], [], Counter(saved["counts"])
        self._poses.samples = list(map(tuple, saved["poses"]))
        self._angles.samples = list(map(tuple, saved["angles"]))
        self._held = [(t_s, [tuple(map(float, b)) for b in each]) for t_s, each in saved["held"]]

    def _add_sample(self, stream: _Stream, sample: _Sample) -> list[float]:
        t_s, history_s = sample[0], self._filter.settings.max_delay_s
        if not math.isfinite(sum(sample)):
            self._counts["bad_pose"] += 1
            return []
        stray, stream.stray = stream.stray, None
        if t_s < stream.latest_s - _JUMP_S and stray and stray[0] < t_s:
            self._counts["bad_pose"] -= 1
            self.reset()
            stream.append(stray, history_s)
        elif t_s <= stream.latest_s:
            self._counts["bad_pose"] += t_s < stream.latest_s
            stream.stray = sample if t_s < stream.latest_s - _JUMP_S else None
            return []
        stream.append(sample, history_s)
        return self._release() if self._held else []

    def _release(self) -> list[float]:
        reached_s = self._poses.latest_s
        if not self._mount_rad:
            reached_s = min(reached_s, self._angles.latest_s)
        ready = [frame for frame in self._held if frame[0] - _SAME_S <= reached_s]
        if ready:
            self._held = [frame for frame in self._held if frame[0] - _SAME_S > reached_s]
        for t_s, bearings in ready:
            if bearings:
                self._pair(t_s, bearings, reached_s)
        if len(self._paired) >= _BATCH:
            self._hand_over()
        return [t_s for t_s, _ in ready]

    def _pair(self, t_s: float, bearings: list[_Sample], reached_s: float) -> None:
        settings = self._filter.settings
        if t_s < reached_s - settings.max_delay_s:
            self._counts["late"] += len(bearings)
        elif now := self._around(t_s):
            # Rates that span a known delay let the filter remove it exactly.
            span_s = max(settings.delay_s, 0.0) or INSTANT_S
            early = self._around(t_s - span_s) or now
            self._paired += [(t_s, *bearing) for bearing in bearings]
            self._frames.append((len(bearings), span_s, *early, *now))
        else:
            self._counts["no_pose"] += len(bearings)

    def _around(self, t_s: float) -> _Sample | None:
        """Return the samples of the body, and then of the gimbal, on either side of a time."""
        mount, max_gap_s = self._mount_rad, self._filter.settings.max_pose_gap_s
        body = self._poses.around(t_s, max_gap_s)
        angles = (0.0, *mount, *mount) if mount else self._angles.around(t_s, max_gap_s)
        return (*body, *angles) if body and angles else None

    def _hand_over(self) -> None:
        if not self._paired:
            return
        (t_s, objects, *angles), frames = np.array(self._paired).T, np.array(self._frames)
        self._paired, self._frames = [], []
        early, now = map(_camera, np.hsplit(frames[:, 2:], 2))
        motion = *now, *camera_rates(*early, *now, frames[:, 1])
        position_m, rotation, *rates = (each.repeat(frames[:, 0].astype(int), 0) for each in motion)
        self._filter.add(Bearings(t_s, objects, position_m, rotation, *angles, *rates))


def _camera(samples: Array) -> tuple[Array, Array]:
    """Return the camera's position and attitude for each row that `Intake._around` gave."""
    body, angles = samples[:, :15], samples.T[15:]
    pan, tilt = between_angles(angles[1:3], angles[3:5], angles[0])
    before = Pose(body[:, 1:4], body[:, 4:8], pan, tilt)
    pose = interpolate(before, Pose(body[:, 8:11], body[:, 11:15], pan, tilt), body[:, 0])
    return pose.position_m, pose.map_R_camera()
