"""One UAV's topics in a bag, paired by the code that the estimator node runs."""

import math
import statistics
from collections import Counter
from typing import Any

from bolo_ros.estimation.intake.corrections import Corrections
from bolo_ros.estimation.intake.pairing import Pairing
from bolo_ros.estimation.intake.stream import SAME_S
from bolo_ros.interfaces import message_fields as fields
from bolo_ros.interfaces.message_types import unpack_pose
from bolo_ros.logs.bag import Bag
from bolo_ros.model.errors import InputError

#: So many messages of a topic show how its clock stands to the recorder's.
_TIMED_MESSAGES = 200
#: No tilt in radians goes further, and no pan goes further in one step.
_WHOLE_TURN = 2 * math.pi + 0.1
#: A few wild angles are glitches. So many, and a tenth of all, are in degrees.
_TELLING_SAMPLES = 3


def pose_in(bag: Bag, topic: str, cdr: bytes) -> tuple[int, Any, Any] | None:
    """Return the stamp in ns, the position and the quaternion of a nav_msgs/Odometry."""
    if pose := unpack_pose(cdr):
        return pose
    message = bag.decode(topic, cdr)
    return message and (fields.stamp_ns(message.header.stamp), *fields.body_pose(message))


class UavStreams:
    """Gives a pairing the messages up to `until_s`, and notes what explains an empty result."""

    def __init__(
        self, bag: Bag, pairing: Pairing, corrections: Corrections, start_ns: int, until_s: float
    ) -> None:
        self.pairing, self._bag, self._corrections = pairing, bag, corrections
        self._start_ns, self._until_s = start_ns, until_s
        #: How many bearings were given to the pairing, and how many came after `until_s`.
        self.offered = self._after_report = 0
        #: How far the first stamps of the poses, and of the frames, are ahead of the recorder.
        self._pose_leads_ns: list[int] = []
        self._frame_leads_ns: list[int] = []
        self._joints: dict[str, None] = {}
        self._gimbal_samples = 0
        self._beyond_a_turn: list[float] = []
        self._wild_samples, self._last_pan = 0, math.nan

    def add_odometry(self, topic: str, recorded_ns: int, cdr: bytes) -> None:
        """Take a nav_msgs/Odometry."""
        if pose := pose_in(self._bag, topic, cdr):
            if len(self._pose_leads_ns) < _TIMED_MESSAGES:
                self._pose_leads_ns.append(pose[0] - recorded_ns)
            self.pairing.add_pose((pose[0] - self._start_ns) / 1e9, pose[1], pose[2])

    def add_gimbal(self, topic: str, recorded_ns: int, cdr: bytes) -> None:
        """Take a sensor_msgs/JointState. One that is about other joints is passed over."""
        if (message := self._bag.decode(topic, cdr)) is None:
            return
        angles = dict(zip(message.name, message.position.tolist(), strict=False))
        if not all(joint in angles for joint in self._corrections.gimbal_joints):
            if len(self._joints) < 20:
                self._joints |= dict.fromkeys(message.name)
            return
        pan, tilt = (angles[joint] for joint in self._corrections.gimbal_joints)
        self._gimbal_samples += 1
        if abs(tilt) > _WHOLE_TURN or abs(pan - self._last_pan) > _WHOLE_TURN:
            self._wild_samples += 1
            self._beyond_a_turn = [pan, tilt]
        self._last_pan = pan
        t_s = fields.mission_time_s(message.header.stamp, self._start_ns)
        self.pairing.add_gimbal(t_s, pan, tilt)

    def add_bearings(self, topic: str, recorded_ns: int, cdr: bytes) -> None:
        """Take a bolo_ros/Bearings."""
        if (frame := self._bag.decode(topic, cdr)) is None:
            return
        stamp_ns = fields.stamp_ns(frame.header.stamp)
        if stamp_ns and len(self._frame_leads_ns) < _TIMED_MESSAGES:
            self._frame_leads_ns.append(stamp_ns - recorded_ns)
        t_s = (stamp_ns - self._start_ns) / 1e9 - self._corrections.time_offset_s
        if self.pairing.filter_time(t_s) > self._until_s + SAME_S:
            self._after_report += len(frame.bearings)
        else:
            self.offered += len(frame.bearings)
            fields.add_bearings(self.pairing, frame, self._start_ns)

    def finish(self) -> Counter[str]:
        """Pair the last frames, and return how many bearings were left out, by reason."""
        self.pairing.finish()
        return self.pairing.counts + Counter(after_report=self._after_report)

    @property
    def camera_clock_s(self) -> float:
        """The camera's clock less the poses', latencies aside, by the times of recording."""
        if not (self._frame_leads_ns and self._pose_leads_ns):
            return 0.0
        frames_ns, poses_ns = map(
            statistics.median_low, (self._frame_leads_ns, self._pose_leads_ns)
        )
        return (frames_ns - poses_ns) / 1e9

    def check_gimbal(self, where: str) -> None:
        """Refuse a gimbal topic that never names the joints, or that is plainly in degrees."""
        if not self._gimbal_samples:
            found = list(self._joints)
            guesses = (
                next((name for name in found if any(word in name.lower() for word in words)), kind)
                for kind, words in (
                    ("PAN", ("pan", "yaw", "az")),
                    ("TILT", ("tilt", "pitch", "el")),
                )
            )
            raise InputError(
                f"{where}: has the joints {', '.join(map(repr, found)) or '(none)'}, but the "
                f"positions of {' and '.join(map(repr, self._corrections.gimbal_joints))} are "
                f"needed in one message; name them with --gimbal-joints {','.join(guesses)}"
            )
        wild = self._wild_samples >= max(_TELLING_SAMPLES, self._gimbal_samples / 10)
        if wild and self._corrections.gimbal_unit == "rad":
            pan, tilt = self._beyond_a_turn
            raise InputError(
                f"{where}: has angles such as pan {pan:.4g} and tilt {tilt:.4g}, which can only be "
                "in degrees, but radians are needed; give --gimbal-unit deg"
            )
