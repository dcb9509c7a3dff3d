import numpy as np
import pytest

from bolo_ros.guidance.follower import Command
from bolo_ros.guidance.loiter import SILENCE_S
from bolo_ros.model.airframe import State, ground_velocity

from .test_pilot import Flight


@pytest.mark.parametrize("wind_mps", [(0, 0), (4, -3)])
def test_whenever_commands_stop_the_loiter_keeps_every_limit(scenario, planned, wind_mps):
    world = scenario("fixed_1", wind={"velocity_mps": wind_mps})
    flight, airframe = Flight(world, planned("fixed_1")), world.airframes["small"]
    from copy import deepcopy

    for _ in range(9):
        flight.fly(3.3, target=(470, 20))
        vehicle = deepcopy(flight.vehicle)
        loiter = flight.pilot.loiter(State(*np.ravel(vehicle.believed).tolist()))
        roll, path = vehicle.true.roll_rad[0], []
        for step in range(400):
            now = State(*np.ravel(vehicle.believed))
            if step >= 10 * SILENCE_S:
                velocity_mps = ground_velocity(now.yaw_rad, 25, wind_mps)
                roll = loiter.roll_rad(airframe, now[1:3], velocity_mps)
            vehicle.step(Command(np.array([roll]), 0.0, 0.0))
            path.append(now[1:3])
        x_m, y_m = np.transpose(path)
        assert np.hypot(x_m - 470, y_m - 20).min() > 100
        assert world.boundary.clearance(x_m, y_m).min() > 0
        off_m = np.hypot(*(path[-100:] - np.array(loiter.centre_m)).T) - loiter.radius_m
        assert np.abs(off_m).max() < 5
