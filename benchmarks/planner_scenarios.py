"""Scenarios for the planner's benchmarks: shipped, random and large."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bolo_ros.model.airframe import turn_radius
from bolo_ros.model.arrays import Array
from bolo_ros.scenario.file import load_scenario
from bolo_ros.scenario.scenario import Scenario

Keys = dict[str, Any]

#: The least costs that earlier releases reached with no margins, by the referees.
RELEASED = {
    "fixed_1": 0.5419,
    "fixed_2": 0.4794,
    "fixed_3": 0.4448,
    "fixed_4": 0.4126,
    "fixed_5": 0.3983,
    "gimbal": 0.4940,
    "retask": 0.6124,
    "mixed": 0.8749,
    "far": 5.8821,
    "harbour": 1.4351,
    "dead_reckoning": 24.78,
    "adrift": 19.15,
    "under_way": 20.77,
}
#: The least costs that other methods found. For exact poses, these were random starts of one
#: degree-24 polynomial, in 30 to 140 s each. For the last three, CMA-ES on 15 knots of roll.
BEST_KNOWN = {
    "fixed_1": 0.5575,
    "fixed_2": 0.4884,
    "fixed_3": 0.4593,
    "fixed_4": 0.4359,
    "fixed_5": 0.4073,
    "gimbal": 0.5135,
    "retask": 0.6420,
    "mixed": 0.9505,
    "dead_reckoning": 26.85,
    "adrift": 21.19,
    "under_way": 23.36,
}
#: The range of each pose error's size, from a good autopilot to a cheap one.
_ERRORS = {
    "heading_sigma_mrad": (1, 10),
    "compass_sigma_mrad": (3, 35),
    "attitude_sigma_mrad": (1, 12),
    "attitude_time_s": (1, 20),
    "mount_sigma_mrad": (2, 15),
    "velocity_sigma_mps": (0.1, 1),
    "drift_m2ps": (0.01, 1),
    "height_sigma_m": (0.5, 5),
    "delay_sigma_s": (0.003, 0.04),
}


def shipped(name: str) -> Scenario:
    """Return one of the scenarios in config/scenarios."""
    return load_scenario(Path(__file__).parents[1] / "config" / "scenarios" / f"{name}.yaml")


def without_margins(scenario: Scenario) -> Scenario:
    """Return the scenario as the paper's problem, which the referees judge."""
    return scenario.changed("guidance", margin_sigmas=0, tracking_margin_m=0)


def random_scenario(seed: int) -> Scenario:
    """Return a scenario in which every UAV has room to turn and time to return.

    Origin, headings, airframes and cameras (forward, side-looking, narrow, slow gimbals) vary. Some
    have several targets or UAVs, a start far from the USV with a zone in the way, or a narrow area.
    """
    random = np.random.default_rng(seed)
    count = random.choice([1, 2, 3, 4], p=[0.5, 0.25, 0.15, 0.1])
    airframes = {f"airframe{i}": _airframe(random) for i in range(count)}
    radius = max(
        turn_radius(a["speed_mps"], math.radians(a["max_roll_deg"])) for a in airframes.values()
    )
    usv = random.uniform(-5000, 5000, 2)
    narrow = random.random() < 0.25
    course = random.integers(4) * np.pi / 2 if narrow else random.uniform(0, 2 * np.pi)
    targets = []
    for index in range(random.choice([1, 2, 3], p=[0.55, 0.3, 0.15])):
        zone = random.uniform(50, 140)
        distance = random.uniform(zone + 2.3 * radius + 20, zone + 2.3 * radius + 400)
        place = usv + distance * _towards(course + random.normal(0, 0.1 if narrow else 0.9))
        targets.append(
            {
                "name": f"target{index}",
                "position_m": place.tolist(),
                "sigma_m": random.uniform(20, 80),
                "weight": random.uniform(0.2, 0.9),
                "no_fly_radius_m": zone,
            }
        )
    starts = _starts(random, count, usv, targets, radius)
    places = np.array([usv, *starts, *(target["position_m"] for target in targets)])
    border = 2.3 * radius + (0 if narrow else random.uniform(50, 300))
    low, high = places.min(axis=0) - border, places.max(axis=0) + border
    slowest = min(airframe["speed_mps"] for airframe in airframes.values())
    needed_s = (np.linalg.norm(starts - usv, axis=1).max() + 10 * radius) / slowest
    shared_height = random.random() < 0.4
    heights = random.uniform(60, 150) + (0 if shared_height else 20) * np.arange(count)
    keys = {
        "format": 1,
        "area": {"x_m": [low[0], high[0]], "y_m": [low[1], high[1]]},
        "mission": {
            "time_weight": math.exp(random.uniform(math.log(0.006), math.log(0.04))),
            "max_time_s": max(random.uniform(60, 150), needed_s),
            "min_separation_m": random.uniform(10, 25),
        },
        "usv": {
            "position_m": usv.tolist(),
            "sigma_m": 10,
            "weight": random.uniform(0.1, 0.5),
            "comm_range_m": random.uniform(15, 80),
        },
        "targets": targets,
        "airframes": airframes,
        "cameras": {f"camera{i}": _camera(random) for i in range(count)},
        "uavs": [
            {
                "name": f"uav{i}",
                "airframe": f"airframe{i}",
                "camera": f"camera{i}",
                "position_m": starts[i].tolist(),
                "altitude_m": heights[i],
                "yaw_deg": random.uniform(-180, 180),
            }
            for i in range(count)
        ],
    }
    return Scenario.model_validate(keys)


