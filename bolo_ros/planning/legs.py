"""The legs that a scenario asks of its UAVs."""

import math

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.leg import Aim, Leg
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.scenario.vessels import Vessel

#: Radius in standard deviations, number of points and probability of each ring around a cue.
_RINGS = ((0.0, 1, 0.35), (1.6, 4, 0.55), (2.8, 8, 0.10))


def spread(vessel: Vessel) -> tuple[Array, Array]:
    """Return points that stand for a vessel's cue, and their probabilities."""
    offsets = np.concatenate(
        [
            radius * np.exp(2j * np.pi * (np.arange(count) + 0.5 * (ring % 2)) / count)
            for ring, (radius, count, _) in enumerate(_RINGS)
        ]
    )
    points = vessel.position_m + vessel.sigma_m * np.c_[offsets.real, offsets.imag]
    return points, np.concatenate([np.full(count, share / count) for _, count, share in _RINGS])


def first_leg(scenario: Scenario, uav: Uav) -> Leg:
    """Return a UAV's problem at time 0, as if it flew alone."""
    mission = scenario.mission
    vessels = scenario.vessels.items()
    return Leg(
        uav=uav.name,
        airframe=scenario.airframe_of(uav),
        camera=scenario.camera_of(uav),
        start=scenario.start_of(uav),
        aims=tuple(_aim(scenario, name, vessel) for name, vessel in vessels if vessel.weight > 0),
        area=scenario.area,
        keep_outs=scenario.keep_outs,
        home_m=scenario.usv.position_m,
        home_range_m=scenario.usv.comm_range_m,
        end_by_s=mission.max_time_s,
        time_weight=1.0 if mission.required_accuracy_m else mission.time_weight,
        wind_mps=scenario.wind.velocity_mps,
        frame_margin_rad=math.radians(scenario.planner.frame_margin_deg),
    )


def _aim(scenario: Scenario, name: str, vessel: Vessel) -> Aim:
    """The prior and the process noise are shared out among the UAVs (Carlson, 1990)."""
    count, required = len(scenario.uavs), scenario.mission.required_accuracy_m
    at_cue = np.array([vessel.position_m], float), np.ones(1)
    points_m, probabilities = spread(vessel) if scenario.planner.over_cue else at_cue
    return Aim(
        name,
        3 * scenario.mission.max_time_s if required else vessel.weight,
        points_m,
        probabilities,
        information=np.eye(2) / (count * vessel.sigma_m**2),
        process_noise_m2ps=count * vessel.process_noise_m2ps,
        required_m2=required**2 if required else None,
    )
