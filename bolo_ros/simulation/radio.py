"""The simulated radio between one UAV and the USV."""

from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.model.arrays import Array, Mask, Real
from bolo_ros.scenario.scenario import Scenario, Uav
from bolo_ros.simulation.draws import Purpose, generator

Packet = TypeVar("Packet")


def in_range(scenario: Scenario, x_m: Real, y_m: Real, vessels_m: Array) -> Mask:
    """Tell whether a true position is within horizontal reach of the true USV, the last vessel."""
    usv = vessels_m[..., -1, :]
    return np.hypot(x_m - usv[..., 0], y_m - usv[..., 1]) <= scenario.usv.comm_range_m


class Channel(Generic[Packet]):
    """One direction of the link, which drops, repeats, delays and so reorders packets."""

    def __init__(self, scenario: Scenario, uav: Uav, seed: int, way: Purpose, run: int = 0) -> None:
        self._link = scenario.link
        self._key = seed, run, way, scenario.uavs.index(uav)
        self._flying: list[tuple[float, Packet]] = []

    @cached_property
    def _random(self) -> np.random.Generator:
        return generator(*self._key)

    def send(self, t_s: float, packet: Packet) -> None:
        """Take a packet that was sent within range."""
        link = self._link
        if self._happens(link.loss_share):
            return
        for _ in range(1 + self._happens(link.repeat_share)):
            jitter_s = link.jitter_s and link.jitter_s * self._random.random()
            self._flying.append((t_s + link.delay_s + jitter_s, packet))

    def receive(self, t_s: float) -> list[Packet]:
        """Return the packets that have arrived, in order of arrival."""
        self._flying.sort(key=lambda entry: entry[0])
        arrived = [packet for due_s, packet in self._flying if due_s <= t_s + 1e-9]
        del self._flying[: len(arrived)]
        return arrived

    def __len__(self) -> int:
        return len(self._flying)

    def _happens(self, share: float) -> bool:
        return share > 0 and self._random.random() < share


class Handshake:
    """A report sent at every step, and once it is fused an acknowledgement at every step."""

    def __init__(
        self, scenario: Scenario, uav: Uav, seed: int, run: int, report: Report, fusion: Fusion
    ) -> None:
        self._report, self._fusion, self._fused = report, fusion, False
        self._up = Channel[Report](scenario, uav, seed, Purpose.UPLINK, run)
        self._down = Channel[bool](scenario, uav, seed, Purpose.DOWNLINK, run)

    @property
    def busy(self) -> bool:
        """Whether any packet is in the air."""
        return len(self._up) + len(self._down) > 0

    def step(self, t_s: float, within_range: bool) -> bool:
        """Exchange one step's packets. Return whether an acknowledgement reached the UAV."""
        if within_range:
            self._up.send(t_s, self._report)
        for report in self._up.receive(t_s):
            self._fused |= self._fusion.add(report).acknowledged
        if within_range and self._fused:
            self._down.send(t_s, True)
        return bool(self._down.receive(t_s))
