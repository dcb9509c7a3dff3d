"""Estimating again from a recording, on the filter and fusion that the nodes run."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.bearings import Bearings
from bolo_ros.estimation.fusion.fusion import FusedEstimate, Fusion
from bolo_ros.estimation.intake.corrections import RawBearings
from bolo_ros.estimation.intake.stream import SAME_S
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.estimation.tracks import SmoothedTrack, smoothed_tracks
from bolo_ros.logs.bearing_log import RATE_COLUMNS
from bolo_ros.logs.opening import choose_settings, open_recording
from bolo_ros.logs.recording import Progress, Recording
from bolo_ros.model.arrays import Indices
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import quoted
from bolo_ros.scenario.filter_settings import FilterSettings
from bolo_ros.scenario.presets import PRESETS

__all__ = [
    "Replay",
    "choose_settings",
    "open_recording",
    "paired_bearings",
    "raw_bearings",
    "replay",
]

#: A frame was exposed by a given time if its stamp is no later than so many sigmas of the delay.
_DELAY_SIGMAS = 4
_MOST_NAMES_TOLD = 20
#: What is counted besides bearings.
NOT_BEARINGS = ("bad_pose", "clock_resets")


class Replay(NamedTuple):
    """The fused estimate, at a time that counts from the recording's `zero_s`."""

    estimate: FusedEstimate
    #: Each UAV's bearings, counted by what became of them before the filter weighed them.
    counts_by_uav: dict[str, Counter[str]]
    #: The filters of the UAVs that are fused.
    filters: dict[str, LocalFilter]
    #: Each object's smoothed track, on the recording's own clock, if that was asked for.
    tracks: dict[str, SmoothedTrack]
    #: By UAV, which of the estimate's objects each of its filter's is.
    vessels: dict[str, Indices]

    @property
    def counts(self) -> Counter[str]:
        """The counts of all the UAVs together."""
        return sum(self.counts_by_uav.values(), Counter[str]())


def replay(
    recording: Recording,
    settings: Mapping[str, FilterSettings],
    progress: Progress = lambda _: None,
    at_s: float | None = None,
    with_tracks: bool = False,
) -> Replay:
    """Run each UAV's filter over its bearings, and fuse their reports.

    With `at_s`, on the recording's own clock, the estimate is for that time, from the frames that
    were exposed by then.
    """
    until_s = math.inf if at_s is None else at_s - recording.zero_s
    feeds = {uav: _Feed(recording, uav, settings[uav], until_s) for uav in recording.uavs}
    for feed in feeds.values() if with_tracks else ():
        feed.filter.keep_track()
    fed = recording.feed(lambda uav, raw: feeds[uav].add(raw), settings, progress, as_flown=True)
    counts = {uav: feeds[uav].counts + left_out for uav, left_out in fed.left_out.items()}
    _require_bearings(recording, counts)
    end_s = max(feed.last_s for feed in feeds.values())
    fleet = [uav.name for uav in recording.scenario.uavs] if recording.scenario else recording.uavs
    fusion = Fusion(recording.priors, fleet)
    if any(own.kind == "ekf" for own in settings.values()) and any(
        prior.velocity_sigma_mps for prior in recording.priors
    ):
        recording.warn("the paper's EKF estimates no velocity, so its ellipses are too small here")
    if absent := [uav for uav in fleet if uav not in recording.uavs]:
        recording.warn(f"has no bearings of {', '.join(absent)}, which the scenario lists")
    for uav, report_s in fed.report_times_s.items():
        feeds[uav].warn(counts[uav])
        if at_s is not None:
            report_s = min(report_s, max(until_s, end_s))
        report = feeds[uav].filter.report(end_s if report_s == math.inf else report_s)
        if not (verdict := fusion.add(report)).acknowledged:
            recording.warn(f"fusion refused {uav}: {verdict.value}")
    fused = fusion.estimate(None if at_s is None else until_s)
    for label, name in list(recording.labels.names.items())[:_MOST_NAMES_TOLD]:
        if not any(feed.filter.association.has_used(label) for feed in feeds.values()):
            recording.warn(
                f"{quoted(name)} has too few bearings that agree for a track; give a prior"
            )
    for uav in fused.empty:
        if read := counts[uav]["accepted"]:
            recording.warn(f"{uav} gave nothing: all its {read:,} bearings were rejected")
    filters = {uav: feeds[uav].filter for uav in fusion.reported}
    tracks = smoothed_tracks(fusion, filters.values()) if with_tracks else {}
    tracks = {name: own._replace(t_s=own.t_s + recording.zero_s) for name, own in tracks.items()}
    indices = fusion.fleet_states(fused.t_s).indices
    return Replay(fused, counts, filters, tracks, dict(zip(fusion.reported, indices, strict=True)))


def raw_bearings(
    recording: Recording, progress: Progress = lambda _: None
) -> dict[str, RawBearings]:
    """Return every sound bearing of a cued vessel as it was recorded, for each UAV that has any."""
    batches: dict[str, list[RawBearings]] = {uav: [] for uav in recording.uavs}
    settings = {uav: recording.settings_of(uav) for uav in recording.uavs}
    fed = recording.feed(
        lambda uav, raw: batches[uav].append(raw), settings, progress, as_flown=False
    )
    joined = {uav: RawBearings.joined(own) for uav, own in batches.items() if own}
    cued = {uav: _of_cued_vessels(recording, uav, own) for uav, own in joined.items()}
    raw = {uav: own for uav, own in cued.items() if len(own.t_s)}
    accepted = {
        uav: Counter(accepted=len(own.t_s), unassociated=len(joined[uav].t_s) - len(own.t_s))
        for uav, own in cued.items()
    }
    counts = {uav: accepted.get(uav, Counter()) + own for uav, own in fed.left_out.items()}
    _require_bearings(recording, counts)
    for uav, own in counts.items():
        _warn_of_losses(recording, uav, own)
    return raw


