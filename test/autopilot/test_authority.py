"""The bridge yields to the pilot, the fence and the failsafes, and leaves a loiter behind."""

import socket

import pytest
from pyproj import Geod

from bolo_ros.guidance.loiter import Loiter
from bolo_ros.scenario.places import GeodeticOrigin

mavlink = pytest.importorskip("pymavlink.dialects.v20.ardupilotmega")
SECOND, HOME = 10**9, (368_000_000, -1_220_000_000)
SPHERE = Geod(a=6_378_100, f=0)


def east_north_m(latitude, longitude):
    """Return where a place is from HOME, on ArduPilot's sphere."""
    east_m = SPHERE.inv(HOME[1] / 1e7, HOME[0] / 1e7, longitude / 1e7, HOME[0] / 1e7)[2]
    north_m = SPHERE.inv(0, HOME[0] / 1e7, 0, latitude / 1e7)[2]
    return east_m * (1 if longitude > HOME[1] else -1), north_m * (1 if latitude > HOME[0] else -1)


@pytest.fixture
def flying(connect):
    """A bridge that has commanded a roll of 0.3 for two seconds."""
    wire = connect(origin_m=(100, 0, 0), end_mode="rtl")
    wire.heartbeat()
    wire.mav.gps_global_origin_send(*HOME, 0)
    wire.mav.fence_status_send(0, 4, 0, 0)
    wire.target(*HOME)
    assert all(wire.obeys(step * SECOND // 10, 0.3) for step in range(-20, 0))
    return wire


TAKEOVERS = {
    "breached its fence": lambda w: w.mav.fence_status_send(1, 4, 3, 0),
    "fence": lambda w: w.mav.fence_status_send(0, 5, 0, 0),  # It was over between two reports.
    "failsafe": lambda w: w.mav.heartbeat_send(1, 3, 129, 15, mavlink.MAV_STATE_CRITICAL),
    "mode 5": lambda w: w.mav.heartbeat_send(1, 3, 129, 5, 4),
    "moved the GUIDED target": lambda w: w.target(HOME[0] + 1000, HOME[1]),
    "GUIDED target": lambda w: w.target(*HOME, altitude_m=60),
    "sticks": lambda w: w.mav.nav_controller_output_send(-12, *[0] * 7),
    "GUIDED_CHANGE_HEADING": lambda w: w.mav.command_ack_send(43002, 0, 0, 0, 255, 190),
}


@pytest.mark.parametrize("cause", TAKEOVERS)
def test_it_stops_says_why_and_stays_stopped_until_the_operator_resumes(flying, cause):
    bridge = flying.bridge
    TAKEOVERS[cause](flying)
    flying.status()
    assert not flying.obeys() and cause in bridge.troubles[0] and not bridge.ready
    assert bridge.resume() == bridge.obstacle if bridge.obstacle else bridge.authority.takeover
    flying.loiter = Loiter((0, 0), 100, True)
    for _ in range(4):
        flying.heartbeat()
        flying.target(HOME[0] + 1000, HOME[1])
        bridge.beat(0)
    bridge.end()
    assert not any(getattr(m, "command", 511) < 511 for m in flying.heard())
    assert bridge.obstacle is None and not flying.obeys()
    assert bridge.resume() == "" and flying.obeys() and bridge.ready


def test_the_autopilots_own_limits_and_refusals_are_no_takeover(flying):
    for roll_deg in 17, 9, 0:
        flying.mav.nav_controller_output_send(roll_deg, *[0] * 7)
    flying.mav.command_ack_send(192, mavlink.MAV_RESULT_DENIED, 0, 0, 255, 190)
    flying.mav.fence_status_send(0, 4, 0, 0)
    flying.target(*HOME)
    flying.mav.nav_controller_output_send(-40, *[0] * 7)  # Its own, after the commands lapsed.
    flying.deliver(4 * SECOND)
    assert flying.obeys(4 * SECOND)


def test_a_mission_that_starts_during_a_breach_does_not_take_over_after_it(connect):
    wire = connect()
    wire.mav.fence_status_send(1, 1, 3, 0)
    wire.heartbeat()
    assert not wire.obeys()
    for _ in range(3):
        wire.bridge.beat(0)
    wire.heartbeat()
    assert wire.bridge.obstacle is None and not wire.obeys()


def test_the_loiter_becomes_the_guided_target_at_the_same_height(flying):
    def repositions(now_s, *target):
        flying.target(*target, now_ns=now_s * SECOND)
        return [m for m in flying.heard() if m.get_type() == "COMMAND_INT"]

    flying.loiter = Loiter((400, -200), 90, clockwise=False)
    (sent,) = repositions(0, *HOME)
    assert (sent.command, sent.param2, sent.param3, sent.param4) == (192, 0, 90, 1)
    assert (*east_north_m(sent.x, sent.y), sent.z) == pytest.approx((300, -200, 100), abs=0.02)
    assert not repositions(1, *HOME) and not repositions(2, sent.x, sent.y)
    assert repositions(5, sent.x, sent.y) and flying.obeys()


def test_two_aircraft_with_one_system_id_are_refused_by_name(flying):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.connect(flying.socket.getpeername())
        other.send(flying.mav.heartbeat_encode(1, 3, 129, 15, 4).pack(flying.mav))
        flying.deliver()
        assert flying.obeys()  # Commands stay with the first.
        flying.heartbeat()
        assert f"127.0.0.1:{other.getsockname()[1]}" in flying.bridge.obstacle
    assert "two aircraft have the system id 1" in flying.bridge.obstacle and not flying.obeys()


def test_behind_one_router_they_are_told_by_their_origins(flying):
    for latitude in HOME[0] + 500, HOME[0]:
        assert flying.obeys()
        flying.mav.gps_global_origin_send(latitude, HOME[1], 0)
        flying.deliver()
    assert "two aircraft have the system id 1" in flying.bridge.obstacle and not flying.obeys()


@pytest.mark.parametrize(
    ("option", "present", "uploads"),
    [("upload", 0, True), ("upload", 5, False), ("replace", 5, True)],
)
def test_a_fence_is_uploaded_if_asked_and_replaced_only_if_asked(
    connect, scenario, option, present, uploads
):
    pier = {"name": "pier", "position_m": [200, 300], "radius_m": 40}
    world = scenario("fixed_1", no_fly_zones=[pier])
    wire, ours = connect(world=world, fence=option, origin_m=(10, 0, 0)), (1, 191)

    def sent(kind):
        wire.status()
        wire.bridge.beat(0)
        return [m for m in wire.heard() if m.get_type() == kind]

    wire.heartbeat()
    assert not sent("MISSION_REQUEST_LIST") and not wire.bridge.ready
    wire.mav.gps_global_origin_send(*HOME, 0)
    assert sent("MISSION_REQUEST_LIST")[0].mission_type == 1
    wire.mav.mission_count_send(*ours, present, 1)
    counts = sent("MISSION_COUNT")
    if not uploads:
        assert not counts and "fence:=replace" in wire.bridge.troubles[0] and not wire.bridge.ready
        return
    wire.heartbeat()
    for index in range(counts[0].count):
        wire.mav.mission_request_send(*ours, index, 1)
    *corners, circle = sent("MISSION_ITEM_INT")
    for item, (x_m, y_m) in zip(corners, world.boundary.corners_m, strict=True):
        assert (item.command, item.param1) == (5001, 4)
        assert east_north_m(item.x, item.y) == pytest.approx((x_m - 10, y_m), abs=0.1)
    assert (circle.command, circle.param1) == (5004, 40)
    assert east_north_m(circle.x, circle.y) == pytest.approx((190, 300), abs=0.1)
    wire.mav.mission_ack_send(*ours, 0, 1)
    assert (207, 1, 4) in [(m.command, m.param1, m.param2) for m in sent("COMMAND_LONG")]
    wire.mav.command_ack_send(207, 0, 0, 0, *ours)
    wire.heartbeat()
    assert wire.bridge.ready


@pytest.mark.parametrize(
    ("given_m", "expected_m"), [(None, (0, 111, 3)), ((2, 108, 1), (0, 111, 1)), ((0, 0, 0), None)]
)
def test_the_origin_is_the_autopilots_and_one_that_contradicts_it_is_refused(
    connect, scenario, given_m, expected_m
):
    origin = GeodeticOrigin(latitude_deg=36.799, longitude_deg=-122, altitude_m=2)
    wire = connect(
        world=scenario("fixed_1").model_copy(update={"origin": origin}), origin_m=given_m
    )
    wire.heartbeat()
    assert bool(wire.pose(0)) == bool(given_m)
    wire.mav.gps_global_origin_send(*HOME, 5000)
    if expected_m:
        assert wire.pose(40)[0].position_m == pytest.approx(expected_m, abs=0.1) and wire.obeys()
    else:
        assert not wire.pose(40) and not wire.obeys()
        assert "origin_m is [0.0, 0.0, 0.0], but" in wire.bridge.troubles[0]


def test_the_batterys_endurance_is_the_charge_left_over_the_current(connect):
    wire = connect()
    for percent, told_s, endurance_s in (-1, 0, float("inf")), (25, 0, 360), (25, 90, 90):
        wire.mav.battery_status_send(0, 0, 0, 0, [0] * 10, 1000, 3000, -1, percent, told_s)
        wire.deliver()
        assert wire.bridge.battery.endurance_s == pytest.approx(endurance_s)
