"""A scripted autopilot, on a real socket of loopback."""

import socket

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.autopilot.bridge import Bridge
from bolo_ros.autopilot.bridge_settings import BridgeSettings
from bolo_ros.autopilot.port import free_udp_ports


class Wire:
    def __init__(self, scenario, **settings):
        (port,) = free_udp_ports(1)
        self.bridge = Bridge(
            BridgeSettings(address=f"udpin:127.0.0.1:{port}", **settings), scenario
        )
        self.loiter, self.socket = None, socket.socket(type=socket.SOCK_DGRAM)
        self.socket.connect(("127.0.0.1", port))
        self.write = self.socket.send
        self.mav = self.bridge.port.mav.__class__(self, 1, 1)

    def deliver(self, now_ns=0):
        assert self.bridge.port.wait(5)
        return self.bridge.receive(now_ns, self.loiter)

    def heartbeat(self, mode=15, armed=True, kind=1, autopilot=3, now_ns=0, flying=True):
        self.mav.heartbeat_send(kind, autopilot, 1 + 128 * armed, mode, 4 if flying else 3)
        self.deliver(now_ns)

    def pose(self, ms, angles=(0, 0, 0), position=(0, 0, 0), velocity=(0, 0, 0), now_ns=0):
        self.mav.local_position_ned_send(ms, *position, *velocity)
        self.attitude(ms, angles)
        return self.deliver(now_ns)

    def attitude(self, ms, angles=(0, 0, 0)):
        quaternion = np.full(4, np.nan)
        if np.isfinite(angles).all():
            quaternion = np.roll(Rotation.from_euler("xyz", angles).as_quat(), 1)
        self.mav.attitude_quaternion_send(ms, *quaternion, 0.1, 0.2, 0.3)

    def status(self, fix=3, flags=831, innovation=0):
        self.mav.gps_raw_int_send(0, fix, 0, 0, 0, 0, 0, 0, 0, 0)
        self.mav.ekf_status_report_send(flags, 0, innovation, 0, 0, 0)
        self.deliver()

    def target(self, latitude, longitude, altitude_m=100, now_ns=0):
        self.mav.position_target_global_int_send(0, 0, 0, latitude, longitude, altitude_m, *[0] * 8)
        self.deliver(now_ns)

    def obeys(self, stamp_ns=0, roll_rad=0.1):
        """Give a command, and tell whether it went out."""
        self.heard()
        self.bridge.command(stamp_ns, roll_rad)
        return "SET_ATTITUDE_TARGET" in {m.get_type() for m in self.heard()}

    def heard(self):
        """Return all that the bridge has sent, up to a marker sent after it."""
        self.bridge.port.mav.ping_send(0, 0, 0, 0)
        self.socket.settimeout(5)
        messages = []
        while (message := self.mav.parse_char(self.socket.recv(999))).get_type() != "PING":
            messages.append(message)
        return messages

    def commands(self):
        return [m for m in self.heard() if m.get_type() == "COMMAND_LONG"]

    def requests(self):
        """Return the commands that change the vehicle, and not merely what it sends."""
        return [(m.command, m.param1, m.param2) for m in self.commands() if m.command < 511]


@pytest.fixture
def connect(scenario):
    pytest.importorskip("pymavlink")
    wires = []

    def connect(timesync=False, world=None, **settings):
        wires.append(Wire(world or scenario("fixed_1"), timesync=timesync, **settings))
        return wires[-1]

    yield connect
    for wire in wires:
        wire.socket.close()
        wire.bridge.port.close()
