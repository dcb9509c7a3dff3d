"""Each UAV's share of the information that the fleet's plan gathers."""

from collections.abc import Mapping

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.model.bound import sightings
from bolo_ros.model.camera import frame_times
from bolo_ros.model.scenario import Scenario
from bolo_ros.model.trajectory import Trajectory


def planned_information(scenario: Scenario, plan: Mapping[str, Trajectory]) -> dict[str, Array]:
    """Return by UAV the information (vessels, 2, 2) of its frames, on the vessels as cued."""
    cues_m, shares = np.array([vessel.position_m for vessel in scenario.vessels.values()]), {}
    for uav in scenario.uavs:
        camera, trajectory = scenario.camera_of(uav), plan[uav.name]
        frames = trajectory.sample(frame_times(camera.rate_hz, 0.0, trajectory.end_s)[:, None])
        shares[uav.name] = sightings(camera, frames, *cues_m.T)[1].sum(axis=0)
    return shares
