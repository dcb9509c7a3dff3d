"""One UAV's filter for every object, and the functions that solve many such filters at once."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation import ekf_results
from bolo_ros.estimation.association.associator import Associator
from bolo_ros.estimation.association.labels import Labels
from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.carry_over import Unknown, carried_over, unknowns_of
from bolo_ros.estimation.estimate import Estimate
from bolo_ros.estimation.filter_model import (
    Belief,
    Contents,
    FilterModel,
    Past,
    Start,
    filter_model,
)
from bolo_ros.estimation.fusion.report import Findings, Report, restore_prior, save_prior
from bolo_ros.estimation.intake.input_check import InputCheck
from bolo_ros.estimation.noise import Noise, noise_of_log, noise_of_uav
from bolo_ros.estimation.prediction import predict
from bolo_ros.estimation.saved_filter import assumptions_of, opened_past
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
from bolo_ros.scenario.scenario import Scenario

_FORMAT = 3
_NO_BEARINGS: Array = np.empty((0, column.COLUMNS))
#: Rows solved in one pass: enough to hide Python's overhead, and few enough to stay in cache.
_PASS_ROWS = 6000
#: Stamps this close are the same instant.
_SAME_S = 1e-6
#: A gap that outlasts a small drone's battery parts two flights, each with errors of its own.
_NEW_FLIGHT_S = 1800.0


class _Method(NamedTuple):
    empty_past: Callable[[FilterModel, Array], Past]
    unknowns: Callable[[FilterModel], list[list[Unknown]]]
    beliefs: Callable[[FilterModel, Sequence[Contents]], list[Belief]]
    findings: Callable[[FilterModel, Sequence[Contents], Array], list[Findings]]


_METHODS = {
    "robust": _Method(Past.empty, unknowns_of, beliefs, findings),
    "ekf": _Method(
        ekf_results.empty_past, ekf_results.unknowns_of, ekf_results.beliefs, ekf_results.findings
    ),
}


class LocalFilter:
    """Estimates the objects, and one UAV's own pose errors, from bearings in any order.

    Every result depends only on the sequence of bearings added: not on how they were batched, nor
    on when an estimate was asked for. The cue holds, and the navigation is exact, at `start_s`
    (None for the first bearing's stamp) and `start_m` (None for its camera's position).
    """

    def __init__(
        self,
        priors: Sequence[Prior],
        uav: str,
        settings: FilterSettings,
        noise: Noise,
        *,
        mission_id: str = "",
        start_s: float | None = None,
        start_m: tuple[float, float] | None = None,
        fleet_size: int = 1,
    ) -> None:
        self.cues, self.fleet_size = tuple(priors), fleet_size
        self.uav, self.mission_id, self.settings, self.noise = uav, mission_id, settings, noise
        self.method, self._given_start = _METHODS[settings.kind], (start_s, start_m)
        self._input, self.labels = InputCheck(), Labels([prior.name for prior in priors])
        #: Whether a bearing that has a cue's index may be given to another vessel that it fits.
        self.check_names = True
        #: By name, the smoothed points of the bearings that have left the window, if they are kept.
        self._track_points: dict[str, list[Array]] | None = None
        self._pending: list[Bearings] = []
        self._waiting = 0
        self.reset()

    @classmethod
    def for_uav(
        cls,
        scenario: Scenario,
        uav_name: str,
        settings: FilterSettings | None = None,
        mission_id: str = "",
        start_s: float | None = 0.0,
        priors: Sequence[Prior] | None = None,
    ) -> "LocalFilter":
        """Return the filter of a scenario's UAV. `settings` and `priors` replace its own."""
        uav, settings = scenario.uav(uav_name), settings or scenario.filter
        return cls(
            priors or scenario.priors,
            uav_name,
            settings,
            noise_of_uav(settings, scenario.camera_of(uav), scenario.navigation_of(uav)),
            mission_id=mission_id,
            start_s=start_s,
            start_m=uav.position_m,
            fleet_size=len(scenario.uavs),
        )

    @classmethod
    def for_log(
        cls, priors: Sequence[Prior], uav_name: str, settings: FilterSettings, fleet_size: int = 1
    ) -> "LocalFilter":
        """Return the filter of one of the vehicles in a bearing log."""
        return cls(priors, uav_name, settings, noise_of_log(settings), fleet_size=fleet_size)

    def reset(self) -> None:
        """Forget every bearing, and keep the counts."""
        self._take_pending()
        self._assume(self.cues)
        self._table = _NO_BEARINGS
        self._past: Past | None = None
        self._input.seen = {}
        self.association = Associator(self.cues, self.noise, self.settings.sea_height_m)
        self._start_s, self._start_m = self._given_start
        #: By time, whether GPS was then lost or came back.
        self._gps_lost: dict[float, bool] = {}
        #: The last belief that was solved for, and from how many of the window's bearings.
        self.solved: tuple[int, Belief] | None = None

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

    def add(self, bearings: Bearings) -> None:
        """Take bearings. Their arrays are read later, and must not be changed."""
        self._pending.append(bearings)
        self._waiting += len(bearings.t_s) or 1
        if self._waiting >= self._capacity:
            self._take_pending()

    @property
    def counts(self) -> Counter[str]:
        """How many bearings were `accepted`, and how many dropped for each reason."""
        self._take_pending()
        return +self._input.counts

    def estimate(self, t_s: float | None = None, *, paced: bool = False) -> Estimate:
        """Return the estimate from the whole cue, at a time or else at the latest bearing's.

        A `paced` one leaves out what came after the first frame of that time's period, so that
        asking after every frame costs one solve for each `estimate_period_s`.
        """
        return estimate_many([self], None if t_s is None else [t_s], paced=paced)[0]

    def solution(self) -> Solution:
        """Return the default filter's solution of the bearings in the window."""
        if self.settings.kind == "ekf":
            raise InputError("kind: the paper's EKF keeps no residuals")
        contents = self.contents()
        return solve(Window(self.model, [contents]))

    def residuals(self) -> Residuals:
        """Return how each bearing in the window fits that solution."""
        return residuals_of(self.solution())

    def report(self, t_s: float) -> Report:
        """Return the report at a time, leaving out any later bearings in the window."""
        return report_many([self], [t_s])[0]

    def save(self) -> dict[str, Any]:
        """Return the state as data that JSON holds exactly."""
        self._take_pending()
        return {
            "format": _FORMAT,
            "identity": self._identity(),
            "counts": dict(self._input.counts),
            "start": [self._start_s, self._start_m],
            "gps_lost": sorted(map(list, self._gps_lost.items())),
            "tracks": [save_prior(prior) for prior in self.priors[len(self.cues) :]],
            "bearings": np.where(np.isnan(self._table), np.array(None), self._table).tolist(),
            "past": self._past and [field.tolist() for field in self._past],
            "unknowns": self._past
            and [[*map(list, own)] for own in self.method.unknowns(self.model)],
            "assumed": assumptions_of(self.model),
            "seen": [list(key) for key in self._input.seen],
            "association": self.association.save(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that this UAV's filter saved in this mission."""
        if saved.get("format") not in (1, 2, _FORMAT) or saved.get("identity") != self._identity():
            raise InputError("the saved state is of another format, mission, UAV or kind of filter")
        priors = (*self.cues, *map(restore_prior, saved.get("tracks", ())))
        (start_s, start_m), past, unknowns = saved["start"], None, None
        if saved["past"]:
            model = filter_model(priors, self.noise, self.fleet_size)
            past, unknowns = opened_past(saved, model, self.settings.kind, start_s or 0.0)
        self._assume(priors)
        self._pending, self._waiting, self._input.counts = [], 0, Counter(saved["counts"])
        self._start_s, self._start_m = start_s, start_m and (start_m[0], start_m[1])
        lost_s = saved.get("gps_lost_s")
        self._gps_lost = dict(saved.get("gps_lost", ())) if lost_s is None else {lost_s: True}
        rows = [row + [0.0] * (column.COLUMNS - len(row)) for row in saved["bearings"]]
        self._table, self._past = np.array(rows, float).reshape(-1, column.COLUMNS), past
        self._input.seen = dict.fromkeys(map(tuple, saved["seen"]))
        self.association = Associator(self.cues, self.noise, self.settings.sea_height_m)
        if "association" in saved:
            self.association.restore(saved["association"])
        if unknowns and unknowns != self.method.unknowns(self.model):
            self._carry(unknowns, self.names)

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
        latest_s = _latest_s(self.contents()) if self._past or len(self._table) else stamps_s[0]
        new_flight = (
            stamps_s > np.maximum.accumulate(np.append(latest_s, stamps_s[:-1])) + _NEW_FLIGHT_S
        )
        for index, part in enumerate(np.split(table, np.flatnonzero(new_flight))):
            if index and self.noise.errors:
                self._fold(0)
                unknowns = self.method.unknowns(self.model)
                ended = [
                    [u._replace(sigma=u.sigma * bool(u.vessel or u.varies)) for u in unknowns[0]]
                ]
                self._carry(ended, self.names)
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
        contents, old = (
            fold(solution, room)
            if solution
            else (ekf_results.fold(self.model, self.contents()), True)
        )
        if self._track_points is not None:
            self._add_points(self._track_points, solution, old)
        (self._table, self._past, _), self.solved = contents, None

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
            covariances_m2 += turned @ turned.swapaxes(
                1, 2
            ) + self.noise.offset_sigma_m**2 * np.eye(2)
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

    def _identity(self) -> list[str]:
        return [self.mission_id, self.uav, self.settings.kind, *(cue.name for cue in self.cues)]

    def _take_pending(self) -> None:
        if not self._pending:
            return
        table = np.concatenate([batch.table() for batch in self._pending])
        self._pending, self._waiting = [], 0
        if not len(table := self._input.of_table(table, len(self.cues))):
            return
        if self._start_s is None:
            self._start_s = float(table[0, column.STAMP])
        if self._start_m is None:
            self.start_at(table[0, column.CAMERA].tolist())
        passed = self.association.add(table, self)
        self._input.counts.update(accepted=passed, unassociated=len(table) - passed)


def estimate_many(
    filters: Sequence[LocalFilter],
    times_s: Sequence[float] | Array | None = None,
    *,
    paced: bool = False,
) -> list[Estimate]:
    """Return each filter's estimate, at its time if given: far quicker than one by one."""
    if times_s is None:
        times_s = [_latest_s(each.contents()) for each in filters]
    now_s, estimates = np.asarray(times_s, float), dict[int, Estimate]()
    contents = [
        each.contents(each.paced_s(t_s) if paced else math.inf)
        for each, t_s in zip(filters, now_s.tolist(), strict=True)
    ]
    stale = [
        i for i, f in enumerate(filters) if not f.solved or f.solved[0] != len(contents[i].table)
    ]
    for first, indices in _passes(filters, contents, stale):
        solved = first.method.beliefs(first.model, [contents[i] for i in indices])
        for i, belief in zip(indices, solved, strict=True):
            filters[i].solved = (len(contents[i].table), belief)
    for first, indices in _passes(filters, contents, range(len(filters))):
        held = [kept[1] for i in indices if (kept := filters[i].solved)]
        found = predict(first.model, held, [contents[i].start for i in indices], now_s[indices])
        estimates.update(zip(indices, found, strict=True))
    nothing = Estimate.of_still((), np.zeros((0, 2)), np.zeros((0, 2, 2)), np.zeros(0, np.intp))
    return [estimates.get(i) or nothing._replace(t_s=t_s) for i, t_s in enumerate(now_s.tolist())]


def report_many(filters: Sequence[LocalFilter], times_s: Sequence[float] | Array) -> list[Report]:
    """Return each filter's report at its time: far quicker than one by one."""
    stamps_s, found = np.asarray(times_s, float), dict[int, Findings]()
    contents = [each.contents(t_s) for each, t_s in zip(filters, stamps_s.tolist(), strict=True)]
    for first, indices in _passes(filters, contents, range(len(filters))):
        own = first.method.findings(first.model, [contents[i] for i in indices], stamps_s[indices])
        found.update(zip(indices, own, strict=True))
    return [
        Report(
            local.mission_id,
            local.uav,
            t_s,
            contents[i].start.t_s,
            contents[i].start[1:3],
            local.heading_sigma_rad(t_s),
            local.noise.azimuth_cost + local.noise.elevation_cost,
            found.get(i) or Report.empty(0).findings,
            local.priors[len(local.cues) :],
            local.association.cue_fits(local.names),
        )
        for i, (local, t_s) in enumerate(zip(filters, stamps_s.tolist(), strict=True))
    ]


def _latest_s(contents: Contents) -> float:
    folded_s = contents.start.t_s
    folded_s = contents.past.t_s.max(initial=folded_s) if contents.past else folded_s
    return float(contents.table[:, column.STAMP].max(initial=folded_s))


def _passes(
    filters: Sequence[LocalFilter], contents: Sequence[Contents], chosen: Sequence[int]
) -> Iterator[tuple[LocalFilter, list[int]]]:
    """Yield the first, and the indices, of each set of filters that can be solved together."""
    alike = defaultdict(list)
    for index in chosen:
        if filters[index].names:
            alike[filters[index].model].append(index)
    for model, indices in alike.items():
        rows = sum(len(contents[index].table) + model.objects for index in indices)
        size = max(_PASS_ROWS * len(indices) // rows, 1)
        for first in range(0, len(indices), size):
            yield filters[indices[first]], indices[first : first + size]
