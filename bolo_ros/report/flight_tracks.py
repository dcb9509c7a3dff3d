"""Where the UAVs and the vessels have been, gathered as messages come: live, or from a bag."""

import struct
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np

from bolo_ros.estimation.estimate import Estimate
from bolo_ros.interfaces import message_fields as fields
from bolo_ros.interfaces import topics
from bolo_ros.interfaces.estimates import own_estimate_of
from bolo_ros.interfaces.message_types import unpack_pose
from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.information import cued_courses_m
from bolo_ros.model.pose import yaw_and_roll
from bolo_ros.report.breaches import LONGEST_GAP_S, Breach, Track, find_breaches
from bolo_ros.scenario.scenario import Scenario

#: A UAV's own estimates are kept this far apart, for a flight that has no truth.
_ESTIMATE_PERIOD_NS = 10**9


def unpack_stamp(cdr: bytes) -> int:
    """Return the stamp in ns of a serialized message that starts with a header."""
    # The second of the first four bytes gives the byte order.
    sec, nanosec = struct.unpack_from("<iI" if cdr[1] & 1 else ">iI", cdr, 4)
    return int(sec * 10**9 + nanosec)


def between(t_s: Real, times_s: Array, values: Array) -> Array:
    """Return values (times, ...) at other times: linear between samples, and held beyond them."""
    columns = [np.interp(t_s, times_s, column) for column in values.reshape(len(values), -1).T]
    return np.stack(columns, axis=-1).reshape(*np.shape(t_s), *values.shape[1:])


def courses_m(estimate: Estimate, t_s: Real) -> Array:
    """Return the positions (..., vessels, 2) of vessels that keep their estimated velocities."""
    ahead_s = np.asarray(t_s)[..., None, None] - estimate.t_s
    return estimate.means_m + ahead_s * estimate.velocities_mps


class _Series:
    """Rows of numbers by stamp, held compactly."""

    def __init__(self, width: int) -> None:
        self.width, self._stamps_ns, self._values = width, array("q"), array("d")

    def add(self, stamp_ns: int, row: list[float]) -> None:
        if len(row) == self.width:
            self._stamps_ns.append(stamp_ns)
            self._values.extend(row)

    def since(self, start_ns: int) -> tuple[Array, Array]:
        """Return the finite rows from mission time 0 on, in order, each time once."""
        stamps_ns, first = np.unique(np.array(self._stamps_ns, np.int64), return_index=True)
        rows = np.array(self._values).reshape(len(self._stamps_ns), self.width)[first]
        usable = (stamps_ns >= start_ns) & np.isfinite(rows).all(axis=1)
        return (stamps_ns[usable] - start_ns) / 1e9, rows[usable]


