"""What the two ends of MAVLink share as nodes."""

import threading
import time
from collections.abc import Callable

from nav_msgs.msg import Odometry

from bolo_ros.autopilot.ned import BodyMotion
from bolo_ros.autopilot.port import Port
from bolo_ros.nodes.base import BoloNode
from bolo_ros.nodes.messages import set_pose, time_message

_LOOK_UP_S = 0.1


class PortWatcher:
    """Has a node's executor call `receive` when a port has something.

    rclpy cannot wait on a socket, so a thread does. It hands over by a task, since the events
    executor takes no guard conditions.
    """

    def __init__(self, node: BoloNode, port: Port, receive: Callable[[], None]) -> None:
        self._port, self._receive, self._closing = port, receive, False
        self._received = threading.Semaphore(0)
        self._node = node
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop watching, and close the port."""
        self._closing = True
        self._received.release()
        self._thread.join()
        self._port.close()

    def _watch(self) -> None:
        while not self._closing:
            if not (executor := self._node.executor):
                time.sleep(_LOOK_UP_S)
            elif self._port.wait(_LOOK_UP_S):
                executor.create_task(self._on_arrival)
                self._received.acquire()

    def _on_arrival(self) -> None:
        self._receive()
        self._received.release()


def fill_odometry(odometry: Odometry, motion: BodyMotion, start_ns: int = 0) -> Odometry:
    """Set the stamp, the pose and the twist, and return the message."""
    odometry.header.stamp = time_message(0.0, start_ns + motion.stamp_ns)
    set_pose(odometry.pose.pose, motion.position_m, motion.quaternion)
    linear, angular = odometry.twist.twist.linear, odometry.twist.twist.angular
    linear.x, linear.y, linear.z = motion.velocity_mps.tolist()
    angular.x, angular.y, angular.z = motion.rates_radps.tolist()
    return odometry
