"""A local filter, fed from the topics of a vehicle."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from bolo_ros.estimation.intake.corrections import Corrections
from bolo_ros.estimation.intake.pairing import Pairing
from bolo_ros.estimation.intake.start import StartFinder
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario

_NONE = Corrections()


class Intake(Pairing):
    """Gives a local filter each bearing, once it is paired with its pose."""

    def __init__(
        self,
        local_filter: LocalFilter,
        mount_rad: tuple[float, float] | None,
        corrections: Corrections = _NONE,
    ) -> None:
        self._filter, self._corrections = local_filter, corrections
        self._start = StartFinder(local_filter.settings.max_pose_gap_s)
        super().__init__(
            local_filter.labels,
            local_filter.settings,
            mount_rad,
            corrections,
            lambda raw: local_filter.add(corrections.apply(raw)),
        )

    @classmethod
    def for_uav(
        cls,
        scenario: Scenario,
        uav_name: str,
        settings: FilterSettings | None = None,
        mission_id: str = "",
        start_s: float = 0.0,
    ) -> "Intake":
        """Return the intake, and with it the filter, of a scenario's UAV."""
        mount_rad = scenario.camera_of(scenario.uav(uav_name)).mount_rad
        return cls(
            LocalFilter.for_uav(scenario, uav_name, settings, mission_id, start_s), mount_rad
        )

    @property
    def filter(self) -> LocalFilter:
        """The filter, with every bearing paired so far."""
        self.hand_over()
        return self._filter

    @property
    def counts(self) -> Counter[str]:
        """The filter's counts, and those of the bearings that never reached it."""
        return self.filter.counts + super().counts

    def take_notices(self) -> list[str]:
        """Return what the user should be warned of, association's sentences included."""
        return super().take_notices() + self._filter.association.take_notices()

    def add_pose(
        self, t_s: float, position_m: Sequence[float], quaternion: Sequence[float]
    ) -> list[float]:
        """Take the body's position and attitude. Its position at time 0 is the filter's start."""
        start_m = self._start.add(t_s - self._corrections.clock_offset_s, position_m)
        if start_m is not None:
            self.filter.start_at(self._corrections.position_m(start_m).tolist())
        return super().add_pose(t_s, position_m, quaternion)

    def save(self) -> dict[str, Any]:
        """Return the state, the filter's included, as data that JSON holds exactly."""
        return {"filter": self.filter.save(), **super().save()}

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that this UAV's intake saved in this mission."""
        self._filter.restore(saved.get("filter", {}))
        super().restore(saved)
        self._start.done = any(t_s >= 0 for t_s, *_ in saved["poses"])
