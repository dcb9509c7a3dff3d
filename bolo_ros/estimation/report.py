"""What a UAV hands over to the USV: its bearings, condensed, and none of the cue."""

import math
from typing import Any, NamedTuple

import numpy as np

from bolo_ros.estimation.normals import BIAS, VALUE, bias_posterior, condense, factor
from bolo_ros.estimation.runs import cut_runs
from bolo_ros.estimation.smoother import Solution
from bolo_ros.estimation.window import Window
from bolo_ros.model.arrays import Array, Value

#: A fix says R (p - cue) + G u = value + N(0, I). Here p is where the UAV saw the object, in its
#: own frame, `age_s` before the report; R = [[r0, r1], [0, r2]] is `root_information`; G (2x3) is
#: `bias_gain`; and u ~ N(0, I) is what remains unknown of the mount bias, common to all the fixes.
FIX = np.dtype(
    [
        ("object", np.uint16),
        ("bearings", np.uint16),
        ("age_s", np.float32),
        ("root_information", np.float32, 3),
        ("value", np.float32, 2),
        ("bias_gain", np.float32, 6),
    ]
)
#: An object that wanders has this many, which keeps a report under 256 bytes per object.
MOST_FIXES = 3


class Report(NamedTuple):
    """One UAV's fixes, and the errors that they have in common.

    The navigation was exact at `start_s` and `start_m`. Fusion drops a fix when that lowers the
    chi-square by more than `outlier_cost` for each of its bearings.
    """

    mission_id: str
    uav: str
    t_s: float
    start_s: float
    start_m: tuple[float, float]
    heading_sigma_rad: float
    drift_m2ps: float
    offset_sigma_m: float
    outlier_cost: float
    fixes: Value

    def is_valid(self, objects: int) -> bool:
        """Tell whether the report describes a proper Gaussian on some of this many objects."""
        spreads = self.heading_sigma_rad, self.drift_m2ps, self.offset_sigma_m
        fixes = self.fixes
        numbers = np.ascontiguousarray(fixes).view(np.float32).reshape(-1, FIX.itemsize // 4)[:, 1:]
        return bool(
            all(abs(value) < 1e12 for value in (self.t_s, self.start_s, *self.start_m))
            and all(0 <= spread <= 1e7 for spread in spreads)
            and self.outlier_cost > 0
            and len(fixes) <= MOST_FIXES * objects
            and fixes["object"].max(initial=0) < objects
            and np.abs(numbers).max(initial=0) < 1e15
            and fixes["root_information"][:, ::2].min(initial=0) >= 0
            and fixes["age_s"].min(initial=0) >= 0
        )

    def save(self) -> dict[str, Any]:
        """Return the report as data that JSON holds exactly."""
        return {
            **self._asdict(),
            "start_m": [float(value) for value in self.start_m],
            "outlier_cost": self.outlier_cost if math.isfinite(self.outlier_cost) else None,
            "fixes": {name: self.fixes[name].tolist() for name in FIX.names or ()},
        }

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Report":
        """Return the report that `save` gave this data for."""
        columns = (saved["fixes"][name] for name in FIX.names or ())
        return cls(**saved)._replace(
            start_m=tuple(saved["start_m"]),
            outlier_cost=saved["outlier_cost"] or math.inf,
            fixes=np.array(list(zip(*columns, strict=True)), FIX),
        )


def fixes_of(window: Window, solution: Solution, times_s: Array) -> list[Value]:
    """Return each filter's fixes for a report at its time."""
    firsts, anchors = cut_runs(window, solution, MOST_FIXES)
    condensed, _ = condense(solution.normals, firsts, window.shared_step_m2(), anchors)
    sightings = np.add.reduceat(solution.sightings, firsts)
    tracks, t_s = window.track[firsts], window.t_s[anchors]
    return pack_fixes(window, condensed, tracks, t_s, sightings, times_s)


def pack_fixes(
    window: Window, normals: Array, tracks: Value, t_s: Array, sightings: Array, times_s: Array
) -> list[Value]:
    """Return each filter's fixes, given normal matrices in order of track, at least one each."""
    owner = window.owner[tracks]
    filters = np.arange(len(window.sources) + 1)
    rows, rests = factor(normals * (sightings > 0))
    bias, root = bias_posterior(np.add.reduceat(rests, np.searchsorted(owner, filters[:-1]), -1))
    fixes = np.empty(len(tracks), FIX)
    fixes["object"] = tracks % window.objects
    fixes["bearings"] = np.minimum(sightings, np.iinfo(np.uint16).max)
    fixes["age_s"] = np.maximum(times_s[owner] - t_s, 0.0)
    fixes["root_information"] = rows[[0, 0, 1], [0, 1, 1]].T
    fixes["value"] = (rows[:, VALUE] - np.einsum("ian,an->in", rows[:, BIAS], bias[:, owner])).T
    fixes["bias_gain"] = np.einsum("ian,abn->nib", rows[:, BIAS], root[..., owner]).reshape(-1, 6)
    kept, bounds = fixes[sightings > 0], np.searchsorted(owner[sightings > 0], filters).tolist()
    return [kept[bounds[index] : bounds[index + 1]] for index in range(len(window.sources))]
