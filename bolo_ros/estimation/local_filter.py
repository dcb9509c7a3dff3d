"""One UAV's filter for every object, and the functions that solve many such filters at once."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation import ekf_results
from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.estimate import Estimate
from bolo_ros.estimation.filter_model import (
    Belief,
    Contents,
    FilterModel,
    Past,
    Start,
    filter_model,
)
from bolo_ros.estimation.fusion.report import Findings, Report
from bolo_ros.estimation.intake.screen import Screen
from bolo_ros.estimation.migration import first_past
from bolo_ros.estimation.noise import Noise, noise_of_log, noise_of_uav
from bolo_ros.estimation.prediction import predict
from bolo_ros.estimation.smoother import folding, results
from bolo_ros.estimation.smoother.gauss_newton import solve
from bolo_ros.estimation.smoother.residuals import Residuals, residuals_of
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError
from bolo_ros.model.pose_errors import Compass
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario

_FORMAT = 2
_NO_BEARINGS: Array = np.empty((0, column.COLUMNS))
#: With many objects the window grows, so that each can keep a few bearings.
_LEAST_PER_OBJECT = 8
#: Rows solved in one pass: enough to hide Python's overhead, and few enough to stay in cache.
_PASS_ROWS = 6000
#: Stamps this close are the same instant.
_SAME_S = 1e-6


class _Method(NamedTuple):
    fold: Callable[[FilterModel, Contents], Contents]
    beliefs: Callable[[FilterModel, Sequence[Contents]], list[Belief]]
    findings: Callable[[FilterModel, Sequence[Contents], Array], list[Findings]]


_METHODS = {
    "robust": _Method(folding.fold, results.beliefs, results.findings),
    "ekf": _Method(ekf_results.fold, ekf_results.beliefs, ekf_results.findings),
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
        self.names = tuple(prior.name for prior in priors)
        self.uav, self.mission_id, self.settings, self.noise = uav, mission_id, settings, noise
        self.model, self.method = filter_model(priors, noise, fleet_size), _METHODS[settings.kind]
        self._given_start = start_s, start_m
        self._capacity = max(settings.window, _LEAST_PER_OBJECT * len(priors))
        self._screen = Screen(len(priors))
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
        self._table = _NO_BEARINGS
        self._past: Past | None = None
        self._screen.seen = {}
        self._start_s, self._start_m = self._given_start
        self._gps_lost_s: float | None = None
        #: The last belief that was solved for, and from how many of the window's bearings.
        self.solved: tuple[int, Belief] | None = None

    def start_at(self, position_m: Sequence[float], t_s: float | None = None) -> None:
        """Set where the navigation is exact and, if it is given, when that is and the cues hold."""
        self._start_m, self.solved = (float(position_m[0]), float(position_m[1])), None
        self._start_s = self._start_s if t_s is None else t_s

    def lose_gps(self, t_s: float) -> None:
        """With `starts_with_gps`, let the velocity and drift errors begin at this time."""
        self._take_pending()
        if self._gps_lost_s is None:
            self._gps_lost_s, self.solved = t_s, None

    def heading_sigma_rad(self, t_s: float) -> float:
        """Return the heading error's size by a time.

        A vehicle that has lost GPS dead-reckons by its compass, whose error then turns its path.
        """
        reckons = self.settings.starts_with_gps and self._start(t_s).reckoning_s < t_s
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
        return self._screen.counts.copy()

    def estimate(self, t_s: float | None = None, *, paced: bool = False) -> Estimate:
        """Return the estimate from the whole cue, at a time or else at the latest bearing's.

        A `paced` one leaves out what came after the first frame of that time's period, so that
        asking after every frame costs one solve for each `estimate_period_s`.
        """
        return estimate_many([self], None if t_s is None else [t_s], paced=paced)[0]

    def residuals(self) -> Residuals:
        """Return how each bearing in the window fits the default filter's solution."""
        if self.settings.kind == "ekf":
            raise InputError("kind: the paper's EKF keeps no residuals")
        return residuals_of(solve(Window(self.model, [self.contents()])))

    def report(self, t_s: float) -> Report:
        """Return the report at a time, leaving out any later bearings in the window."""
        return report_many([self], [t_s])[0]

    def save(self) -> dict[str, Any]:
        """Return the state as data that JSON holds exactly."""
        self._take_pending()
        return {
            "format": _FORMAT,
            "identity": self._identity(),
            "counts": dict(self._screen.counts),
            "start": [self._start_s, self._start_m],
            "gps_lost_s": self._gps_lost_s,
            "bearings": np.where(np.isnan(self._table), np.array(None), self._table).tolist(),
            "past": self._past and [field.tolist() for field in self._past],
            "seen": [list(key) for key in self._screen.seen],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that this UAV's filter saved in this mission."""
        if saved.get("format") not in (1, _FORMAT) or saved.get("identity") != self._identity():
            raise InputError("the saved state is of another format, mission, UAV or kind of filter")
        self._pending, self._waiting, self._screen.counts = [], 0, Counter(saved["counts"])
        self._start_s, start_m = saved["start"]
        self._start_m = start_m and (start_m[0], start_m[1])
        self._gps_lost_s, self.solved = saved.get("gps_lost_s"), None
        rows = [row + [0.0] * (column.COLUMNS - len(row)) for row in saved["bearings"]]
        self._table, self._past = np.array(rows, float).reshape(-1, column.COLUMNS), None
        self._screen.seen = dict.fromkeys(map(tuple, saved["seen"]))
        if past := [np.array(field, float) for field in saved["past"] or ()]:
            if saved["format"] == 1:
                self._past = first_past(self.model, self.settings.kind, self._start(0.0), past)
            elif self.settings.kind == "ekf" or past[3].shape[1] == self.model.layout.size:
                self._past = Past(*past)
            else:
                raise InputError("the saved state is of a filter with other pose errors")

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

    def _start(self, otherwise_s: float) -> Start:
        start_s = reckoning_s = otherwise_s if self._start_s is None else self._start_s
        if self.settings.starts_with_gps:
            reckoning_s = math.inf if self._gps_lost_s is None else max(self._gps_lost_s, start_s)
        return Start(start_s, *(self._start_m or (0.0, 0.0)), reckoning_s)

    def _identity(self) -> list[str]:
        return [self.mission_id, self.uav, self.settings.kind, *self.names]

    def _take_pending(self) -> None:
        if not self._pending:
            return
        table = self._screen(np.concatenate([batch.table() for batch in self._pending]))
        self._pending, self._waiting = [], 0
        if len(table) and self._start_s is None:
            self._start_s = float(table[0, column.STAMP])
        if len(table) and self._start_m is None:
            self.start_at(table[0, column.CAMERA].tolist())
        # A belief stands for as long as no bearing comes that is as old as those it was made of.
        if len(table) and self.solved:
            earlier = np.sum(self._table[:, column.STAMP] < table[:, column.STAMP].min())
            self.solved = self.solved if 0 < self.solved[0] <= earlier else None
        while len(table):
            room = max(self._capacity - len(self._table), 0)
            self._table, table = np.concatenate([self._table, table[:room]]), table[room:]
            if len(self._table) < self._capacity:
                break
            self._table, self._past, _ = self.method.fold(self.model, self.contents())
            self.solved = None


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
        beliefs = [kept[1] for i in indices if (kept := filters[i].solved)]
        found = predict(first.model, beliefs, [contents[i].start for i in indices], now_s[indices])
        estimates.update(zip(indices, found, strict=True))
    return [estimates[index] for index in range(len(filters))]


def report_many(filters: Sequence[LocalFilter], times_s: Sequence[float] | Array) -> list[Report]:
    """Return each filter's report at its time: far quicker than one by one."""
    stamps_s, reports = np.asarray(times_s, float), {}
    contents = [each.contents(t_s) for each, t_s in zip(filters, stamps_s.tolist(), strict=True)]
    for first, indices in _passes(filters, contents, range(len(filters))):
        found = first.method.findings(
            first.model, [contents[i] for i in indices], stamps_s[indices]
        )
        for i, findings in zip(indices, found, strict=True):
            local, (start_s, x_m, y_m, _) = filters[i], contents[i].start
            reports[i] = Report(
                local.mission_id,
                local.uav,
                float(stamps_s[i]),
                start_s,
                (x_m, y_m),
                local.heading_sigma_rad(stamps_s[i]),
                local.noise.azimuth_cost + local.noise.elevation_cost,
                findings,
            )
    return [reports[index] for index in range(len(filters))]


def _latest_s(contents: Contents) -> float:
    folded_s = contents.past.t_s.max() if contents.past else contents.start.t_s
    return float(contents.table[:, column.STAMP].max(initial=folded_s))


def _passes(
    filters: Sequence[LocalFilter], contents: Sequence[Contents], chosen: Sequence[int]
) -> Iterator[tuple[LocalFilter, list[int]]]:
    """Yield the first, and the indices, of each set of filters that can be solved together."""
    alike = defaultdict(list)
    for index in chosen:
        alike[filters[index].model].append(index)
    for model, indices in alike.items():
        rows = sum(len(contents[index].table) + model.objects for index in indices)
        size = max(_PASS_ROWS * len(indices) // rows, 1)
        for first in range(0, len(indices), size):
            yield filters[indices[first]], indices[first : first + size]
