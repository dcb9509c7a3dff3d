"""The simulated sea as a message: the scenario's vessels, and then its bystanders."""

import numpy as np

import bolo_ros.msg as msg
from bolo_ros.nodes.estimate_messages import vessel_messages
from bolo_ros.nodes.messages import header
from bolo_ros.scenario.scenario import Scenario
from bolo_ros.simulation.camera import Bystanders
from bolo_ros.simulation.sea import Sea


class TrueVessels:
    """What a simulator publishes on /truth/vessels."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._seas = sea, bystanders = Sea(scenario, seed), Bystanders(scenario, seed)
        self._names = [*scenario.vessels, *bystanders.names]
        self.moves = sea.moves or bool(bystanders.names)

    def message(self, t_s: float, start_ns: int = 0) -> msg.Vessels:
        """Return where they all are at a mission time."""
        positions_m = np.vstack([each.positions_m(t_s) for each in self._seas])
        velocities_mps = np.vstack([each.velocities_mps(t_s) for each in self._seas])
        exact, unseen = np.zeros((len(self._names), 2, 2)), [0] * len(self._names)
        vessels = vessel_messages(self._names, positions_m, exact, unseen, velocities_mps, exact)
        return msg.Vessels(header=header(t_s, start_ns), vessels=vessels)