def _of_cued_vessels(recording: Recording, uav: str, raw: RawBearings) -> RawBearings:
    """Return the bearings that have a cue's name, or that association gives one."""
    if (raw.objects >= 0).all():
        return raw
    settings = recording.settings_of(uav)
    if not (recording.scenario or settings.sigma_mrad):
        settings = PRESETS["gps_drone"]
    local = recording.new_filter(uav, settings.model_copy(update={"window": len(raw.t_s) + 1}))
    local.add(bearings := recording.corrections[uav].apply(raw))
    kept = Bearings.of_table(local.contents().table)
    vessels = dict(zip(zip(kept.t_s, kept.azimuth_rad, strict=True), kept.objects, strict=True))
    keys = zip(bearings.t_s, bearings.azimuth_rad, strict=True)
    objects = np.array([vessels.get(key, -1) for key in keys])
    return raw._replace(objects=objects).at((objects >= 0) & (objects < len(recording.priors)))


def paired_bearings(
    recording: Recording, progress: Progress = lambda _: None
) -> dict[str, Bearings]:
    """Return those bearings, corrected as the user asked."""
    raw = raw_bearings(recording, progress)
    return {uav: recording.corrections[uav].apply(own) for uav, own in raw.items()}


def describe_counts(counts: Mapping[str, int]) -> str:
    """Return counts by reason as words."""
    return ", ".join(f"{count:,} {why.replace('_', ' ')}" for why, count in counts.items())


class _Feed:
    """One UAV's filter, and what it has been given."""

    def __init__(
        self, recording: Recording, uav: str, settings: FilterSettings, until_s: float
    ) -> None:
        self._recording, self._uav = recording, uav
        self.filter, self.last_s = recording.new_filter(uav, settings), -math.inf
        self.filter.labels = recording.labels
        scenario, sigma_s = recording.scenario, settings.delay_sigma_s
        if sigma_s is None:
            sigma_s = scenario.navigation_of(scenario.uav(uav)).delay_sigma_s if scenario else 0.0
        self._until_s = until_s + max(settings.delay_s, 0) + _DELAY_SIGMAS * sigma_s + SAME_S
        self._delayed = settings.kind != "ekf" and bool(sigma_s or settings.delay_s)
        self._later = self._without_rates = 0

    @property
    def counts(self) -> Counter[str]:
        return self.filter.counts + Counter(after_the_time=self._later)

    def add(self, raw: RawBearings) -> None:
        corrections = self._recording.corrections[self._uav]
        bearings = corrections.apply(raw)
        early = bearings.t_s <= self._until_s
        if self._delayed or np.any(raw.time_offset_s != corrections.time_offset_s):
            self._without_rates += int((early & ~raw.has_rates).sum())
        if not early.all():
            self._later, bearings = self._later + int((~early).sum()), bearings.at(early)
        self.last_s = float(bearings.t_s.max(initial=self.last_s))
        self.filter.add(bearings)

    def warn(self, counts: Counter[str]) -> None:
        _warn_of_losses(self._recording, self._uav, counts)
        for notice in self.filter.association.take_notices():
            self._recording.warn(f"{self._uav}: {notice}")
        advice = f"add the columns {','.join(RATE_COLUMNS)} to a bearing log"
        if self._without_rates:
            self._recording.warn(
                f"{self._uav}: a delay is stated, but {self._without_rates:,} bearings have no "
                "rates, and no other pose within max_pose_gap_s to derive them from, so the "
                f"camera's turn during the delay is ignored; {advice}"
            )
        elif self._delayed and self._uav in self._recording.rough_rates:
            self._recording.warn(
                f"{self._uav}: the rates that its delay needs are derived from poses that lie far "
                f"apart, which misses quick turns and may raise doubts; {advice}"
            )


def _bearings_lost(counts: Counter[str]) -> dict[str, int]:
    """Return the counts of the bearings that were meant to be used, and could not be."""
    meant = (*NOT_BEARINGS, "accepted", "unassociated", "after_report", "after_the_time")
    return {why: count for why, count in counts.items() if why not in meant}


def _warn_of_losses(recording: Recording, uav: str, counts: Counter[str]) -> None:
    lost = _bearings_lost(counts)
    if not counts["accepted"]:
        reasons = describe_counts(counts) or "it has none"
        recording.warn(f"{uav} gave no bearing that can be used ({reasons})")
    elif sum(lost.values()) > counts["accepted"] / 10:
        recording.warn(f"{uav}: left out bearings ({describe_counts(lost)})")


def _require_bearings(recording: Recording, counts: Mapping[str, Counter[str]]) -> None:
    if not (total := sum(counts.values(), Counter[str]()))["accepted"]:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in total.items())
        lines = f"{recording.path}: has no bearings that can be used ({reasons or 'none at all'})"
        if total["after_the_time"]:
            lines += f"; --at is on the log's own clock, where time 0 is {recording.zero_s:.3f} s"
        raise InputError("\n".join([lines, *recording.warnings]))
