"""Pairs each bearing with the pose at its stamp, whatever the order in which the two arrive."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bolo_ros.estimation.association.labels import Labels
from bolo_ros.estimation.intake.clock import Clock
from bolo_ros.estimation.intake.corrections import Corrections, RawBearings
from bolo_ros.estimation.intake.input_check import InputCheck
from bolo_ros.estimation.intake.stream import JUMP_S, SAME_S, Jump, Sample, Stream
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose import INSTANT_S, Pose, between_angles, interpolate
from bolo_ros.scenario.filter_settings import FilterSettings

_MOST_HELD_FRAMES = 2000
#: Paired bearings are interpolated together, at the latest when there are this many.
_BATCH = 1000
#: A frame with a doubtful sample's very stamp bears it out, if it is no further ahead than this.
_LONGEST_PAUSE_S = 60.0

_Frame = tuple[float, list[Sample]]


class Pairing:
    """Turns streams of poses, gimbal angles and frames into batches of bearings for `sink`.

    `mount_rad` is a fixed camera's pan and tilt, or None for a gimbal. A frame waits until every
    stream has reached its stamp. Each `add_` method returns the stamps of the frames that it let
    through, whether or not their bearings could be used.
    """

    _held: list[_Frame]
    #: The frames that were waiting when the clock last went back.
    _stranded: list[_Frame]
    #: The bearings that are yet to be handed over, and the samples around each of their frames.
    _paired: list[Sample]
    _frames: list[Sample]

    def __init__(
        self,
        labels: Labels,
        settings: FilterSettings,
        mount_rad: tuple[float, float] | None,
        corrections: Corrections,
        sink: Callable[[RawBearings], None],
    ) -> None:
        self._labels, self._settings, self._mount_rad = labels, settings, mount_rad
        self._time_offset_s, self._sink = corrections.time_offset_s, sink
        #: Radians in one unit of the gimbal's angles.
        self._unit = math.radians(1) if corrections.gimbal_unit == "deg" else 1.0
        self._counts: Counter[str] = Counter()
        self._notices: list[str] = []
        self._start_afresh()

    @property
    def counts(self) -> Counter[str]:
        """How many bearings were left out, by reason.

        Besides, `bad_pose` counts samples that were invalid, out of order or stray, and
        `clock_resets` counts resets.
        """
        return self._left_out()

    @property
    def starts_again(self) -> bool:
        """Whether a recording has gone back to its start."""
        return self._clock.starts_again

    @property
    def waiting(self) -> int:
        """How many frames wait for their pose."""
        return len(self._held)

    def filter_time(self, t_s: float) -> float:
        """Return a message's time as the bearings' stamps run, unbroken by resets of the clock."""
        return t_s + self._clock.offset_s

    def take_notices(self) -> list[str]:
        """Return what the user should be warned of, each sentence only once."""
        notices, self._notices = self._notices, []
        return notices + self._labels.take_notices()

    def add_pose(
        self, t_s: float, position_m: Sequence[float], quaternion: Sequence[float]
    ) -> list[float]:
        """Take the body's position and its attitude as a quaternion x, y, z, w."""
        length = math.hypot(*quaternion)
        scale = 1 / length if length > 1e-6 else math.nan
        return self._add_sample(self._poses, (t_s, *position_m, *(q * scale for q in quaternion)))

    def add_gimbal(self, t_s: float, pan_rad: float, tilt_rad: float) -> list[float]:
        """Take the gimbal's angles. A fixed camera ignores them."""
        if self._mount_rad:
            return []
        return self._add_sample(self._angles, (t_s, pan_rad * self._unit, tilt_rad * self._unit))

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
        t_s -= self._time_offset_s
        if (age_s := self._reached_s() - t_s) > self._settings.max_delay_s:
            if names and not self._counts["late"]:
                self._notice(
                    f"a frame is stamped {age_s:,.1f} s before the latest pose, which is more "
                    "than max_delay_s; such frames are left out"
                )
            self._counts["late"] += len(names)
            return [t_s]
        indices = [self._labels.code(name) for name in names]
        self._held.append((t_s, list(zip(indices, azimuths_rad, elevations_rad, strict=True))))
        if len(self._held) > _MOST_HELD_FRAMES:
            self._counts["no_pose"] += len(self._held.pop(0)[1])
        return self._release()

    def finish(self) -> None:
        """End a recording: pair what can be paired, and give up the frames that still wait."""
        for stream in (self._poses, self._angles):
            if stream.going_back:
                stream.drop_doubtful()
            elif stream.doubtful and stream.doubtful[0][0] < stream.latest_s + _LONGEST_PAUSE_S:
                stream.believe()
            stream.drop_doubtful()
        self._release()
        self._counts["no_pose"] += _size(self._held)
        self._held = []
        self.hand_over()

    def hand_over(self) -> None:
        """Give the sink every bearing paired so far."""
        if not self._paired:
            return
        rows, frames = np.array(self._paired), np.array(self._frames)
        self._paired, self._frames = [], []
        sizes = frames[:, 0].astype(int)
        earlier, pose = (
            _interpolated(samples, self._unit).repeat(sizes, axis=0)
            for samples in np.hsplit(frames[:, 2:], 2)
        )
        raw = RawBearings(
            t_s=rows[:, 0],
            objects=rows[:, 1].astype(np.intp),
            pose=pose,
            angles=rows[:, 2:],
            earlier=earlier,
            span_s=frames[:, 1].repeat(sizes),
            rates=np.full((len(rows), 6), np.nan),
            time_offset_s=np.full(len(rows), self._time_offset_s),
        )
        if len((raw := self._check(raw)).t_s):
            self._sink(raw)

    def save(self) -> dict[str, Any]:
        """Return the state as data that JSON holds exactly."""
        held = [
            [t_s, [[value if math.isfinite(value) else str(value) for value in b] for b in each]]
            for t_s, each in self._held
        ]
        return {
            "counts": dict(self._left_out()),
            "poses": list(self._poses.samples),
            "angles": list(self._angles.samples),
            "held": held,
            "clock": self._clock.save(),
            "sieve": self._check.save(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that `save` gave."""
        self._start_afresh()
        self._counts, self._clock = Counter(saved["counts"]), Clock.restore(saved.get("clock"))
        self._poses.samples = list(map(tuple, saved["poses"]))
        self._angles.samples = list(map(tuple, saved["angles"]))
        self._held = [(t_s, [tuple(map(float, b)) for b in each]) for t_s, each in saved["held"]]
        if "sieve" in saved:
            self._check.restore(saved["sieve"])

    def _start_afresh(self) -> None:
        self._poses, self._angles = (Stream(self._settings.max_delay_s) for _ in range(2))
        self._clock, self._check = Clock(), InputCheck()
        self._held, self._stranded, self._paired, self._frames = [], [], [], []

    def _left_out(self) -> Counter[str]:
        self.hand_over()
        dropped = Counter(bad_pose=self._poses.dropped + self._angles.dropped)
        return self._counts + self._check.counts + dropped

    def _notice(self, sentence: str) -> None:
        self._notices = [*self._notices[-99:], sentence]

    def _add_sample(self, stream: Stream, sample: Sample) -> list[float]:
        if not math.isfinite(sum(sample)):
            self._counts["bad_pose"] += 1
            return []
        if jump := stream.add(sample):
            self._follow(stream, jump)
        return self._release() if self._held else []

    def _follow(self, stream: Stream, jump: Jump | None) -> None:
        """Keep the time running over a jump of the poses' stamps."""
        if jump is None or stream is not self._poses:
            return
        last_s, step_s = jump.before[-1][0], jump.after[0] - jump.before[-1][0]
        if self._clock.follow(jump, self._poses.period_s):
            self._counts["clock_resets"] += 1
            self._notice(
                f"the clock went {'back' if step_s < 0 else 'ahead'} by {abs(step_s):,.1f} s at "
                f"{last_s:.1f} s; the bearings so far are kept, and time runs on from there"
            )
        if jump.back:
            self._counts["no_pose"] -= _size(self._stranded)
            self._held, self._stranded = self._stranded + self._held, []
        elif step_s < 0:
            limit_s = self._poses.latest_s + JUMP_S
            self._stranded = [frame for frame in self._held if frame[0] > limit_s]
            self._held = [frame for frame in self._held if frame[0] <= limit_s]
            self._counts["no_pose"] += _size(self._stranded)

    def _reached_s(self) -> float:
        """Return the time that every stream has reached: none while its clock is in doubt."""
        poses, angles = self._poses, self._angles
        if (poses.doubtful or angles.doubtful) and (poses.going_back or angles.going_back):
            return -math.inf
        return poses.latest_s if self._mount_rad else min(poses.latest_s, angles.latest_s)

    def _release(self) -> list[float]:
        for stream in (self._poses, self._angles):
            if stream.doubtful and self._frame_bears_out(stream):
                self._follow(stream, stream.believe())
        reached_s = self._reached_s()
        ready = [frame for frame in self._held if frame[0] - SAME_S <= reached_s]
        if ready:
            self._held = [frame for frame in self._held if frame[0] - SAME_S > reached_s]
        for t_s, bearings in ready:
            if bearings:
                self._pair(t_s, bearings)
        if len(self._paired) >= _BATCH:
            self.hand_over()
        return [t_s for t_s, _ in ready]

    def _frame_bears_out(self, stream: Stream) -> bool:
        t_s = stream.doubtful[-1][0]
        near = 0 < t_s - stream.latest_s <= _LONGEST_PAUSE_S
        return near and any(abs(frame[0] - t_s) <= SAME_S for frame in self._held)

    def _pair(self, t_s: float, bearings: list[Sample]) -> None:
        if not (now := self._around(t_s)):
            self._counts["no_pose"] += len(bearings)
        elif not self._clock.is_new(t_s, bearings[0][1]):
            self._counts["repeated"] += len(bearings)
        else:
            # Rates that span a known delay let the filter remove it exactly.
            span_s = max(self._settings.delay_s, 0.0) or INSTANT_S
            earlier = self._around(t_s - span_s) or (math.nan,) * len(now)
            t_s += self._clock.offset_s
            self._paired += [(t_s, *bearing) for bearing in bearings]
            self._frames.append((len(bearings), span_s, *earlier, *now))

    def _around(self, t_s: float) -> Sample | None:
        """Return the samples of the body, and then of the gimbal, on either side of a time."""
        mount, max_gap_s = self._mount_rad, self._settings.max_pose_gap_s
        body = self._poses.around(t_s, max_gap_s)
        angles = (0.0, *mount, *mount) if mount else self._angles.around(t_s, max_gap_s)
        return (*body, *angles) if body and angles else None


def _size(frames: list[_Frame]) -> int:
    return sum(len(bearings) for _, bearings in frames)


def _interpolated(samples: Array, unit: float) -> Array:
    """Return the poses (n, 9) for rows that `Pairing._around` gave, with angles in this unit."""
    body, angles = samples[:, :15], samples.T[15:]
    pan, tilt = np.asarray(between_angles(angles[1:3], angles[3:5], angles[0]))
    before = Pose(body[:, 1:4], body[:, 4:8], pan, tilt)
    pose = interpolate(before, Pose(body[:, 8:11], body[:, 11:15], pan, tilt), body[:, 0])
    return np.column_stack([pose.position_m, pose.quaternion, pan / unit, tilt / unit])
