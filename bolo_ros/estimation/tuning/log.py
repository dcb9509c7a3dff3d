"""A log that is held in memory, to be filtered again under other settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.fusion.fusion import FusedEstimate, Fusion
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.thinning import in_stretches
from bolo_ros.model.arrays import Mask
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings

Settings = Mapping[str, FilterSettings]

#: A sample holds at least this many bearings of a UAV that has them, and at most this many objects.
_LEAST_EACH, _MOST_OBJECTS = 200, 60


@dataclass(frozen=True)
class Log:
    """Each UAV's bearings, and how to make the filter that would take them."""

    priors: Sequence[Prior]
    bearings: Mapping[str, Bearings]
    new_filter: Callable[[str, FilterSettings], LocalFilter]

    @property
    def still(self) -> Mask:
        """Which objects lie still. The others have no one position to compare with a truth."""
        return np.array([not prior.moves for prior in self.priors])

    def fuse(self, settings: Settings) -> FusedEstimate:
        """Return the fused estimate under each UAV's settings."""
        fusion = Fusion(self.priors, list(self.bearings))
        for uav, bearings in self.bearings.items():
            local = self.new_filter(uav, settings[uav])
            local.check_names = False
            local.add(bearings)
            fusion.add(local.report(float(bearings.t_s.max()))._replace(mission_id=""))
        return fusion.estimate()

    def sample(self, surveyed: Mask, size: int) -> "Log":
        """Return about so many bearings, preferring the objects that are surveyed."""
        objects = np.concatenate([own.objects for own in self.bearings.values()])
        counts = np.bincount(objects, minlength=len(self.priors))
        chosen = np.lexsort((-counts, ~(surveyed & (counts > 0))))[:_MOST_OBJECTS]
        most, sample = max(size // len(self.bearings), _LEAST_EACH), {}
        for uav, own in self.bearings.items():
            if len((wanted := own.at(np.isin(own.objects, chosen))).t_s):
                sample[uav] = wanted.at(in_stretches(wanted.t_s, most))
        return replace(self, bearings=sample)


def with_keys(settings: FilterSettings, **keys: Any) -> FilterSettings:
    """Return the settings with these keys, in which only what is not a default counts as set."""
    return FilterSettings(**{**settings.model_dump(exclude_defaults=True), **keys})


def rounded(value: float) -> float:
    """Return a value with as many digits as a parameter file needs."""
    return float(f"{value:.4g}") + 0.0
