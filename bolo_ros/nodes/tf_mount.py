"""A camera's mount and lever arm from tf, where tf2_msgs is installed."""

from collections import deque
from collections.abc import Iterator
from copy import deepcopy
from importlib.util import find_spec
from typing import Any

import numpy as np

from bolo_ros.estimation.intake.corrections import FLU_IN
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.message_fields import body_pose, has_pose, stamp_ns
from bolo_ros.interfaces.topics import Topic
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose import rotation_of
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import set_pose
from bolo_ros.nodes.tf_frames import frame_name

_TF = Topic("/tf", "tf2_msgs/msg/TFMessage", topics.SENSOR)
_TF_STATIC = Topic("/tf_static", _TF.type, topics.STREAM)
#: How many transforms of each frame, and how many poses that wait for theirs, are kept.
_KEPT = 200
#: Up, in a frame with x forward and in an optical one, for a camera that looks halfway down.
_UP_IN_FLU, _UP_IN_OPTICAL = (-1, 0, 1), (0, -1, -1)


class TfMount:
    """Turns the body's odometry into the camera's, once tf links the two frames.

    The camera's pose is given with the axes that the body has, which are `body_axes`.
    """

    def __init__(self, node: BoloNode, body_axes: str, wanted: bool) -> None:
        #: The camera's frame and whether it is an optical one, once it is found.
        self.frame, self.is_optical = "", False
        self._own_frame = frame_name(node, "camera")
        self._flu_in_body = FLU_IN.get(body_axes, np.eye(3))
        #: By child frame, its latest transforms. A static one's stamp is None.
        self._links: dict[str, deque[tuple[int | None, Any]]] = {}
        self._poses: deque[Any] = deque(maxlen=_KEPT)
        if wanted and find_spec("tf2_msgs"):
            node.subscribe(_TF, lambda message: self._take(message, is_static=False))
            node.subscribe(_TF_STATIC, lambda message: self._take(message, is_static=True))

    @property
    def is_stuck(self) -> bool:
        """Whether the poses have long waited for their transforms."""
        return bool(self.frame) and len(self._poses) > _KEPT // 2

    def add(self, odometry: Any) -> None:
        """Take a pose of the body."""
        if has_pose(odometry):
            self._poses.append(odometry)

    def find(self, frame: str) -> bool:
        """Take a detection's frame as the camera's if tf links it to the body, and say so."""
        if self.frame or not (self._links and self._poses) or frame in ("", self._own_frame):
            return False
        if frame.lstrip("/") in self._ancestors(self._poses[-1].child_frame_id)[1:]:
            return False  # It is the map's, and no camera's.
        body_T_frames = (self._in_body(frame, odometry) for odometry in self._poses)
        if (body_T_frame := next((T for T in body_T_frames if T is not None), None)) is None:
            return False
        # Not every optical frame says so in its name, but an upright camera shows it by its axes.
        up = body_T_frame[:3, :3].T @ self._flu_in_body[:, 2]
        self.is_optical = "optical" in frame or bool(up @ _UP_IN_OPTICAL > up @ _UP_IN_FLU)
        self.frame = frame
        return True

    def camera_poses(self) -> Iterator[Any]:
        """Yield the camera's odometry for the poses that tf has reached, and drop older ones."""
        from scipy.spatial.transform import Rotation

        waiting = []
        while self._poses:
            waiting.append(odometry := self._poses.popleft())
            if (body_T_frame := self._in_body(self.frame, odometry)) is not None:
                map_T_frame, waiting = _matrix(*body_pose(odometry)) @ body_T_frame, []
                flu = map_T_frame[:3, :3] @ (FLU_IN["optical"] if self.is_optical else np.eye(3))
                turn = Rotation.from_matrix(flu @ self._flu_in_body.T).as_quat()
                set_pose((camera := deepcopy(odometry)).pose.pose, map_T_frame[:3, 3], turn)
                yield camera
        self._poses.extend(waiting)

    def _take(self, message: Any, is_static: bool) -> None:
        for each in message.transforms:
            at_ns = None if is_static else stamp_ns(each.header.stamp)
            link = self._links.setdefault(each.child_frame_id.lstrip("/"), deque(maxlen=_KEPT))
            while link and (at_ns is None or link[-1][0] is None or link[-1][0] >= at_ns):
                link.pop()  # It is replaced, or the clock has gone back.
            link.append((at_ns, each))

    def _in_body(self, frame: str, odometry: Any) -> Array | None:
        """Return a frame's 4 x 4 pose in the body at a pose's stamp, if tf has it."""
        ours, theirs = self._ancestors(frame), self._ancestors(odometry.child_frame_id)
        if (root := next((each for each in ours if each in theirs), None)) is None:
            return None
        in_root = []
        for chain in (ours, theirs):
            root_T_frame = np.eye(4)
            for child in chain[: chain.index(root)]:
                if (link := self._link_at(child, stamp_ns(odometry.header.stamp))) is None:
                    return None
                root_T_frame = link @ root_T_frame
            in_root.append(root_T_frame)
        body_T_frame = np.linalg.solve(in_root[1], in_root[0])
        return body_T_frame if np.isfinite(body_T_frame).all() else None

    def _ancestors(self, frame: str) -> list[str]:
        chain = [frame.lstrip("/")]
        while chain[-1] in self._links and chain[-1] not in chain[:-1]:
            chain.append(self._links[chain[-1]][-1][1].header.frame_id.lstrip("/"))
        return chain

    def _link_at(self, child: str, at_ns: int) -> Array | None:
        """Return a frame's pose in its parent, between the transforms on either side of a time."""
        later = None
        for own_ns, stamped in reversed(self._links[child]):
            if own_ns is None or own_ns == at_ns:
                return _matrix(*_numbers(stamped))
            if own_ns < at_ns:
                if later is None:
                    return None
                share = (at_ns - own_ns) / (later[0] - own_ns)
                (early_m, early), (late_m, late) = _numbers(stamped), _numbers(later[1])
                turn = (1 - share) * early + share * np.copysign(1, early @ late) * late
                return _matrix((1 - share) * early_m + share * late_m, turn)
            later = own_ns, stamped
        return None


def _numbers(stamped: Any) -> tuple[Array, Array]:
    at, turn = stamped.transform.translation, stamped.transform.rotation
    return np.array([at.x, at.y, at.z]), np.array([turn.x, turn.y, turn.z, turn.w])


def _matrix(position_m: Any, quaternion: Any) -> Array:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation_of(np.asarray(quaternion)), position_m
    return pose
