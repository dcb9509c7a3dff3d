"""What a local filter remembers: its latest bearings whole, and a summary of the older ones."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation import ekf_results
from bolo_ros.estimation.carry_over import Unknown, carried_over, unknowns_of
from bolo_ros.estimation.filter_model import (
    Belief,
    Contents,
    FilterModel,
    Past,
    Start,
    filter_model,
)
from bolo_ros.estimation.fusion.report import Findings
from bolo_ros.estimation.noise import Noise
from bolo_ros.estimation.smoother.findings import findings
from bolo_ros.estimation.smoother.folding import fold
from bolo_ros.estimation.smoother.gauss_newton import beliefs, solve
from bolo_ros.estimation.smoother.residuals import Residuals, residuals_of
from bolo_ros.estimation.smoother.solution import Solution
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose_errors import Compass, Heading
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

_NO_BEARINGS: Array = np.empty((0, column.COLUMNS))
#: Stamps this close are the same instant.
_SAME_S = 1e-6
#: A gap that outlasts a small drone's battery parts two flights, each with errors of its own.
_NEW_FLIGHT_S = 1800.0


class Solver(NamedTuple):
    """What differs between the default filter and the paper's EKF."""

    empty_past: Callable[[FilterModel, Array], Past]
    unknowns: Callable[[FilterModel], list[list[Unknown]]]
    beliefs: Callable[[FilterModel, Sequence[Contents]], list[Belief]]
    findings: Callable[[FilterModel, Sequence[Contents], Array], list[Findings]]


_METHODS = {
    "robust": Solver(Past.empty, unknowns_of, beliefs, findings),
    "ekf": Solver(
        ekf_results.empty_past, ekf_results.unknowns_of, ekf_results.beliefs, ekf_results.findings
    ),
}


