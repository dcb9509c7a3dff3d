"""One UAV of a scenario as a JSBSim aircraft with an autopilot, commanded only over MAVLink."""

import numpy as np
from scipy.spatial.transform import Rotation

from bolo_ros.autopilot.aircraft import TICK_MS, Aircraft
from bolo_ros.autopilot.autopilot import LOOP_MS, Autopilot
from bolo_ros.autopilot.ned import BodyMotion, NedState, motion_of, swap_axes, swap_heading
from bolo_ros.guidance.follower import Command
from bolo_ros.guidance.route import STEP_S
from bolo_ros.model.pose import Pose
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.gusts import Gusts
from bolo_ros.simulation.navigation import DeadReckoning
from bolo_ros.simulation.vehicle import slew_gimbal

STEP_MS = round(1000 * STEP_S)


def origin_of(uav: Uav) -> tuple[float, float, float]:
    """Return where a plane's local origin is in the map: on the sea beneath its start."""
    return *uav.position_m, 0.0


class Plane:
    """Boots at mission time 0 in the start pose, with the scenario's wind, gusts and navigation."""

    def __init__(
        self, scenario: Scenario, uav: Uav, seed: int, address: str, system_id: int = 1
    ) -> None:
        airframe, start = scenario.airframe_of(uav), scenario.start_of(uav)
        east_mps, north_mps = scenario.wind.velocity_mps
        heading_rad = swap_heading(start.yaw_rad)
        self._aircraft = Aircraft(airframe, uav.altitude_m, heading_rad, (north_mps, east_mps))
        self._camera, self._origin_m = scenario.camera_of(uav), np.array(origin_of(uav))
        self._gusts = Gusts(scenario, uav, seed)
        self._navigation = DeadReckoning(scenario, uav, seed)
        #: The gimbal's angles at the last whole step; the other fields are the start's.
        self.gimbal = start
        #: Where the gimbal is to point. It has no MAVLink, and its roll is not used.
        self.aim = Command(0.0, start.pan_rad, start.tilt_rad)
        self._sense()
        navigation = scenario.navigation_of(uav)
        gps = not (navigation.velocity_sigma_mps or navigation.drift_m2ps)
        self.autopilot = Autopilot(address, system_id, airframe, self._believed, gps)

    @property
    def time_ms(self) -> int:
        """The time flown."""
        return self._aircraft.time_ms

    @property
    def true(self) -> BodyMotion:
        """The true motion in the map, stamped with the time flown."""
        motion = motion_of(self.time_ms * 10**6, self._true)
        return motion._replace(position_m=motion.position_m + self._origin_m)

    def receive(self, time_ns: int) -> None:
        """Act on the MAVLink that has arrived by this time since boot."""
        self.autopilot.receive(time_ns, self._believed)

    def send(self) -> None:
        """Send the MAVLink that is due at the time flown."""
        self.autopilot.send(self.time_ms, self._believed)

    def fly(self) -> None:
        """Fly one loop of the autopilot."""
        gust_mps = complex(self._gusts.velocity_mps)
        self._aircraft.set_gust(gust_mps.imag, gust_mps.real)
        demand = self.autopilot.demand(self.time_ms, self._believed)
        for _ in range(LOOP_MS // TICK_MS):
            self._aircraft.tick(demand)
        if self.time_ms % STEP_MS == 0:
            pan_rad, tilt_rad = map(float, slew_gimbal(self._camera, self.gimbal, self.aim))
            self.gimbal = self.gimbal._replace(pan_rad=pan_rad, tilt_rad=tilt_rad)
            self._gusts.step()
            self._navigation.step()
        self._sense()

    def _sense(self) -> None:
        """Read the true state, and add navigation's errors to it."""
        self._true = true = self._aircraft.state
        if not self._navigation.truth.errors:
            self._believed = true
            return
        motion = self.true
        pose = Pose(motion.position_m, motion.quaternion, 0.0, 0.0)
        # The velocity errs as the position does: by the heading's turn, and by its own error.
        ahead = pose._replace(position_m=pose.position_m + swap_axes(true.velocity_mps))
        t_s, distort = self.time_ms / 1000, self._navigation.distort
        believed, a_second_later = distort(t_s, pose), distort(t_s + 1.0, ahead)
        yaw, pitch, roll = Rotation.from_quat(believed.quaternion).as_euler("ZYX")
        self._believed = NedState(
            swap_axes(believed.position_m - self._origin_m),
            swap_axes(a_second_later.position_m - believed.position_m),
            np.array([roll, -pitch, swap_heading(yaw)]),
            true.rates_radps,
        )
