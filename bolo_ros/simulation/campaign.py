"""The outcome of many simulated missions, and its statistics."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bolo_ros.estimation.health.consistency import ELLIPSE_95, nees
from bolo_ros.model.arrays import Array, Complex, Indices, Mask
from bolo_ros.scenario.scenario import Scenario

#: Limits are checked at steps, and a plan may touch them: less than this beyond one is no breach.
_BREACH_M = 0.05


@dataclass(frozen=True, eq=False)
class Campaign:
    """Arrays by run, and then by vessel in the scenario's order (targets, then the USV)."""

    means_m: Array
    covariances_m2: Array
    #: The covariance of each vessel's position minus the USV's.
    relative_covariances_m2: Array
    truth_m: Array
    #: The root of the bound's trace at the truth, from the frames behind the fused reports.
    bounds_m: Array
    #: The same for each vessel's position minus the USV's.
    relative_bounds_m: Array
    #: Whether fusion gave any reason not to trust the estimate.
    doubted: Mask
    #: The least horizontal distance from any UAV to each vessel.
    nearest_m: Array
    reports: Indices
    #: When the last survey ended, and when the last flight did.
    survey_s: Array
    flight_s: Array
    #: The least room left to any true zone, to the area's edge and to the separation.
    zone_margin_m: Array
    area_margin_m: Array
    separation_margin_m: Array
    #: The furthest that any UAV was from its route.
    tracking_error_m: Array
    #: Each UAV's true path, x + iy by step, in the first few runs.
    tracks_m: list[dict[str, Complex]]
    counts: Counter[str]

    @classmethod
    def joined(cls, parts: Sequence["Campaign"]) -> "Campaign":
        """Return the runs of all the parts, in order."""
        arrays = {
            field.name: np.concatenate([getattr(part, field.name) for part in parts])
            for field in fields(cls)[:-2]
        }
        tracks = [track for part in parts for track in part.tracks_m]
        return cls(**arrays, tracks_m=tracks, counts=sum((p.counts for p in parts), Counter()))

    @property
    def errors_m(self) -> Array:
        """The estimates minus the truth."""
        return self.means_m - self.truth_m

    def summary(self, scenario: Scenario) -> dict[str, Any]:
        """Return the statistics as plain data."""
        errors_m, objects = self.errors_m, dict[str, dict[str, Any]]()
        for i, name in enumerate(scenario.vessels):
            objects[name] = {
                **accuracy(errors_m[:, i], self.covariances_m2[:, i]),
                "bound_m": _rms(self.bounds_m[:, i]),
                "doubted_share": float(self.doubted[:, i].mean()),
            }
            if i < len(scenario.targets):
                relative_m = errors_m[:, i] - errors_m[:, -1]
                objects[name]["relative"] = {
                    **accuracy(relative_m, self.relative_covariances_m2[:, i]),
                    "bound_m": _rms(self.relative_bounds_m[:, i]),
                }
        margins_m = {
            "zone": self.zone_margin_m,
            "area": self.area_margin_m,
            "separation": self.separation_margin_m,
        }
        return {
            "runs": len(errors_m),
            "objects": objects,
            "delivered_share": float(np.mean(self.reports)) / len(scenario.uavs),
            "doubted_share": float(self.doubted.any(axis=1).mean()),
            "breach_share": {k: float(np.mean(m < -_BREACH_M)) for k, m in margins_m.items()},
            "least_margin_m": {key: float(margin.min()) for key, margin in margins_m.items()},
            "mean_survey_s": float(self.survey_s.mean()),
            "mean_flight_s": float(self.flight_s.mean()),
            "largest_tracking_error_m": float(self.tracking_error_m.max()),
            "guidance": dict(sorted(self.counts.items())),
        }


def accuracy(errors_m: Array, covariances_m2: Array) -> dict[str, float]:
    """Return the RMSE, the share of errors within their 95% ellipse, and the median NEES."""
    squared = nees(errors_m, covariances_m2)
    return {
        "rmse_m": math.sqrt(np.mean(np.sum(errors_m**2, axis=-1))),
        "coverage_95": float(np.mean(squared <= ELLIPSE_95)),
        "median_nees": float(np.median(squared)),
    }


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))
