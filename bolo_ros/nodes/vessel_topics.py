"""Each fused vessel in standard messages: a pose, a satellite fix, and a frame on /tf."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import NavSatFix, NavSatStatus

from bolo_ros.estimation.fusion.fusion import FusedEstimate
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.topics import Topic
from bolo_ros.model.arrays import Array
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import set_pose
from bolo_ros.nodes.tf_frames import Broadcaster, Transform, frame_name

POSE = Topic("vessels/{}/pose", "geometry_msgs/msg/PoseWithCovarianceStamped", topics.LATCHED)
FIX = Topic("vessels/{}/fix", "sensor_msgs/msg/NavSatFix", topics.LATCHED)
#: For a height that is given, since users' filters need a covariance that they can invert.
_HEIGHT_VARIANCE_M2 = 0.01
#: A doubted vessel with no cue may be anywhere within a small camera's reach.
_NO_CUE_SIGMA_M = 1000.0
#: Bearings do not show which way a vessel points: this is the variance of a uniform angle.
_ANY_ANGLE_RAD2 = np.pi**2 / 3


def ros_names(names: Sequence[str]) -> list[str]:
    """Return for each name one that can be part of a topic. A name that can is kept."""
    plain = []
    for name in names:
        letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        word = re.sub(r"[^A-Za-z0-9]+", "_", "".join(letters)).strip("_")[:64]
        plain.append(word if word[:1].isalpha() else f"vessel_{word}".rstrip("_"))
    taken, chosen = {name for name, word in zip(names, plain, strict=True) if name == word}, []
    for name, word in zip(names, plain, strict=True):
        unique, count = word, 1
        while name != word and unique in taken:
            unique = f"{word}_{(count := count + 1)}"
        taken.add(unique)
        chosen.append(unique)
    return chosen


class VesselTopics:
    """These messages have no room for doubts, so a doubted vessel is never published as precise.

    Its ellipse is widened to hold its cue's as well, it has no satellite fix, and it has no frame.
    """

    def __init__(self, node: BoloNode, priors: Sequence[Prior], origin: Origin | None) -> None:
        self._node, self._origin, self._tf = node, origin, Broadcaster(node)
        self._priors = {prior.name: prior for prior in priors}
        self._publishers: dict[str, Any] = {}
        self._follow(ros_names(list(self._priors)))

    def publish(self, fused: FusedEstimate, header: Any) -> None:
        """Publish every vessel."""
        self._follow(names := ros_names(fused.names))
        transforms = []
        for i, name in enumerate(names):
            place_m, frame = (
                np.r_[fused.means_m[i], fused.heights_m[i]],
                frame_name(self._node, f"vessels/{name}"),
            )
            covariance_m2 = np.diag([0, 0, fused.height_sigmas_m[i] ** 2 or _HEIGHT_VARIANCE_M2])
            covariance_m2[:2, :2] = fused.covariances_m2[i] + self._widening_m2(fused, i) * np.eye(
                2
            )
            self._publishers[POSE.name.format(name)].publish(_pose(header, place_m, covariance_m2))
            if self._origin:
                fix = _fix(self._origin, place_m, covariance_m2, fused.trusted[i])
                fix.header.stamp, fix.header.frame_id = header.stamp, frame
                self._publishers[FIX.name.format(name)].publish(fix)
            if fused.trusted[i]:
                transforms.append(Transform(header.frame_id, frame, place_m))
        if self._tf.is_heard and transforms:
            self._tf.send(header.stamp, transforms)

    def _follow(self, names: Sequence[str]) -> None:
        """Have publishers for these vessels, and for no track that has been dropped."""
        kinds = (POSE, FIX) if self._origin else (POSE,)
        wanted = {kind.name.format(name): kind for kind in kinds for name in names}
        for topic in self._publishers.keys() - wanted.keys():
            self._node.destroy_publisher(self._publishers.pop(topic))
        for topic in wanted.keys() - self._publishers.keys():
            self._publishers[topic] = self._node.publisher(wanted[topic]._replace(name=topic))

    def _widening_m2(self, fused: FusedEstimate, i: int) -> float:
        if not (fused.doubts[i] and fused.sightings[i]):
            return 0.0
        if not (prior := self._priors.get(fused.names[i])):
            return _NO_CUE_SIGMA_M**2
        t_s = max(fused.t_s, 0.0)
        off_m = fused.means_m[i] - prior.position_at(t_s)
        return float(prior.covariance_m2(t_s, t_s) + off_m @ off_m)


def _pose(header: Any, place_m: Array, covariance_m2: Array) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=header)
    set_pose(message.pose.pose, place_m, (0, 0, 0, 1))
    covariance = _ANY_ANGLE_RAD2 * np.eye(6)
    covariance[:3, :3] = covariance_m2
    message.pose.covariance = covariance.ravel()
    return message


def _fix(origin: Origin, place_m: Array, covariance_m2: Array, trusted: bool) -> NavSatFix:
    fix, geodetic, covariance = NavSatFix(), origin.to_geodetic(place_m), covariance_m2.copy()
    covariance[:2, :2] = origin.east_north(geodetic, covariance_m2[:2, :2])
    fix.latitude, fix.longitude, fix.altitude = geodetic.tolist()
    fix.position_covariance = covariance.ravel()
    fix.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
    fix.status.status = NavSatStatus.STATUS_FIX if trusted else NavSatStatus.STATUS_NO_FIX
    return fix
