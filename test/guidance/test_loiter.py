import numpy as np
import pytest

from bolo_ros.guidance.follower import fly_step
from bolo_ros.guidance.loiter import SILENCE_S
from bolo_ros.model.airframe import State, ground_velocity


@pytest.mark.parametrize("wind_mps", [(0, 0), (4, -3)])
def test_whenever_commands_stop_the_loiter_keeps_every_limit(rig, wind_mps):
    flight = rig(wind={"velocity_mps": wind_mps})
    airframe = flight.scenario.airframes["small"]
    for seconds in (9.3, 2.3, 2.3, 2.3, 4.3):
        flight.fly(seconds, target=(470, 20))
        now = State(*np.ravel(flight.vehicle.believed).tolist())
        loiter, roll, path = flight.pilot.loiter(now), now.roll_rad, []
        for step in range(500):
            if step >= 10 * SILENCE_S:
                velocity_mps = ground_velocity(now.yaw_rad, 25, wind_mps)
                roll = loiter.roll_rad(airframe, now[1:3], velocity_mps)
            now = fly_step(airframe, now, roll, 1.0, 0.0, complex(*wind_mps))
            path.append(now[1:3])
        x_m, y_m = np.transpose(path)
        assert np.hypot(x_m - 470, y_m - 20).min() > 100
        assert flight.scenario.boundary.clearance(x_m, y_m).min() > 0
        off_m = np.hypot(*(path[-50:] - np.array(loiter.centre_m)).T) - loiter.radius_m
        assert np.abs(off_m).max() < 5
