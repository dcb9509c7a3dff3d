"""The bridge against ArduPlane's own simulator, if BOLO_ARDUPLANE names a build of it."""

import os
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bolo_ros.autopilot.bridge import Bridge
from bolo_ros.autopilot.bridge_settings import BridgeSettings
from bolo_ros.autopilot.port import free_udp_ports
from bolo_ros.autopilot.sitl import Simulator
from bolo_ros.autopilot.sitl_setup import wind_parameters
from bolo_ros.guidance.loiter import Loiter

pytestmark = pytest.mark.skipif(
    not os.environ.get("BOLO_ARDUPLANE"),
    reason="BOLO_ARDUPLANE does not name a build of ArduPlane's simulator",
)


class Bench:
    """The simulator, a bridge on its clock, and a guidance that commands `roll_rad` unless None."""

    def __init__(self, scenario, **settings):
        binary, ports = Path(os.environ["BOLO_ARDUPLANE"]).absolute(), free_udp_ports(2)
        self.settings = BridgeSettings(
            address=f"udpin:127.0.0.1:{ports[1]}", timesync=False, **settings
        )
        self.bridge = Bridge(self.settings, scenario)
        self.simulator = Simulator(binary, scenario, scenario.uavs[0], ports, 0, 20)
        self.true, self.believed, self.second, self.step = [], [], 0, 0
        self.roll_rad = self.loiter = None
        self.station = self.simulator.port.mav

    def until(self, condition):
        deadline_s = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline_s, (self.simulator.exit(), self.bridge.troubles)
            self.simulator.hold(False)
            self.simulator.port.wait(0.05)
            self.simulator.hold(True)
            self.true += self.simulator.receive()
            now_ns = self.simulator.time_ms * 10**6
            self.believed += self.bridge.receive(now_ns, self.loiter)
            if now_ns // 10**9 != self.second:
                self.second = now_ns // 10**9
                self.bridge.beat(now_ns)
            if now_ns // 10**8 != self.step and self.roll_rad is not None:
                self.step = now_ns // 10**8
                self.bridge.command(now_ns, self.roll_rad)

    def distances_m(self, point_m=(0, 0)):
        """Return the true distances from a point in the last `fly`."""
        return np.hypot(*np.subtract([each.position_m[:2] for each in self.true], point_m).T)

    def stops_within_s(self):
        start_ms = self.simulator.time_ms
        self.until(
            lambda: self.bridge.authority.takeover or self.simulator.time_ms > start_ms + 9e4
        )
        return (self.simulator.time_ms - start_ms) / 1000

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
def bench(scenario):
    benches = []

    def start(world=None, **settings):
        benches.append(Bench(world or scenario("fixed_1"), **settings))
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


def test_a_bridge_that_starts_long_after_arming_is_not_locked_out_by_signing(bench, tmp_path):
    key, on = bytes(range(32)), bench()
    (tmp_path / "key").write_text(key.hex())
    on.until(lambda: on.true)
    on.station.setup_signing_send(1, 1, key, int((time.time() - 1420070400) * 1e5))
    on.until(lambda: on.simulator.ready)
    on.bridge.port.close()
    settings = on.settings.model_copy(update={"signing_key_file": str(tmp_path / "key")})
    on.bridge = Bridge(settings, on.bridge._scenario)
    on.bridge.port.mav.signing.timestamp += 3600 * 10**5  # An hour has passed.
    on.until(lambda: on.bridge.counts["poses"] and not on.bridge.obstacle)
    assert on.bridge.port.dropped["packets dropped: wrong or old signature"]


def test_it_yields_to_the_fence_the_ground_station_the_sticks_and_a_failsafe(bench):
    on = bench()
    simulator, bridge = on.simulator, on.bridge
    on.until(lambda: simulator.ready)

    def take_over(action, cause):
        assert bridge.resume() == ""
        on.fly(4)
        assert not bridge.authority.takeover
        action()
        within_s = on.stops_within_s()
        print(f"{bridge.authority.takeover}: stopped after {within_s:.2f} s")
        assert cause in bridge.authority.takeover
        return within_s

    on.roll_rad, on.loiter = 0.0, Loiter((0, 0), 150, True)
    fence = {"FENCE_TYPE": 2, "FENCE_RADIUS": 300, "FENCE_ACTION": 6, "FENCE_ENABLE": 1}
    take_over(lambda: simulator.set(fence), "fence")
    on.fly(40)
    print(f"furthest from home: {on.distances_m().max():.0f} m")
    assert on.distances_m().max() < 500 and on.distances_m()[-1] < 300
    assert bridge.authority.takeover and not bridge.obstacle
    simulator.set({"FENCE_ENABLE": 0})

    here = 0, 192, 0, 0, -1, 0, 0, 0, 368_000_000 + 27_000, -1_220_000_000, 100  # 300 m north.
    assert take_over(lambda: on.station.command_int_send(1, 1, *here), "GUIDED target") < 1
    on.fly(50)
    assert on.distances_m((0, 300))[-100:].max() < 200

    on.roll_rad = 0.4
    sticks = 1100, 1500, 1500, 1500, 0, 0, 0, 0
    assert take_over(lambda: on.station.rc_channels_override_send(1, 1, *sticks), "sticks") < 1
    on.fly(5)
    low_battery = {"BATT_LOW_VOLT": 20, "BATT_LOW_TIMER": 1, "BATT_FS_LOW_ACT": 0}
    assert take_over(lambda: simulator.set(low_battery), "failsafe") < 3
    assert "failsafe" in bridge.resume()


