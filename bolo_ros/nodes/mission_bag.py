"""The recorder's bag: it stores each publisher's QoS, and goes on after a restart."""

import shutil
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from bolo_ros.bringup.outcome import BAG
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.topics import Qos, Topic
from bolo_ros.logs.bag import Bag
from bolo_ros.logs.bag_writer import BagWriter
from bolo_ros.nodes.base import BoloNode

#: Where the bag of before a restart lies while it is copied, and then while it is removed.
_EARLIER, _COPIED = f"{BAG}.earlier", f"{BAG}.copied"


def earlier_bag(folder: Path) -> Path | None:
    """Return the bag that a recorder has left in a folder, if it holds anything."""
    bags = (folder / name for name in (_EARLIER, BAG))
    return next((bag for bag in bags if any(f.stat().st_size for f in bag.glob("*.mcap"))), None)


def mission_in(bag: Path) -> str:
    """Return the id of the last mission in a bag, or "" if it holds none."""
    with Bag(bag) as opened:
        ids = [mission.id for _, _, mission in opened.messages([topics.MISSION.name])]
    return str(ids[-1]) if ids else ""


class MissionBag:
    """Writes FOLDER/bag, under the topics' names within the fleet, whatever its namespace.

    It begins as a copy of the `earlier` bag, each of whose messages is handed to `on_earlier`.
    """

    def __init__(
        self,
        node: BoloNode,
        folder: Path,
        recorded: Iterable[Topic],
        earlier: Path | None,
        on_earlier: Callable[[Topic, bytes], None],
        offered_earlier: Mapping[str, Sequence[Any]],
    ) -> None:
        self._node, self._topics = node, {topic.name: topic for topic in recorded}
        #: The QoS of each topic in the bag. A bag that was cut short does not give it back.
        self.offered: dict[str, list[Qos]] = {}
        #: By topic, the last messages of before a restart, which a publisher may send once more.
        self._stored: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=topics.STREAM.depth))
        shutil.rmtree(folder / _COPIED, ignore_errors=True)
        if earlier and earlier.resolve() == (folder / BAG).resolve():
            earlier = earlier.rename(folder / _EARLIER)
        shutil.rmtree(folder / BAG, ignore_errors=True)
        self._writer = BagWriter(folder / BAG)
        if earlier:
            self._copy(earlier, on_earlier, offered_earlier)
        if (folder / _EARLIER).exists():
            shutil.rmtree((folder / _EARLIER).rename(folder / _COPIED))

    def _copy(
        self,
        earlier: Path,
        on_earlier: Callable[[Topic, bytes], None],
        offered: Mapping[str, Sequence[Any]],
    ) -> None:
        with Bag(earlier) as bag:
            for name, at_ns, cdr in bag.raw(self._topics):
                topic = self._topics[name]
                if name not in self.offered:
                    self._declare(topic, [Qos(*each) for each in offered.get(name, ())])
                self._writer.write(name, at_ns, cdr)
                self._stored[name].append(hash(bytes(cdr)))
                on_earlier(topic, bytes(cdr))
        self._writer.flush(durable=True)

    def write(self, topic: Topic, at_ns: int, cdr: bytes) -> bool:
        """Store a message, unless that was done before a restart. Return whether it is new."""
        if topic.name in self._stored and hash(cdr) in self._stored[topic.name]:
            return False
        if topic.name not in self.offered:
            self._declare(topic, self._publishers_qos(topic))
        self._writer.write(topic.name, at_ns, cdr)
        return True

    def _publishers_qos(self, topic: Topic) -> list[Qos]:
        """Return what its publishers offer. Discovery may not tell their depth."""
        name = self._node.resolve_topic_name(self._node.name_of(topic))
        offered = (
            Qos(
                each.qos_profile.reliability == ReliabilityPolicy.RELIABLE,
                each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
                each.qos_profile.depth or topic.qos.depth,
            )
            for each in self._node.get_publishers_info_by_topic(name)
        )
        return sorted(set(offered))

    def _declare(self, topic: Topic, offered: list[Qos]) -> None:
        self.offered[topic.name] = offered or [topic.qos]
        self._writer.add_topic(topic.name, topic.type, offered=self.offered[topic.name])

    def flush(self) -> None:
        """Hand every message so far to the operating system."""
        self._writer.flush()

    def close(self) -> None:
        """Write the index."""
        self._writer.close()
