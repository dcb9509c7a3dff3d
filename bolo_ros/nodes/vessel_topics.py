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
#: A height is given and not estimated, but users' filters need a covariance that they can invert.
_HEIGHT_VARIANCE_M2 = 0.01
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
        self._priors, self._origin, self._tf = priors, origin, Broadcaster(node)
        names = ros_names([prior.name for prior in priors])
        self._frames = [frame_name(node, f"vessels/{name}") for name in names]
        self._poses, self._fixes = (
            [node.publisher(topic._replace(name=topic.name.format(name))) for name in wanted]
            for topic, wanted in ((POSE, names), (FIX, names if origin else ()))
        )

    def publish(self, fused: FusedEstimate, header: Any) -> None:
        """Publish every vessel."""
        places_m = np.column_stack([fused.means_m, [prior.height_m for prior in self._priors]])
        trusted, covariances_m2 = fused.trusted, self._widened_m2(fused)
        for publisher, *own in zip(self._poses, places_m, covariances_m2, strict=True):
            publisher.publish(_pose(header, *own))
        if self._origin:
            geodetic = self._origin.to_geodetic(places_m)
            east_north_m2 = self._origin.east_north(geodetic, covariances_m2)
            for i, publisher in enumerate(self._fixes):
                fix = _fix(geodetic[i], east_north_m2[i], trusted[i])
                fix.header.stamp, fix.header.frame_id = header.stamp, self._frames[i]
                publisher.publish(fix)
        if self._tf.is_heard and any(trusted):
            shown = np.flatnonzero(trusted)
            frames = (Transform(header.frame_id, self._frames[i], places_m[i]) for i in shown)
            self._tf.send(header.stamp, frames)

    def _widened_m2(self, fused: FusedEstimate) -> Array:
        covariances_m2, t_s = fused.covariances_m2.copy(), max(fused.t_s, 0.0)
        for i, prior in enumerate(self._priors):
            if fused.doubts[i] and fused.sightings[i]:
                off_m = fused.means_m[i] - prior.position_at(t_s)
                cue_m2 = prior.covariance_m2(t_s, t_s) + off_m @ off_m
                covariances_m2[i] += cue_m2 * np.eye(2)
        return covariances_m2


def _pose(header: Any, place_m: Array, covariance_m2: Array) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=header)
    set_pose(message.pose.pose, place_m, (0, 0, 0, 1))
    covariance = np.diag([0, 0, _HEIGHT_VARIANCE_M2, *[_ANY_ANGLE_RAD2] * 3])
    covariance[:2, :2] = covariance_m2
    message.pose.covariance = covariance.ravel()
    return message


def _fix(geodetic: Array, east_north_m2: Array, trusted: bool) -> NavSatFix:
    fix, covariance = NavSatFix(), np.diag([0, 0, _HEIGHT_VARIANCE_M2])
    covariance[:2, :2] = east_north_m2
    fix.latitude, fix.longitude, fix.altitude = geodetic.tolist()
    fix.position_covariance = covariance.ravel()
    fix.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
    fix.status.status = NavSatStatus.STATUS_FIX if trusted else NavSatStatus.STATUS_NO_FIX
    return fix
