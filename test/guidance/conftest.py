"""One UAV that is handed its estimate, so that a test chooses what it believes."""

import numpy as np
import pytest

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.guidance.follower import Follower
from bolo_ros.guidance.loop import GuidanceLoop
from bolo_ros.guidance.pilot import Pilot
from bolo_ros.guidance.timetable import plan_returns
from bolo_ros.guidance.uav_plan import uav_plans
from bolo_ros.model.airframe import State
from bolo_ros.planning.view import in_view
from bolo_ros.simulation.vehicle import Vehicle


class Rig:
    """Its `world` may differ from the scenario that it has on board."""

    def __init__(self, on_board, plan, world=None, executor=None):
        self.scenario, self.executor, self.errors, self.states = on_board, executor, [], []
        self.plan = uav_plans(on_board, plan, plan_returns(on_board, plan))["uav1"]
        self.vehicle = Vehicle(world or on_board, (world or on_board).uavs[0], 1, [0])
        self.sightings = np.ones(2, int)
        self.start_guidance()

    def start_guidance(self):
        self.pilot = Pilot(self.plan, self.executor, self.errors.append)
        self.follower = Follower(self.scenario, self.plan.uav, 1)
        self.loop = GuidanceLoop(self.plan, [self.pilot], self.follower)

    def fly(self, seconds, target=(500, 0), usv=(0, 0), until_report=False, sigma_m=0.1, sees=True):
        covariances_m2 = np.tile(sigma_m**2 * np.eye(2), (2, 1, 1))
        means_m, camera = np.array([target, usv], float), self.plan.problem.camera
        for _ in range(round(10 * seconds)):
            true = self.vehicle.true
            if sees and len(self.states) % 10 == 0:  # The shipped cameras have 1 Hz.
                self.sightings = self.sightings + in_view(camera, true, means_m.T[:, None])[0]
            self.states.append(np.ravel(true))
            estimate = Estimate.of_still(("target", "usv"), means_m, covariances_m2, self.sightings)
            given, flying = [estimate._replace(t_s=true.t_s[0])], np.ones(1, bool)
            self.vehicle.step(
                self.loop.command(self.vehicle.believed, lambda _, e=given: e, flying)
            )
            getattr(self.executor, "tick", bool)()
            if until_report and self.pilot.report_s is not None:
                break
        return State(*np.transpose(self.states))


@pytest.fixture
def rig(scenario, planned):
    """Return a function that makes a rig for a shipped scenario, with changes to its sections."""

    def make(name="fixed_1", world=None, executor=None, **changes):
        return Rig(scenario(name, **changes), planned(name), world, executor)

    return make