class FlightTracks:
    """Takes messages undecoded. `decode` turns a topic's bytes into a message, or into None."""

    def __init__(self, scenario: Scenario, decode: Callable[[str, bytes], Any]) -> None:
        self.scenario, self._decode = scenario, decode
        #: The stamp of mission time 0. Whatever is older is not of this mission.
        self.start_ns = 0
        names, kinds = [uav.name for uav in scenario.uavs], (topics.TRUE_ODOMETRY, topics.ODOMETRY)
        self._poses = {kind.of(name).name: _Series(7) for name in names for kind in kinds}
        self._vessels = _Series(2 * len(scenario.vessels))
        self._bystanders = _Series(2 * len(scenario.bystanders))
        self._estimates: dict[str, dict[int, bytes]] = {
            topics.ESTIMATE.of(name).name: {} for name in names
        }
        self.topics = {*self._poses, *self._estimates, topics.TRUE_VESSELS.name}

    def add(self, topic: str, cdr: bytes) -> None:
        """Take a message of any topic."""
        if topic in self._estimates:
            self._estimates[topic][unpack_stamp(cdr) // _ESTIMATE_PERIOD_NS] = bytes(cdr)
        elif topic in self._poses and (pose := unpack_pose(cdr)):
            self._poses[topic].add(pose[0], [*pose[1], *pose[2]])
        elif topic in self.topics and (message := self._decode(topic, cdr)):
            stamp_ns = fields.stamp_ns(message.header.stamp)
            if topic in self._poses:
                self._poses[topic].add(stamp_ns, [*sum(fields.body_pose(message), ())])
            else:
                row, cued = (
                    [x for it in message.vessels for x in it.position_m],
                    self._vessels.width,
                )
                self._vessels.add(stamp_ns, row[:cued])
                self._bystanders.add(stamp_ns, row[cued:])

    def true_vessels(self) -> tuple[Array, Array]:
        """Return times and positions (times, vessels, 2): none, if the sea is not simulated."""
        times_s, rows = self._vessels.since(self.start_ns)
        return times_s, rows.reshape(-1, len(self.scenario.vessels), 2)

    def true_bystanders_m(self, t_s: Real) -> Array:
        """Return their positions (..., bystanders, 2): none, if the bag does not have them."""
        times_s, rows = self._bystanders.since(self.start_ns)
        if not rows.size:
            return np.empty((*np.shape(t_s), 0, 2))
        return between(t_s, times_s, rows.reshape(len(rows), -1, 2))

    def poses(self, uav: str) -> tuple[Array, Array, bool]:
        """Return times, rows of position and quaternion, and whether these are the true ones."""
        for kind in (topics.TRUE_ODOMETRY, topics.ODOMETRY):
            times_s, rows = self._poses[kind.of(uav).name].since(self.start_ns)
            if (usable := rows[:, 3:].any(axis=1)).any():
                break
        return times_s[usable], rows[usable], kind is topics.TRUE_ODOMETRY

    def last_estimate(self, uav: str) -> Estimate | None:
        """Return a UAV's latest estimate, if it has given one in this mission."""
        return next(iter(self._own_estimates(uav, slice(-1, None))), None)

    def track(self, uav: str) -> Track:
        """Return a UAV's flight: the truth where there is one, or else as it has estimated it."""
        t_s, rows, true_poses = self.poses(uav)
        position_m, quaternions = rows[:, :3], rows[:, 3:]
        _, roll_rad = yaw_and_roll(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True))
        truth_s, truth_m = self.true_vessels()
        if not true_poses:
            position_m = position_m - self._estimated_shift_m(uav, t_s)

        def vessels_m(at_s: Array) -> Array:
            return between(at_s, truth_s, truth_m) if len(truth_s) else self._courses_m(uav, at_s)

        return Track(t_s, position_m, roll_rad, vessels_m, true_poses, bool(len(truth_s)))

    def breaches(self) -> list[Breach]:
        """Return each limit that the flights so far have broken."""
        tracks = {uav.name: self.track(uav.name) for uav in self.scenario.uavs}
        return find_breaches(self.scenario, tracks)

    def unheard_s(self, uav: str) -> float:
        """Return how much of a flight, up to its last pose, lies in gaps and so is not judged."""
        gaps_s = np.diff(self.poses(uav)[0], prepend=0.0)
        return float(gaps_s[gaps_s > LONGEST_GAP_S].sum())

    def _own_estimates(self, uav: str, which: slice = slice(None)) -> list[Estimate]:
        topic = topics.ESTIMATE.of(uav).name
        kept = [cdr for _, cdr in sorted(self._estimates[topic].items())][which]
        messages = (self._decode(topic, cdr) for cdr in kept if unpack_stamp(cdr) >= self.start_ns)
        return [own_estimate_of(message, self.start_ns) for message in messages if message]

    def _estimated_shift_m(self, uav: str, t_s: Array) -> Array:
        """Return the believed position minus the true one, as the UAV's filter had it."""
        if not (estimates := self._own_estimates(uav)):
            return np.zeros((len(t_s), 3))
        shifts_m = np.array([each.navigation.shift_m for each in estimates])
        return between(t_s, np.array([each.t_s for each in estimates]), shifts_m)

    def _courses_m(self, uav: str, t_s: Array) -> Array:
        """Return the vessels on the courses that a UAV last estimated, or else on their cues."""
        last = self.last_estimate(uav)
        if last is None:
            return cued_courses_m(self.scenario.priors, t_s)
        return courses_m(last, t_s)[..., : len(self.scenario.vessels), :]