def random_field_scenario(seed: int) -> Scenario:
    """Return a random scenario in which poses err and vessels move, by either objective.

    Each error is there three times in four. Some UAVs have their own errors, some vessels wander,
    and some scenarios have wind. The area grows to hold the USV's course.
    """
    keys, random = random_scenario(seed).model_dump(), np.random.default_rng([seed, 1])

    def errors() -> Keys:
        drawn = {key: math.exp(random.uniform(*np.log(span))) for key, span in _ERRORS.items()}
        return {key: size for key, size in drawn.items() if random.random() < 0.75}

    def velocity(most_mps: float) -> list[float]:
        return (random.uniform(0, most_mps) * _towards(random.uniform(0, 2 * np.pi))).tolist()

    keys["navigation"] = errors()
    for uav in keys["uavs"]:
        uav["navigation"] = errors() if random.random() < 0.3 else None
    for vessel, most_mps in ((keys["usv"], 3), *((target, 5) for target in keys["targets"])):
        vessel["velocity_mps"] = velocity(most_mps * (random.random() < 0.6))
        vessel["velocity_sigma_mps"] = random.uniform(0, most_mps / 4) * (random.random() < 0.7)
        vessel["process_noise_m2ps"] = random.uniform(0, 0.5) * (random.random() < 0.1)
    keys["wind"]["velocity_mps"] = velocity(3 * (random.random() < 0.25))
    mission = keys["mission"]
    mission["objective"] = "relative" if random.random() < 0.6 else "map"
    mission["time_weight"] *= 15
    for axis, speed_mps in zip(("x_m", "y_m"), keys["usv"]["velocity_mps"], strict=True):
        (low, high), moved_m = keys["area"][axis], speed_mps * mission["max_time_s"]
        keys["area"][axis] = low + min(moved_m, 0), high + max(moved_m, 0)
    return Scenario.model_validate(keys)


def with_exact_poses(scenario: Scenario) -> Scenario:
    """Return the scenario without pose errors or unknown motion."""
    keys = scenario.model_dump() | {"navigation": {}}
    for vessel in (keys["usv"], *keys["targets"]):
        vessel.update(velocity_sigma_mps=0.0, process_noise_m2ps=0.0)
    for uav in keys["uavs"]:
        uav["navigation"] = None
    return Scenario.model_validate(keys)


def at_range(scenario: Scenario, range_m: float) -> Scenario:
    """Return a scenario with its target this far east, and the area and the time to get there."""
    keys = scenario.model_dump()
    keys["targets"][0]["position_m"] = (range_m, 0.0)
    keys["area"]["x_m"] = (keys["area"]["x_m"][0], range_m + 500)
    keys["mission"]["max_time_s"] += range_m / 8
    keys["mission"]["time_weight"] *= (500 / range_m) ** 0.5
    return Scenario.model_validate(keys)


def fleet_of(scenario: Scenario, count: int, levels: int | None = None) -> Scenario:
    """Return the scenario with copies of its first UAV, fanned out, 10 m apart in height.

    With `levels`, the UAVs share that many heights, and those at one height start 30 m apart.
    """
    first, levels = scenario.uavs[0], levels or count
    (x, y), rows = first.position_m, math.ceil(count / levels)
    uavs = tuple(
        first.model_copy(
            update={
                "name": f"uav{i + 1}",
                "altitude_m": first.altitude_m + 10 * (i % levels),
                "position_m": (x, y + 30 * (i // levels - (rows - 1) / 2)),
                "yaw_deg": first.yaw_deg + 15 * ((i % levels + 2) % 5 - 2),
            }
        )
        for i in range(count)
    )
    return scenario.model_copy(update={"uavs": uavs})


def _towards(angle: float) -> Array:
    return np.array([math.cos(angle), math.sin(angle)])


def _airframe(random: np.random.Generator) -> Keys:
    return {
        "speed_mps": random.uniform(16, 30),
        "max_roll_deg": random.uniform(33, 55),
        "max_roll_rate_dps": random.uniform(30, 90),
    }


def _camera(random: np.random.Generator) -> Keys:
    kind = random.choice(["wide", "side", "narrow", "gimbal"])
    width = random.uniform(*{"wide": (60, 100), "narrow": (18, 40)}.get(kind, (35, 80)))
    camera: Keys = {
        "fov_deg": [width, width * random.uniform(0.7, 1.0)],
        "rate_hz": random.choice([1, 2, 5], p=[0.45, 0.4, 0.15]),
        "sigma_mrad": random.uniform(2, 6),
    }
    if kind == "gimbal":
        pan = random.uniform(45, 170)
        rate = random.choice([5, 10, 30, 120])
        return {
            **camera,
            "gimbal": {"pan_deg": [-pan, pan], "tilt_deg": [0, 90], "max_rate_dps": rate},
        }
    pan = random.choice([-1, 1]) * random.uniform(60, 100) if kind == "side" else 0.0
    return {**camera, "pan_deg": pan, "tilt_deg": random.uniform(15, 45)}


def _starts(
    random: np.random.Generator, count: int, usv: Array, targets: list[Keys], radius: float
) -> Array:
    """Place each UAV beside the USV, or beyond a target so that its zone is in the way home."""
    starts: list[Array] = []
    while len(starts) < count:
        start = usv + random.normal(0, 12 * count, 2)
        if random.random() < 0.3:
            target = np.array(targets[0]["position_m"])
            start = target + (target - usv) * random.uniform(-0.5, 0.8) + random.normal(0, 200, 2)
        room = min(math.dist(start, t["position_m"]) - t["no_fly_radius_m"] for t in targets)
        if room > 1.6 * radius and all(math.dist(start, other) > 70 for other in starts):
            starts.append(start)
    return np.array(starts)
