"""Which mission a report, a result or a saved state belongs to.

A mission's id is a digest of its scenario and its start time. In a mission that runs free, a dash
and a random serial follow, because a simulated clock may give two flights the same start.
"""

import hashlib
import json
import secrets
from typing import Any, NamedTuple

from bolo_ros.interfaces.message_fields import stamp_ns
from bolo_ros.scenario.scenario import Scenario

#: The sections in which a machine's own tuning may differ from the others'.
_TUNING = {"filter", "guidance", "planner"}
_VESSEL = {"true_position_m": None, "process_noise_m2ps": 0.0}
_NAVIGATION = {"drift_m2ps": 0.0, "heading_sigma_mrad": 0.0, "mount_sigma_mrad": 0.0}
#: The defaults that the digest spells out, by section. Any other key counts only where it differs
#: from its default, so that a new key leaves the ids in saved states valid. Never change these.
_SPELT_OUT: dict[str, dict[str, Any]] = {
    "mission": {"time_weight": 0.0, "required_accuracy_m": None, "reserve_s": 60.0},
    "usv": _VESSEL,
    "targets": _VESSEL,
    "airframes": {"roll_lag_s": 0.0},
    "cameras": {"pan_deg": None, "tilt_deg": None, "gimbal": None, "outlier_share": 0.0},
    "uavs": {"navigation": None},
    "wind": {"velocity_mps": [0.0, 0.0], "gust_sigma_mps": 0.0, "gust_time_s": 2.0},
    "navigation": _NAVIGATION,
    "link": {"loss_share": 0.0, "repeat_share": 0.0, "delay_s": 0.0, "jitter_s": 0.0},
    "faults": {"lost_at_s": {}},
}


class MissionIdentity(NamedTuple):
    """One flight of a scenario. `start_ns` is the stamp of mission time 0."""

    id: str
    start_ns: int


def mission_id(scenario: Scenario, start_ns: int) -> str:
    """Return the digest of a scenario and a start time: the whole id of a mission in lockstep."""
    world = scenario.model_dump(mode="json", exclude=_TUNING, exclude_defaults=True)
    world.setdefault("no_fly_zones", [])
    for name, defaults in _SPELT_OUT.items():
        section = world.get(name, {})
        if name in ("targets", "uavs"):
            world[name] = [defaults | each for each in section]
        elif name in ("airframes", "cameras"):
            world[name] = {kind: defaults | each for kind, each in section.items()}
        else:
            world[name] = defaults | section
    for uav in world["uavs"]:
        if uav["navigation"] is not None:
            uav["navigation"] = _NAVIGATION | uav["navigation"]
    text = json.dumps([start_ns, world], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def new_mission(scenario: Scenario, start_ns: int, serial: bool) -> MissionIdentity:
    """Return a mission's identity. With a `serial`, no other flight shares it."""
    suffix = f"-{secrets.token_hex(3)}" if serial else ""
    return MissionIdentity(mission_id(scenario, start_ns) + suffix, start_ns)


def as_flown_with(scenario: Scenario, mission: MissionIdentity) -> MissionIdentity:
    """Return a mission as a machine with this scenario names it: the same, if theirs agree."""
    _, dash, serial = mission.id.partition("-")
    return mission._replace(id=mission_id(scenario, mission.start_ns) + dash + serial)


def identity_of(message: Any) -> MissionIdentity:
    """Return the identity in a bolo_ros/Mission."""
    return MissionIdentity(message.id, stamp_ns(message.header.stamp))
