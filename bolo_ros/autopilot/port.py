"""A MAVLink connection that never blocks. The other end may start later, or go and come back."""

import errno
import math
import random
import re
import select
import socket
import time
from collections import Counter
from typing import Annotated, Any, TypeAlias

from pydantic import Field

from bolo_ros.autopilot.signing import Signer
from bolo_ros.model.errors import InputError
from bolo_ros.model.extras import require

SystemId: TypeAlias = Annotated[int, Field(ge=1, le=255)]

#: Where ArduPilot's sim_vehicle.py sends a vehicle's MAVLink, on this machine only.
DEFAULT_ADDRESS = "udpin:127.0.0.1:14550"
_ADDRESS = re.compile(r"(udpin|udpout|tcp):([^:\s]+):([0-9]{1,5})")
_RECONNECT_S = 1.0
#: After this long a silence, the peer may speak from another address, as after a restart.
_PEER_SILENT_S = 3.0
_AUTOPILOT_COMPONENT = 1
#: Below those that DDS and the kernel hand out, so that one found free stays free until it is used.
_QUIET_PORTS = range(2000, 7400)


def dialect() -> Any:
    """Return pymavlink's MAVLink 2 definitions, with ArduPilot's own messages."""
    return require("pymavlink.dialects.v20.ardupilotmega", "mavlink")


def free_udp_ports(count: int) -> list[int]:
    """Return ports of the loopback interface that nothing listens on."""
    ports: set[int] = set()
    while len(ports) < count:
        port = random.SystemRandom().choice(_QUIET_PORTS)
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("127.0.0.1", port))
                ports.add(port)
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
    return sorted(ports)


def parse_address(address: str) -> tuple[str, tuple[str, int]]:
    """Return the kind of an address, and its IPv4 host and port."""
    match = _ADDRESS.fullmatch(address.strip())
    if not match or not 0 < int(match[3]) < 2**16:
        raise InputError(
            f"address: {address!r} is not udpin:HOST:PORT, udpout:HOST:PORT or tcp:HOST:PORT"
        )
    try:
        return match[1], (socket.gethostbyname(match[2]), int(match[3]))
    except (OSError, UnicodeError):
        raise InputError(f"address: the host of {address!r} is unknown") from None


class Port:
    """Sends as one system and component, and hears only the autopilot of `peer_id`, or any if None.

    `udpin` listens, and answers the peer's address; `udpout` and `tcp` speak first. pymavlink's
    own connections are not used, since they let two listeners share a port without a word.
    With a `key` it signs what it sends, and hears only what is signed with that key.
    """

    def __init__(
        self,
        address: str,
        system_id: int,
        component_id: int,
        peer_id: int | None = None,
        key: bytes | None = None,
    ) -> None:
        #: pymavlink's encoder: `port.mav.heartbeat_send(...)` and so on.
        self.mav = dialect().MAVLink(self, system_id, component_id)
        self.mav.robust_parsing = True
        #: The other systems that have been heard and ignored.
        self.strangers: set[int] = set()
        #: The packets that signing has dropped, by cause.
        self.dropped: Counter[str] = Counter()
        self._signer = Signer(self.mav, key, self.dropped) if key else None
        self._kind, self._endpoint = parse_address(address)
        self._peer_id = peer_id
        self._reply_to = None if self._kind == "udpin" else self._endpoint
        self._heard_s, self._twins = -math.inf, ""
        self._rival: Any = None
        self._socket = self._open()
        if self._kind == "udpin":
            try:
                self._socket.bind(self._endpoint)
            except OSError as error:
                self.close()
                raise InputError(f"address: cannot listen on {address}: {error.strerror}") from None

    def write(self, packet: bytes) -> None:
        """Send an encoded packet, or lose it as a radio would if nobody is there."""
        try:
            if self._kind != "udpin":
                self._socket.send(packet)
            elif self._reply_to:
                self._socket.sendto(packet, self._reply_to)
        except OSError:
            pass

    def wait(self, timeout_s: float) -> bool:
        """Return whether there is something to receive, after waiting for it at most this long."""
        if self._socket.fileno() < 0:
            time.sleep(timeout_s)
            return self._reopening_is_due()
        return bool(select.select([self._socket], [], [], timeout_s)[0])

    def receive(self) -> list[Any]:
        """Return the messages that have arrived. Anything that is not MAVLink is skipped."""
        if self._reopening_is_due():
            self._socket = self._open()
        if self._signer:
            self._signer.keep_time()
        messages = []
        while received := self._read():
            data, sender = received
            # Anybody is answered while the peer is silent. An autopilot whose signing time has
            # fallen behind is not heard until it has had a signed packet.
            if time.monotonic() > self._heard_s + _PEER_SILENT_S:
                self._reply_to = sender
            for message in self.mav.parse_buffer(data) or ():
                if message.get_msgId() >= 0 and self._is_peer(message, sender):
                    messages.append(message)
        return messages

    def take_twins(self) -> str:
        """Return two addresses that have both spoken as the peer since the last call, or ""."""
        twins, self._twins = self._twins, ""
        return twins

    def _is_peer(self, message: Any, sender: Any) -> bool:
        if self._peer_id is None:
            return True
        if message.get_srcSystem() != self._peer_id:
            self.strangers.add(message.get_srcSystem())
            return False
        if message.get_srcComponent() != _AUTOPILOT_COMPONENT:
            return False
        if sender != self._reply_to:
            self._rival = sender
            return False
        if self._rival not in (None, sender):
            both = sorted((sender, self._rival))
            self._twins = " and ".join(f"{host}:{port}" for host, port in both)
        self._heard_s, self._rival = time.monotonic(), None
        return True

    def close(self) -> None:
        """Release the socket."""
        self._socket.close()

    def _open(self) -> socket.socket:
        opened = socket.socket(
            type=socket.SOCK_STREAM if self._kind == "tcp" else socket.SOCK_DGRAM
        )
        opened.setblocking(False)
        if self._kind == "tcp":
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        if self._kind != "udpin":
            opened.connect_ex(self._endpoint)
        self._opened_s = time.monotonic()
        return opened

    def _reopening_is_due(self) -> bool:
        closed = self._kind == "tcp" and self._socket.fileno() < 0
        return closed and time.monotonic() > self._opened_s + _RECONNECT_S

    def _read(self) -> tuple[bytes, Any] | None:
        try:
            data, sender = self._socket.recvfrom(2**16)
        except BlockingIOError:
            return None
        except OSError:
            data = b""
        if data:
            return data, sender
        if self._kind == "tcp":
            self.close()
        return None
