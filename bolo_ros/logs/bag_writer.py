"""Writing a rosbag2: MCAP, with message definitions, and readable after a crash."""

import time
from pathlib import Path
from typing import cast

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.rosbag2.storage_mcap import McapWriter

from bolo_ros.interfaces.message_types import typestore
from bolo_ros.model.errors import InputError

FLUSH_PERIOD_S = 0.5
_FOREVER = interfaces.QosTime(9223372036, 854775807)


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
        reliable: bool = True,
        transient_local: bool = False,
        depth: int = 10,
    ) -> None:
        """Declare a topic, its type (such as nav_msgs/msg/Odometry) and the QoS to play it with."""
        reliability, durability = interfaces.QosReliability, interfaces.QosDurability
        qos = interfaces.Qos(
            history=interfaces.QosHistory.KEEP_LAST,
            depth=depth,
            reliability=reliability.RELIABLE if reliable else reliability.BEST_EFFORT,
            durability=durability.TRANSIENT_LOCAL if transient_local else durability.VOLATILE,
            deadline=_FOREVER,
            lifespan=_FOREVER,
            liveliness=interfaces.QosLiveliness.AUTOMATIC,
            liveliness_lease_duration=_FOREVER,
            avoid_ros_namespace_conventions=False,
        )
        self._connections[topic] = self._writer.add_connection(
            topic, message_type, typestore=typestore(), offered_qos_profiles=[qos]
        )

    def write(self, topic: str, stamp_ns: int, cdr: bytes | memoryview) -> None:
        """Append a serialized message, and flush if the last flush is `FLUSH_PERIOD_S` old."""
        self._writer.write(self._connections[topic], stamp_ns, cdr)
        if time.monotonic() - self._flushed_s > FLUSH_PERIOD_S:
            self.flush()

    def flush(self) -> None:
        """Hand every message so far to the operating system, so that it outlives this process."""
        storage = cast(McapWriter, self._writer.storage)
        if storage.chunk.msgs:
            storage.close_chunk()
        storage.bio.flush()
        self._flushed_s = time.monotonic()

    def close(self) -> None:
        """Write the index and metadata.yaml. A second call does nothing."""
        if self._writer.storage:
            self._writer.close()

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