def test_the_uploaded_fence_holds_and_so_does_the_loiter_when_the_bridge_dies(bench, scenario):
    pier = {"name": "pier", "position_m": [400, 300], "radius_m": 40}
    on = bench(scenario("fixed_1", no_fly_zones=[pier]), fence="upload")
    on.until(lambda: on.simulator.ready and on.bridge.ready)
    on.roll_rad, on.loiter = 0.5, Loiter((150, -200), 130, False)
    on.fly(12)
    assert not on.bridge.authority.takeover and on.bridge.battery.endurance_s > 0
    on.roll_rad = on.loiter = None
    on.fly(40)
    on.fly(30)
    assert on.distances_m((150, -200)) == pytest.approx(130, abs=20)
    assert [each.position_m[2] for each in on.true] == pytest.approx([100] * len(on.true), abs=3)
    on.roll_rad = 0.0
    on.stops_within_s()
    assert abs(on.bridge._scenario.boundary.clearance(*on.true[-1].position_m[:2])) < 25
    on.until(lambda: "mode 11" in (on.bridge.obstacle or ""))
    on.bridge.port.close()
    on.bridge = Bridge(on.settings, on.bridge._scenario)
    on.until(lambda: any("fence:=replace" in each for each in on.bridge.troubles))


def test_two_simulators_with_one_system_id_are_refused(bench, scenario):
    on, world = bench(), scenario("fixed_1")
    ports = *free_udp_ports(1), int(on.settings.address.rpartition(":")[2])
    twin = Simulator(on.simulator._binary, world, world.uavs[0], ports, 0, 1)
    try:
        on.until(lambda: "two aircraft have the system id 1" in (on.bridge.obstacle or ""))
    finally:
        twin.close()
        twin.port.close()


def test_a_trimmed_plane_rides_out_a_glitch_and_an_outage_goes_home_and_reboots(bench):
    on = bench(end_mode="rtl")
    simulator, bridge = on.simulator, on.bridge
    on.until(lambda: simulator.ready)
    simulator.set({"PTCH_TRIM_DEG": 3})
    _, errors_m, pitch_errors_rad = on.fly(10)
    assert np.abs(errors_m).max() < 1.5 and np.abs(pitch_errors_rad).max() < 0.015
    assert not simulator.unconfirmed and bridge.troubles == []

    def disturb(fault, mended):
        simulator.set(fault)
        during = on.fly(15)
        simulator.set(mended)
        t_s, errors_m, _ = map(np.concatenate, zip(during, on.fly(60), strict=True))
        changes = [(round(ns / 1e9 - t_s[0]), gps) for ns, gps in bridge.track.changes]
        sizes_m = np.hypot(*errors_m[:, :2].T)
        print(fault, changes, "error each 2 s:", sizes_m[::50].round(1))
        assert bridge.track.on_gps and sizes_m[-1] < 2
        return t_s - t_s[0], sizes_m

    _, errors_m = disturb({"SIM_GPS1_GLTCH_X": 0.0003}, {"SIM_GPS1_GLTCH_X": 0})
    assert errors_m.max() < 10
    t_s, errors_m = disturb(
        {"SIM_GPS1_ENABLE": 0, **wind_parameters(3 + 0j)}, {"SIM_GPS1_ENABLE": 1}
    )
    # The wind carries it 45 m in that time, of which the autopilot makes out a part.
    assert 15 < errors_m[t_s < 15][-1] < 50 and errors_m[t_s > 20].max() < 2

    bridge.command(simulator.time_ms * 10**6, 0.0)
    bridge.end()
    on.until(lambda: "mode 11" in (bridge.obstacle or ""))
    simulator.port.mav.command_long_send(1, 1, 246, 0, 1, 0, 0, 0, 0, 20190226, 0)  # By force.
    on.until(lambda: any("its origin moved by 0 m" in each for each in bridge.troubles))
