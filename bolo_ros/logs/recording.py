"""What replay and tuning need of recorded bearings, whether they are in a table or in a bag."""

import itertools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from bolo_ros.estimation.association.labels import Labels
from bolo_ros.estimation.intake.corrections import (
    DRONE_FIELDS,
    GIMBAL_FIELDS,
    PRIOR_FIELDS,
    Corrections,
    FleetCorrections,
    RawBearings,
)
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.noise import noise_of_log
from bolo_ros.model.errors import InputError
from bolo_ros.model.geodesy import Origin
from bolo_ros.model.text import fold_name, nearest, quoted
from bolo_ros.model.vessel_motion import Prior
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.scenario import Scenario

#: Is told the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]
#: Is given a UAV's name and a batch of its bearings.
Sink = Callable[[str, RawBearings], None]

#: Stamps that begin later than this do not count from a mission's start.
_LATEST_START_S = 3600.0


class Fed(NamedTuple):
    """What reading a recording leaves besides its bearings."""

    #: When each UAV that counts made its report, or infinity for the end of the recording.
    report_times_s: dict[str, float]
    #: How many of each UAV's bearings were left out, by reason.
    left_out: dict[str, Counter[str]]


class Recording(ABC):
    """Bearings that are checked and ready to be read. Use it in a `with` block.

    The bearings' stamps count from `zero_s` on the recording's own clock, where the cues hold.
    """

    path: Path
    priors: tuple[Prior, ...]
    #: The codes of what the bearings' `object` says.
    labels: Labels
    uavs: tuple[str, ...]
    #: What the user asked to have undone, for each UAV.
    corrections: dict[str, Corrections]
    #: What the user should know of the file. Feeding may add to it.
    warnings: list[str]
    #: The mission, if it is known. Without it a filter's settings need `sigma_mrad`.
    scenario: Scenario | None = None
    origin: Origin | None = None
    zero_s = 0.0
    #: Whether it is a drone log, and whether its poses are in latitude and longitude.
    has_pixels = is_geodetic = False
    #: The UAVs whose gimbals' angles are recorded apart from their poses.
    gimballed: tuple[str, ...] = ()
    #: Once it is fed: the UAVs whose rates come from poses too far apart to follow a roll.
    rough_rates: frozenset[str] = frozenset()

    def settings_of(self, uav: str) -> FilterSettings:
        """Return the settings that a UAV's filter ran with, as far as they are recorded."""
        return self.scenario.filter if self.scenario else FilterSettings()

    def new_filter(
        self,
        uav: str,
        settings: FilterSettings,
        priors: Sequence[Prior] | None = None,
        corrections: Corrections | None = None,
    ) -> LocalFilter:
        """Return a UAV's filter with no bearings yet, as its estimator node would make it.

        `priors` and `corrections` replace the recording's own.
        """
        priors = priors or self.priors
        if self.scenario:
            return LocalFilter.for_uav(self.scenario, uav, settings, "", 0.0, priors)
        # The cues of vessels that move hold at one time for the whole fleet.
        start_s = 0.0 if any(prior.moves for prior in priors) else None
        noise, size = noise_of_log(settings), len(self.uavs)
        return LocalFilter(priors, uav, settings, noise, start_s=start_s, fleet_size=size)

    @abstractmethod
    def feed(
        self,
        sink: Sink,
        settings: Mapping[str, FilterSettings],
        progress: Progress,
        *,
        as_flown: bool,
    ) -> Fed:
        """Give the sink each UAV's bearings, before their corrections.

        With `as_flown`, a mission's UAVs report when they did, and only those that were heard.
        """

    def warn(self, warning: str) -> None:
        """Add a warning about the file, unless it is there already."""
        if (sentence := f"{self.path}: {warning}") not in self.warnings:
            self.warnings.append(sentence)

    @abstractmethod
    def close(self) -> None:
        """Remove the scratch files."""

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take_priors(self, given: Sequence[Prior] | None, asked: FleetCorrections) -> None:
        """Take a table's priors, or else the scenario's, which also fills in how they move."""
        cued = {fold_name(p.name): p for p in (self.scenario.priors if self.scenario else ())}
        priors = []
        for prior in given or cued.values():
            cue = cued.get(fold_name(prior.name), prior)
            course = prior if prior.moves else cue
            priors.append(
                prior._replace(
                    name=cue.name,
                    process_noise_m2ps=cue.process_noise_m2ps,
                    velocity_mps=course.velocity_mps,
                    velocity_sigma_mps=course.velocity_sigma_mps,
                    motion=course.motion,
                )
            )
        self.priors, self.labels = asked.priors(priors), Labels([p.name for p in priors])
        for field in PRIOR_FIELDS:
            if (names := getattr(asked, field)) and not priors:
                raise InputError(f"--{field.replace('_', '-')}: applies to priors; give --priors")
            self.require_known("object", names, self.labels.cues)

    def _take_corrections(self, asked: FleetCorrections) -> None:
        """Give each UAV its corrections, and refuse those that would have no effect."""
        self.require_known("UAV", asked.by_uav, self.uavs)
        plain = {field: Corrections._field_defaults[field] for field in GIMBAL_FIELDS}
        self.corrections = {uav: asked.of(uav) for uav in self.uavs}
        for own, field in itertools.product(self.corrections.values(), DRONE_FIELDS):
            if not self.has_pixels and getattr(own, field) != Corrections._field_defaults[field]:
                raise InputError(f"{self.path}: --{field.replace('_', '-')} is for a drone log")
        for uav in (uav for uav in self.uavs if uav not in self.gimballed):
            own, spared = self.corrections[uav], asked.common if self.gimballed else Corrections()
            for field in GIMBAL_FIELDS:
                if getattr(own, field) != getattr(spared, field):
                    option = "--" + field.replace("_", "-")
                    raise InputError(f"{self.path}: has no gimbal's angles of {uav} for {option}")
            self.corrections[uav] = own._replace(**plain)

    def _take_zero(self, first_s: float) -> None:
        """Choose time 0, given the first stamp."""
        if self.scenario is None:
            self.zero_s = first_s
        elif abs(first_s) > _LATEST_START_S:
            self.zero_s = first_s
            if any(prior.moves for prior in self.priors):
                self.warn(f"its first stamp, {first_s:.3f} s, is taken as the scenario's time 0")

    def require_known(self, kind: str, names: Iterable[str], known: Sequence[str]) -> None:
        """Refuse an option that names a UAV or an object that the recording does not have."""
        folded = {"", *map(fold_name, known)}
        for name in names:
            if fold_name(name) not in folded:
                raise InputError(
                    f"{self.path}: has no {kind} {quoted(name)}, which an option names; "
                    f"did you mean {nearest(name, known)!r}?"
                )
