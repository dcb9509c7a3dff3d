"""One UAV's filter for every object, and the functions that solve many such filters at once."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation.bearings import Bearings, Estimate
from bolo_ros.estimation.ekf import run_ekf
from bolo_ros.estimation.folding import fold
from bolo_ros.estimation.noise import Noise, noise_of_log, noise_of_uav
from bolo_ros.estimation.report import Report, fixes_of, pack_fixes
from bolo_ros.estimation.screen import Screen
from bolo_ros.estimation.smoother import Solution, posterior, solve
from bolo_ros.estimation.window import Past, Source, Window
from bolo_ros.model.arrays import Value
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario

_FORMAT = 1
_NO_BEARINGS = np.empty((0, column.COLUMNS))
#: With many objects the window grows, so that each can keep a few bearings.
_LEAST_PER_OBJECT = 8
#: Rows solved in one pass: enough to hide Python's overhead, and few enough to stay in cache.
_PASS_ROWS = 6000


class LocalFilter:
    """Estimates where one UAV sees each object, from bearings in any order.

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
        self._cues = np.array([(*prior.position_m, *prior[2:5]) for prior in priors], float)
        self._given_start, self._fleet_size = (start_s, start_m), fleet_size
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

    def estimate(self, t_s: float | None = None) -> Estimate:
        """Return the estimate from the whole cue, at a time or else at the latest bearing's."""
        return estimate_many([self], None if t_s is None else [t_s])[0]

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
            "bearings": np.where(np.isnan(self._table), np.array(None), self._table).tolist(),
            "past": self._past and [field.tolist() for field in self._past],
            "seen": [list(key) for key in self._screen.seen],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that this UAV's filter saved in this mission."""
        if saved.get("format") != _FORMAT or saved.get("identity") != self._identity():
            raise InputError("the saved state is of another format, mission, UAV or kind of filter")
        self._pending, self._waiting, self._screen.counts = [], 0, Counter(saved["counts"])
        self._start_s, start_m = saved["start"]
        self._start_m = start_m and (start_m[0], start_m[1])
        rows = [row + [0.0] * (column.COLUMNS - len(row)) for row in saved["bearings"]]
        self._table = np.array(rows, float).reshape(-1, column.COLUMNS)
        self._past = saved["past"] and Past(*(np.array(field) for field in saved["past"]))
        self._screen.seen = dict.fromkeys(map(tuple, saved["seen"]))

    def source(self, until_s: float = math.inf) -> Source:
        """Return the contents, for solving, without the bearings after a time."""
        self._take_pending()
        table = self._table
        if until_s < math.inf:
            table = table[table[:, column.STAMP] <= until_s + 1e-6]
        start_s = self._start_s
        if start_s is None:
            start_s = until_s if until_s < math.inf else 0.0
        start_m = self._start_m or (0.0, 0.0)
        return Source(table, self._past, self._cues, self.noise, start_s, start_m, self._fleet_size)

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
            x_m, y_m, _ = table[0, column.CAMERA].tolist()
            self._start_m = x_m, y_m
        while len(table):
            room = max(self._capacity - len(self._table), 0)
            self._table, table = np.concatenate([self._table, table[:room]]), table[room:]
            if len(self._table) < self._capacity:
                break
            if self.settings.kind == "ekf":
                self._table, self._past = _NO_BEARINGS, run_ekf(Window([self.source()]))
            else:
                self._table, self._past = fold(self.source())


def estimate_many(
    filters: Sequence[LocalFilter], times_s: Value = None, paced: bool = False
) -> list[Estimate]:
    """Return each filter's estimate, at its time if given: far quicker than one by one."""
    estimates: dict[int, Estimate] = {}
    for kind, indices, window in _passes(filters, [each.source() for each in filters]):
        last_s = window.t_s[window.tails]
        if kind == "ekf":
            past = run_ekf(window)
            window = _window_of(window, past)
            solution = Solution(past.normals, past.sightings, np.zeros_like(past.offsets_m))
        else:
            solution = solve(window)
        best, sightings = posterior(window, solution), window.total(solution.sightings)
        now_s = last_s.reshape(len(indices), -1).max(axis=1)
        if times_s is not None:
            now_s = np.asarray(times_s, float)[indices]
        growth_m2 = window.wander_m2ps * np.maximum(now_s[window.owner] - last_s, 0.0)
        growth_m2 += (sightings > 0) * window.noise.offset_sigma_m[window.owner] ** 2
        covariances_m2 = best.covariances_m2(window) + growth_m2[:, None, None] * np.eye(2)
        means_m = (window.cue_m + best.offsets_m[:, window.tails]).T
        fields = (
            field.reshape(len(indices), window.objects, *field.shape[1:])
            for field in (means_m, covariances_m2, sightings.astype(int))
        )
        for index, mean_m, covariance_m2, count in zip(indices, *fields, strict=True):
            estimates[index] = Estimate(filters[index].names, mean_m, covariance_m2, count)
    return [estimates[index] for index in range(len(filters))]


def report_many(filters: Sequence[LocalFilter], times_s: Value) -> list[Report]:
    """Return each filter's report at its time: far quicker than one by one."""
    stamps_s = np.asarray(times_s, float)
    sources = [each.source(t_s) for each, t_s in zip(filters, stamps_s.tolist(), strict=True)]
    reports: dict[int, Report] = {}
    for kind, indices, window in _passes(filters, sources):
        now_s = stamps_s[indices]
        if kind == "ekf":
            past, tracks = run_ekf(window, now_s[window.owner]), np.arange(len(window.owner))
            fixes = pack_fixes(window, past.normals, tracks, past.t_s, past.sightings, now_s)
        else:
            fixes = fixes_of(window, solve(window), now_s)
        for index, t_s, own in zip(indices, now_s.tolist(), fixes, strict=True):
            source, noise = sources[index], sources[index].noise
            reports[index] = Report(
                filters[index].mission_id,
                filters[index].uav,
                t_s,
                source.start_s,
                source.start_m,
                noise.heading_sigma_rad,
                noise.drift_m2ps,
                noise.offset_sigma_m,
                noise.azimuth_cost + noise.elevation_cost,
                own,
            )
    return [reports[index] for index in range(len(filters))]


def _passes(
    filters: Sequence[LocalFilter], sources: Sequence[Source]
) -> Iterator[tuple[str, list[int], Window]]:
    """Yield the kind, the indices and the window of filters that can be solved together."""
    groups = defaultdict(list)
    for index, each in enumerate(filters):
        groups[each.settings.kind, len(each.names)].append(index)
    for (kind, objects), indices in groups.items():
        rows = sum(len(sources[index].table) + objects for index in indices)
        size = max(_PASS_ROWS * len(indices) // rows, 1)
        for first in range(0, len(indices), size):
            part = indices[first : first + size]
            yield kind, part, Window([sources[index] for index in part])


def _window_of(window: Window, past: Past) -> Window:
    """Return the window of the same filters with this past and no bearings."""
    own = (
        slice(first, first + window.objects) for first in range(0, len(past.t_s), window.objects)
    )
    return Window(
        [
            source._replace(table=_NO_BEARINGS, past=Past(*(field[..., tracks] for field in past)))
            for source, tracks in zip(window.sources, own, strict=True)
        ]
    )
