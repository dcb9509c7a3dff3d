"""The scenarios that the studies compare: the shipped ones, and variants of any scenario."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bolo_ros.model.errors import InputError
from bolo_ros.scenario.camera import Camera, Gimbal
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.scenario import Scenario, Uav

#: The paper's gimbal and fixed mount, for a scenario that has only the other kind of camera.
_GIMBAL = Gimbal(pan_deg=(-90, 90), tilt_deg=(0, 90), max_rate_dps=300)
_TILT_DEG = 45.0
#: Further UAVs start as those of the shipped fleets do: stacked, and fanned out to either side.
_STACK_M, _FAN_DEG, _WIDEST_FAN = 10.0, 15.0, 4


def shipped(name: str) -> Scenario:
    """Return a scenario of config/scenarios, from a checkout or from the installed package."""
    here, file = Path(__file__).absolute(), Path("config", "scenarios", f"{name}.yaml")
    roots = [here.resolve().parents[2], *(prefix / "share" / "bolo_ros" for prefix in here.parents)]
    for root in roots:
        if (root / file).is_file():
            return load_scenario(root / file)
    raise InputError(f"{file}: is not installed with bolo_ros; install the package again")


def within(scenario: Scenario, time_s: float) -> Scenario:
    """Return the scenario that asks for the best accuracy in this time, with the same deadline."""
    limits = {"max_time_s": time_s, "reserve_s": scenario.mission.deadline_s - time_s}
    return scenario.changed("mission", **limits, time_weight=0.0, required_accuracy_m=None)


def with_pose_errors(scenario: Scenario, source: Scenario) -> Scenario:
    """Return the scenario with the source's pose errors, judged relative to the USV.

    The price of time and the radio's range come with them. The paper's suit errors of decimetres,
    and a UAV that finds its way home to within metres.
    """
    total = sum(target.weight for target in scenario.targets)
    targets = tuple(t.model_copy(update={"weight": t.weight / total}) for t in scenario.targets)
    return (
        scenario.model_copy(update={"navigation": source.navigation, "targets": targets})
        .changed("mission", objective="relative", time_weight=source.mission.time_weight)
        .changed("usv", weight=0.0, comm_range_m=source.usv.comm_range_m)
    )


def random_starts(scenario: Scenario, random: np.random.Generator) -> Iterator[Scenario]:
    """Yield the scenario with its one UAV anywhere that it has room to turn, on any heading."""
    (uav,), area = scenario.uavs, scenario.boundary
    room_m = 2 * scenario.airframe_of(uav).turn_radius_m
    while True:
        x_m, y_m, yaw_deg = (random.uniform(*span) for span in (*area.extent_m, (-180, 180)))
        rooms_m = [zone.clearance(x_m, y_m) for zone in scenario.keep_outs]
        if min([area.clearance(x_m, y_m), *rooms_m]) >= room_m:
            moved = uav.model_copy(update={"position_m": (x_m, y_m), "yaw_deg": yaw_deg})
            yield scenario.model_copy(update={"uavs": (moved,)})


def one_gimbal(scenario: Scenario) -> Scenario:
    """Return the scenario with one gimballed UAV: its own first, or else its first UAV refitted.

    The study flies plans as made, so the gimbal's must not count on the frame's edge.
    """
    alone = _with_fleet(scenario, _carriers(scenario, gimballed=True)[:1])
    return alone.changed("planner", centre_gimbal=True)


def fixed_fleet(scenario: Scenario, size: int) -> Scenario:
    """Return the scenario with so many fixed-camera UAVs: its own, then copies of the first."""
    fleet = _carriers(scenario, gimballed=False)[:size]
    (first, camera), gap_m = fleet[0], max(_STACK_M, scenario.mission.min_separation_m)
    for index in range(len(fleet), size):
        fan = (index + 1) // 2 % (_WIDEST_FAN + 1) * (1 if index % 2 else -1)
        start = {
            "altitude_m": max(uav.altitude_m for uav, _ in fleet) + gap_m,
            "yaw_deg": first.yaw_deg + fan * _FAN_DEG,
        }
        fleet.append((first.model_copy(update=start), camera))
    return _with_fleet(scenario, fleet)


def _carriers(scenario: Scenario, gimballed: bool) -> list[tuple[Uav, Camera]]:
    """Return the UAVs that have this kind of camera or, if none has, all of them with one."""
    fleet = [(uav, scenario.camera_of(uav)) for uav in scenario.uavs]
    if own := [(uav, camera) for uav, camera in fleet if bool(camera.gimbal) == gimballed]:
        return own
    if spare := [each for each in scenario.cameras.values() if bool(each.gimbal) == gimballed]:
        return [(uav, spare[0]) for uav in scenario.uavs]
    # A fixed camera looks no more steeply than at a target from the edge of its zone.
    radius_m = max(target.no_fly_radius_m for target in scenario.targets)
    tilt_deg = min(_TILT_DEG, math.degrees(math.atan2(scenario.uavs[0].altitude_m, radius_m)))
    mount: dict[str, Any] = {"gimbal": None, "pan_deg": 0.0, "tilt_deg": tilt_deg}
    if gimballed:
        mount = {"gimbal": _GIMBAL, "pan_deg": None, "tilt_deg": None}
    return [(uav, camera.model_copy(update=mount)) for uav, camera in fleet]


def _with_fleet(scenario: Scenario, fleet: list[tuple[Uav, Camera]]) -> Scenario:
    """Return the scenario with these UAVs, numbered afresh, none of which is lost."""
    named = {f"uav{number}": member for number, member in enumerate(fleet, 1)}
    uavs = (uav.model_copy(update={"name": n, "camera": n}) for n, (uav, _) in named.items())
    cameras = {name: camera for name, (_, camera) in named.items()}
    scenario = scenario.model_copy(update={"uavs": tuple(uavs), "cameras": cameras})
    return scenario.changed("faults", lost_at_s={})
