"""One UAV's filter for every object, and the functions that solve many such filters at once.

The way of a bearing: `add` queues it. When a result is next asked for, it is checked, the
associator names its vessel, and `append` (memory.py) puts it into the window. `estimate` and
`report` then solve that window (smoother/gauss_newton.py).
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation.association.associator import Associator
from bolo_ros.estimation.association.labels import Labels
from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.estimate import Estimate
from bolo_ros.estimation.filter_model import (
    Contents,
    filter_model,
)
from bolo_ros.estimation.fusion.report import Findings, Report, restore_prior, save_prior
from bolo_ros.estimation.intake.input_check import InputCheck
from bolo_ros.estimation.memory import BearingMemory
from bolo_ros.estimation.noise import Noise, noise_of_log, noise_of_uav
from bolo_ros.estimation.prediction import predict
from bolo_ros.estimation.saved_filter import assumptions_of, opened_past
from bolo_ros.model.arrays import Array
from bolo_ros.model.errors import InputError
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario

_FORMAT = 3
#: Rows solved in one pass: enough to hide Python's overhead, and few enough to stay in cache.
_PASS_ROWS = 6000


class LocalFilter(BearingMemory):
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
        super().__init__(priors, settings, noise, start_s, start_m, fleet_size)
        self.uav, self.mission_id = uav, mission_id
        self._input, self.labels = InputCheck(), Labels([prior.name for prior in priors])
        self.association = Associator(self.cues, noise, settings.sea_height_m)
        #: Whether a bearing that has a cue's index may be given to another vessel that it fits.
        self.check_names = True
        self._pending: list[Bearings] = []
        self._waiting = 0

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
        times_s = [each.latest_s for each in filters]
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
