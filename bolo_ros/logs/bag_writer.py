"""Writing a rosbag2: MCAP, with message definitions, and readable after a crash."""

import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.rosbag2.storage_mcap import McapWriter

from bolo_ros.interfaces.message_types import typestore
from bolo_ros.interfaces.topics import Qos
from bolo_ros.model.errors import InputError

FLUSH_PERIOD_S = 0.5
_FOREVER = interfaces.QosTime(9223372036, 854775807)


def _profile(qos: Qos) -> interfaces.Qos:
    reliability, durability = interfaces.QosReliability, interfaces.QosDurability
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=qos.depth,
        reliability=reliability.RELIABLE if qos.reliable else reliability.BEST_EFFORT,
        durability=durability.TRANSIENT_LOCAL if qos.transient_local else durability.VOLATILE,
        deadline=_FOREVER,
        lifespan=_FOREVER,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=_FOREVER,
        avoid_ros_namespace_conventions=False,
    )


class BagWriter:
    """A new bag folder. Use it in a `with` block, or call `close`."""

    def __init__(self, path: Path) -> None:
        try:
            # Version 8 writes QoS in the form that every release since Foxy reads.
            self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except (WriterError, OSError) as error:
            raise InputError(f"{path}: cannot be a new bag: {error}") from None
        self._connections: dict[str, interfaces.Connection] = {}
        self._flushed_s = time.monotonic()

    def add_topic(
        self,
        topic: str,
        message_type: str,
        *,
        transient_local: bool = False,
        offered: Sequence[Qos] = (),
    ) -> None:
        """Declare a topic, its type (such as nav_msgs/msg/Odometry) and its publishers' QoS.

        `ros2 bag play` offers the same. The default is one reliable publisher.
        """
        profiles = list(map(_profile, offered or [Qos(True, transient_local, depth=10)]))
        self._connections[topic] = self._writer.add_connection(
            topic, message_type, typestore=typestore(), offered_qos_profiles=profiles
        )

    def write(self, topic: str, stamp_ns: int, cdr: bytes | memoryview) -> None:
        """Append a serialized message, and flush if the last flush is `FLUSH_PERIOD_S` old."""
        self._writer.write(self._connections[topic], stamp_ns, cdr)
        if time.monotonic() - self._flushed_s > FLUSH_PERIOD_S:
            self.flush()

    def flush(self, durable: bool = False) -> None:
        """Make every message so far outlive this process and, if `durable`, a loss of power."""
        storage = cast(McapWriter, self._writer.storage)
        if storage.chunk.msgs:
            storage.close_chunk()
        storage.bio.flush()
        if durable:
            os.fsync(storage.bio.fileno())
        self._flushed_s = time.monotonic()

    def close(self) -> None:
        """Write the index and metadata.yaml. A second call does nothing."""
        if self._writer.storage:
            self._writer.close()

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
