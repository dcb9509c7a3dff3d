"""The frames of the body, the camera and the vessels, on /tf where tf2_msgs is installed."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import TransformStamped

from bolo_ros.bringup.robot_settings import Broadcast
from bolo_ros.interfaces import topics
from bolo_ros.model.arrays import Array
from bolo_ros.nodes.base import BoloNode, qos_profile
from bolo_ros.nodes.parameters import section_parameters


class Transform(NamedTuple):
    """A child frame's position and attitude in its parent."""

    parent: str
    child: str
    position_m: Array
    parent_R_child: Array = np.eye(3)


def frame_name(node: BoloNode, name: str) -> str:
    """Return a frame's name in a node's namespace.

    A robot that flies no mission has a tree of its own, so ours keep out of it, under bolo/.
    """
    parts = node.get_namespace().strip("/"), "" if node.has_scenario else "bolo", name
    return "/".join(filter(None, parts))


class Broadcaster:
    """A node's publisher on /tf."""

    def __init__(self, node: BoloNode) -> None:
        self._publisher: Any = None
        if section_parameters(node, "", Broadcast()).publish_tf:
            try:
                from tf2_msgs.msg import TFMessage
            except ImportError:
                return
            self._publisher = node.create_publisher(TFMessage, "/tf", qos_profile(topics.RELIABLE))

    @property
    def is_heard(self) -> bool:
        """Whether anybody would get a broadcast."""
        return bool(self._publisher and self._publisher.get_subscription_count())

    def send(self, stamp: Any, transforms: Iterable[Transform]) -> None:
        """Broadcast transforms that hold at one time. Call it only while it `is_heard`."""
        from scipy.spatial.transform import Rotation

        message = self._publisher.msg_type()
        for parent, child, position_m, rotation in transforms:
            stamped = TransformStamped(child_frame_id=child)
            stamped.header.stamp, stamped.header.frame_id = stamp, parent
            at, turn = stamped.transform.translation, stamped.transform.rotation
            at.x, at.y, at.z = position_m.tolist()
            turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(rotation).as_quat().tolist()
            message.transforms.append(stamped)
        self._publisher.publish(message)
