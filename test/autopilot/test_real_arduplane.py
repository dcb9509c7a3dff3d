"""The bridge against ArduPlane's own simulator, if BOLO_ARDUPLANE names a build of it."""

import os
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.autopilot.bridge import Bridge, BridgeSettings
from bolo_ros.autopilot.port import free_udp_ports
from bolo_ros.autopilot.sitl import Simulator
from bolo_ros.autopilot.sitl_setup import wind_parameters
from bolo_ros.scenario.file import load_scenario

pytestmark = pytest.mark.skipif(
    not os.environ.get("BOLO_ARDUPLANE"),
    reason="BOLO_ARDUPLANE does not name a build of ArduPlane's simulator",
)


class Bench:
    """The simulator at ten times real time, and a bridge on its clock."""

    def __init__(self, scenario, **settings):
        binary, ports = Path(os.environ["BOLO_ARDUPLANE"]).absolute(), free_udp_ports(2)
        address = f"udpin:127.0.0.1:{ports[1]}"
        self.bridge = Bridge(BridgeSettings(address, timesync=False, **settings))
        self.simulator = Simulator(binary, scenario, scenario.uavs[0], ports, 0, 10)
        self.true, self.believed, self.second = [], [], 0

    def until(self, condition):
        deadline_s = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline_s, (self.simulator.exit(), self.bridge.troubles)
            self.simulator.port.wait(0.05)
            self.true += self.simulator.receive()
            now_ns = self.simulator.time_ms * 10**6
            self.believed += self.bridge.receive(now_ns)
            if now_ns // 10**9 != self.second:
                self.second = now_ns // 10**9
                self.bridge.beat(now_ns)

    def fly(self, duration_s):
        """Return the times, and the errors of position and attitude, for this long."""
        self.true, self.believed, end_ms = [], [], self.simulator.time_ms + 1000 * duration_s
        self.until(lambda: self.simulator.time_ms > end_ms)
        true, believed = (
            [*map(np.array, zip(*e, strict=True))] for e in (self.true, self.believed)
        )
        kept = (believed[0] > true[0][0]) & (believed[0] < true[0][-1])
        stamps_ns, at_m, quaternions = (each[kept] for each in believed[:3])
        true_m = np.transpose([np.interp(stamps_ns, true[0], axis) for axis in true[1].T])
        true_pitch, pitch = (
            Rotation.from_quat(each).as_euler("ZYX")[:, 1] for each in (true[2], quaternions)
        )
        return stamps_ns / 1e9, at_m - true_m, pitch - np.interp(stamps_ns, true[0], true_pitch)


@pytest.fixture
def bench(root):
    benches = []

    def start(**settings):
        scenario = load_scenario(root / "config" / "scenarios" / "fixed_1.yaml")
        benches.append(Bench(scenario, **settings))
        return benches[-1]

    yield start
    for each in benches:
        each.simulator.close()
        each.simulator.port.close()
        each.bridge.port.close()


def test_signed_it_arms_when_the_checks_pass_and_says_that_it_is_on_the_ground(
    bench, tmp_path, monkeypatch
):
    key = bytes(range(32))
    (tmp_path / "key").write_text(key.hex())
    monkeypatch.setattr(Simulator, "_take_off", lambda _: None)
    on = bench(arm=True, set_guided=True, signing_key_file=str(tmp_path / "key"))
    on.until(lambda: on.bridge.port.dropped["packets dropped: unsigned"] and on.true)
    assert "no heartbeat" in on.bridge.obstacle
    on.simulator.port.mav.setup_signing_send(1, 1, key, on.bridge.port.mav.signing.timestamp)
    on.until(lambda: "trying to arm it: " in (on.bridge.obstacle or ""))
    on.until(lambda: not on.bridge.obstacle)
    assert "on the ground" in on.bridge.troubles[0]


def test_a_trimmed_plane_loses_gps_finds_it_goes_home_and_reboots(bench):
    on = bench(end_mode="rtl")
    simulator, bridge = on.simulator, on.bridge
    on.until(lambda: simulator.ready)
    simulator.set({"PTCH_TRIM_DEG": 3})
    _, errors_m, pitch_errors_rad = on.fly(10)
    assert np.abs(errors_m).max() < 1.5 and np.abs(pitch_errors_rad).max() < 0.015
    assert not simulator.unconfirmed and bridge.troubles == []

    simulator.set({"SIM_GPS1_ENABLE": 0, **wind_parameters(2 + 0j)})
    t_s, errors_m, _ = on.fly(40)
    lost_s = bridge.track.dead_reckoning_ns / 1e9
    rate_mps = errors_m[-1] / (t_s[-1] - lost_s)
    assert lost_s == pytest.approx(t_s[0], abs=5) and rate_mps == pytest.approx((-2, 0, 0), abs=0.6)
    simulator.set({"SIM_GPS1_ENABLE": 1})
    t_s, errors_m, _ = on.fly(30)
    assert bridge.track.resets
    assert np.abs(errors_m - np.outer(t_s - lost_s, rate_mps)).max() < 10

    bridge.command(simulator.time_ms * 10**6, 0.0)
    bridge.end()
    on.until(lambda: "mode 11" in (bridge.obstacle or ""))
    simulator.port.mav.command_long_send(1, 1, 246, 0, 1, 0, 0, 0, 0, 20190226, 0)  # By force.
    on.until(lambda: any("its origin moved by 0 m" in each for each in bridge.troubles))
