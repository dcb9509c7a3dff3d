"""What replay and tuning need of recorded bearings, whether they are in a table or in a bag."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario

#: Is told the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]


class Recording(ABC):
    """Bearings that are checked and ready to be fed to filters. Use it in a `with` block."""

    path: Path
    priors: tuple[Prior, ...]
    uavs: tuple[str, ...]
    #: What the user should know of the file. Feeding may add to it.
    warnings: list[str]
    #: The mission, if it is known. Without it a filter's settings need `sigma_mrad`.
    scenario: Scenario | None = None

    def settings_of(self, uav: str) -> FilterSettings:
        """Return the settings that a UAV's filter ran with, as far as they are recorded."""
        return FilterSettings()

    def new_filter(self, uav: str, settings: FilterSettings) -> LocalFilter:
        """Return a UAV's filter, with no bearings yet."""
        return LocalFilter.for_log(self.priors, uav, settings, len(self.uavs))

    @abstractmethod
    def feed(
        self, filters: Mapping[str, LocalFilter], progress: Progress, *, as_flown: bool
    ) -> tuple[dict[str, float], Counter[str]]:
        """Give each UAV's bearings to its filter.

        Return the stamp of each report to fuse, and the bearings' counts by what became of them.
        With `as_flown`, a mission's UAVs report when they did, and only those that were heard.
        """

    @abstractmethod
    def close(self) -> None:
        """Remove the scratch files."""

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
