"""Each UAV's share of the information that the fleet's plan gathers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.bound import sightings
from bolo_ros.model.camera import frame_times
from bolo_ros.model.trajectory import Trajectory
from bolo_ros.scenario.scenario import Scenario


def planned_information(scenario: Scenario, plan: Mapping[str, Trajectory]) -> dict[str, Array]:
    """Return by UAV the information (vessels, 2, 2) of its frames, on the vessels as cued."""
    cues_m, shares = np.array([vessel.position_m for vessel in scenario.vessels.values()]), {}
    for uav in scenario.uavs:
        camera, trajectory = scenario.camera_of(uav), plan[uav.name]
        frames = trajectory.sample(frame_times(camera.rate_hz, 0.0, trajectory.end_s)[:, None])
        shares[uav.name] = sightings(camera, frames, *cues_m.T)[1].sum(axis=0)
    return shares


def own_weights(scenario: Scenario, own: Array, others: Array) -> Array:
    """Return by vessel the weight on one UAV's own bound that stands for its part in the fleet's.

    A UAV that counted on the others' planned information would leave the work to them, and so would
    each of them. But for any W_i that sum to I, (sum J_i)^-1 <= sum W_i J_i^-1 W_i', with equality
    at W_i = (sum J)^-1 J_i. With W_i taken from the plan, each UAV can lower its own term alone.
    """
    vessels = scenario.vessels.values()
    priors = np.array([np.eye(2) / vessel.sigma_m**2 for vessel in vessels])
    fused, own = np.linalg.inv(priors + own + others), own + priors / len(scenario.uavs)
    term, alone = (np.trace(m, axis1=1, axis2=2) for m in (fused @ own @ fused, np.linalg.inv(own)))
    return np.array([vessel.weight for vessel in vessels]) * term / alone


class Share(NamedTuple):
    """A UAV's weights by vessel, its price of a second, and the others' planned information."""

    weights: Array
    time_weight: float
    others: Array


def shares_of(scenario: Scenario, plan: Mapping[str, Trajectory]) -> dict[str, Share]:
    """Return each UAV's share. The bound falls roughly as 1 / time, which prices a second."""
    planned, time_weight = planned_information(scenario, plan), scenario.mission.time_weight
    total = np.sum(list(planned.values()), axis=0)
    if scenario.mission.required_accuracy_m:
        time_weight = sum(
            vessel.weight * np.trace(np.linalg.inv(information + np.eye(2) / vessel.sigma_m**2))
            for vessel, information in zip(scenario.vessels.values(), total, strict=True)
        ) / max(each.end_s for each in plan.values())
    return {
        name: Share(own_weights(scenario, own, total - own), time_weight / len(plan), total - own)
        for name, own in planned.items()
    }