class BearingMemory:
    """A window of bearings and its past, the vessels that they are of, and when GPS was lost."""

    def __init__(
        self,
        cues: Sequence[Prior],
        settings: FilterSettings,
        noise: Noise,
        start_s: float | None,
        start_m: tuple[float, float] | None,
        fleet_size: int,
    ) -> None:
        self.cues, self.settings, self.noise = tuple(cues), settings, noise
        self.method, self.fleet_size = _METHODS[settings.kind], fleet_size
        self._start_s, self._start_m = start_s, start_m
        self._table = _NO_BEARINGS
        self._past: Past | None = None
        #: By time, whether GPS was then lost or came back.
        self._gps_lost: dict[float, bool] = {}
        #: By name, the smoothed points of the bearings that have left the window, if they are kept.
        self._track_points: dict[str, list[Array]] | None = None
        #: The last belief that was solved for, and from how many of the window's bearings.
        self.solved: tuple[int, Belief] | None = None
        self._assume(cues)

    @property
    def latest_s(self) -> float:
        """The stamp of the latest bearing, or else the start."""
        table, past, start = self.contents()
        folded_s = past.t_s.max(initial=start.t_s) if past else start.t_s
        return float(table[:, column.STAMP].max(initial=folded_s))

    def start_at(self, position_m: Sequence[float], t_s: float | None = None) -> None:
        """Set where the navigation is exact and, if it is given, when that is and the cues hold."""
        self._start_m, self.solved = (float(position_m[0]), float(position_m[1])), None
        self._start_s = self._start_s if t_s is None else t_s

    @property
    def start_s(self) -> float:
        """When the cues hold: 0 until that is known."""
        return self.contents().start.t_s

    def lose_gps(self, t_s: float) -> None:
        """With `starts_with_gps`, let the velocity and drift errors begin afresh at this time."""
        self._take_pending()
        self._gps_lost[t_s], self.solved = True, None

    def regain_gps(self, t_s: float) -> None:
        """Let those errors end at this time. The bearings before it keep them."""
        self._take_pending()
        self._gps_lost[t_s], self.solved = False, None

    def follow(self, priors: Sequence[Prior], renamed: Mapping[str, str] | None = None) -> None:
        """Estimate these vessels from now on: the cued ones, and then any others.

        They are known by name. The bearings in the window go to the name that `renamed` gives
        theirs. The older bearings of a vessel that is renamed or left out tell only of the poses.
        """
        self._take_pending()
        renamed, before, unknowns = renamed or {}, self.priors, self.method.unknowns(self.model)
        self._assume(priors)
        places = {name: index for index, name in enumerate(self.names)}
        indices = np.array([places.get(renamed.get(p.name, p.name), -1) for p in before], np.intp)
        table = self._table.copy()
        table[:, column.OBJECT] = indices[table[:, column.OBJECT].astype(np.intp)]
        self._table = table[table[:, column.OBJECT] >= 0]
        moved = {*renamed, *renamed.values()}
        self._carry(unknowns, [p.name * (p in self.priors and p.name not in moved) for p in before])
        if points := self._track_points:
            self._track_points = defaultdict(list, {renamed.get(n, n): points[n] for n in points})

    def reassign(self, old: int, new: int, since_s: float, azimuths_rad: Sequence[float]) -> None:
        """Move those of a vessel's bearings since a time that have these azimuths to another."""
        self._table, self.solved = self._table.copy(), None
        stamps_s, objects, azimuths = self._table.T[[column.STAMP, column.OBJECT, column.AZIMUTH]]
        moved = (objects == old) & (stamps_s >= since_s) & np.isin(azimuths, azimuths_rad)
        self._table[moved, column.OBJECT] = new

    def keep_track(self) -> None:
        """Keep the smoothed track of the bearings that leave the window, however long it gets."""
        self._track_points = self._track_points or defaultdict(list)

    def track_points(self) -> dict[str, Array]:
        """Return rows of the stamp, x, y and the covariance in the map, for each object's inliers.

        The EKF smooths nothing, so it has only stamps.
        """
        points = defaultdict(list, {n: [*own] for n, own in (self._track_points or {}).items()})
        if len(self.contents().table):
            self._add_points(points, None if self.settings.kind == "ekf" else self.solution(), True)
        return {name: np.concatenate(own) for name, own in points.items()}

    def heading_sigma_rad(self, t_s: float) -> float:
        """Return the heading error's size by a time.

        A vehicle that has lost GPS dead-reckons by its compass, whose error then turns its path.
        """
        losses_s = (lost_s for lost_s, _ in self._start(t_s).outages_s)
        reckons = self.settings.starts_with_gps and min(losses_s, default=math.inf) < t_s
        compass_rad = sum(each.sigma for each in self.noise.errors if isinstance(each, Compass))
        return math.hypot(self.noise.heading_sigma_rad, reckons * compass_rad)

    def solution(self) -> Solution:
        """Return the default filter's solution of the bearings in the window."""
        if self.settings.kind == "ekf":
            raise InputError("kind: the paper's EKF keeps no residuals")
        contents = self.contents()
        return solve(Window(self.model, [contents]))

    def residuals(self) -> Residuals:
        """Return how each bearing in the window fits that solution."""
        return residuals_of(self.solution())

    def contents(self, until_s: float = math.inf) -> Contents:
        """Return what there is to solve, without the bearings after a time."""
        self._take_pending()
        table = self._table
        if until_s < math.inf:
            table = table[table[:, column.STAMP] <= until_s + _SAME_S]
        return Contents(table, self._past, self._start(until_s if until_s < math.inf else 0.0))

    def paced_s(self, t_s: float) -> float:
        """Return the stamp of the first bearing in a time's period, or else that time."""
        self._take_pending()
        period_s, stamps_s = self.settings.estimate_period_s, self._table[:, column.STAMP]
        from_s = math.floor((t_s + _SAME_S) / period_s) * period_s - _SAME_S
        return float(stamps_s.min(where=stamps_s >= from_s, initial=t_s))

    def append(self, table: Array) -> None:
        """Put checked bearings into the window, and fold it whenever it is full."""
        if not len(table):
            return
        # A belief stands for as long as no bearing comes that is as old as those it was made of.
        if self.solved:
            earlier = np.sum(self._table[:, column.STAMP] < table[:, column.STAMP].min())
            self.solved = self.solved if 0 < self.solved[0] <= earlier else None
        stamps_s = table[:, column.STAMP]
        latest_s = self.latest_s if self._past or len(self._table) else stamps_s[0]
        gaps_s = stamps_s - np.maximum.accumulate(np.append(latest_s, stamps_s[:-1]))
        for index, part in enumerate(np.split(table, np.flatnonzero(gaps_s > _NEW_FLIGHT_S))):
            if index and self.noise.errors:
                self._end_flight()
            while len(part):
                room = max(self._capacity - len(self._table), 0)
                self._table, part = np.concatenate([self._table, part[:room]]), part[room:]
                if len(self._table) >= self._capacity:
                    self._fold(len(self._table) // 2)

    def _assume(self, priors: Sequence[Prior]) -> None:
        self.priors, self.names = tuple(priors), tuple(prior.name for prior in priors)
        self.model, self.solved = filter_model(priors, self.noise, self.fleet_size), None
        self._capacity = self.model.capacity(self.settings.window)

    def _fold(self, room: int) -> None:
        """Keep at most so many bearings, and let the past stand for the others."""
        solution = None if self.settings.kind == "ekf" else self.solution()
        old: Mask | bool = True
        if solution:
            contents, old = fold(solution, room)
        else:
            contents = ekf_results.fold(self.model, self.contents())
        if self._track_points is not None:
            self._add_points(self._track_points, solution, old)
        (self._table, self._past, _), self.solved = contents, None

    def _end_flight(self) -> None:
        """Fold every bearing, and marginalize the constant pose errors, so that they start anew."""
        self._fold(0)
        (unknowns,) = self.method.unknowns(self.model)
        ended = [
            each if each.vessel or each.varies else each._replace(sigma=0) for each in unknowns
        ]
        self._carry([ended], self.names)

    def _carry(self, unknowns: Sequence[Sequence[Unknown]], names: Sequence[str]) -> None:
        """Move the past, which is of these unknowns and vessels, to the present model's."""
        if self._past:
            empty = self.method.empty_past(self.model, np.array([self.start_s]))
            now = self.method.unknowns(self.model), self.names
            self._past = carried_over(self._past, unknowns, names, empty, *now)

    def _add_points(
        self, points: dict[str, list[Array]], solution: Solution | None, chosen: Mask | bool
    ) -> None:
        rows = np.full((len(self._table), 7), np.nan)
        rows[:, 0], objects = self._table[:, column.STAMP], self._table[:, column.OBJECT]
        if solution:
            (means_m, covariances_m2), window = solution.positions(), solution.window
            heading_rad = self.heading_sigma_rad(window.t_s.max())
            turned = Heading.spread(heading_rad, means_m - window.starts[0, 1:])
            covariances_m2 += turned @ turned.swapaxes(1, 2)
            covariances_m2 += self.noise.offset_sigma_m**2 * np.eye(2)
            rows = np.column_stack([window.t_s, means_m, covariances_m2.reshape(-1, 4)])
            objects = np.where(solution.used & chosen, window.object, -1)
        for index in np.unique(objects[objects >= 0]):
            points[self.names[int(index)]].append(rows[objects == index])

    def _start(self, otherwise_s: float) -> Start:
        start_s = otherwise_s if self._start_s is None else self._start_s
        events = (
            sorted(self._gps_lost.items()) if self.settings.starts_with_gps else [(start_s, True)]
        )
        outages_s: list[tuple[float, float]] = []
        for t_s, lost in events:
            reckons = bool(outages_s) and outages_s[-1][1] == math.inf
            if lost and not reckons:
                outages_s.append((max(t_s, start_s), math.inf))
            elif reckons and not lost:
                outages_s[-1] = outages_s[-1][0], t_s
        return Start(start_s, *(self._start_m or (0.0, 0.0)), tuple(outages_s))

    def _take_pending(self) -> None:
        """Append the bearings that wait, if there is a queue."""
