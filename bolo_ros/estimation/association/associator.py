"""Gives each of a detector's bearings the index of its vessel, on the way into the local filter.

A bearing with no cue's name waits until its tracklet is confirmed. One that has a cue's name goes
in at once. One such frame a second is tracked as well, and if a name has jumped to the place of
another vessel, its bearings go to that vessel. Batching the frames otherwise changes nothing.
"""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bolo_ros.estimation import bearings as column
from bolo_ros.estimation.association import naming
from bolo_ros.estimation.association.labels import UNLABELLED
from bolo_ros.estimation.association.reacquisition import Predictions
from bolo_ros.estimation.association.roster import (
    MOST_TRACKS,
    Roster,
    believed_cues,
    believed_states,
)
from bolo_ros.estimation.association.tracker import MOST_TRACKLETS, Tracker, Tracklet
from bolo_ros.estimation.association.tracklet_filter import Frame, TrackletFilter
from bolo_ros.estimation.estimate import Estimate, NavigationError
from bolo_ros.estimation.noise import Noise
from bolo_ros.estimation.smoother.window import without_known_errors
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.frames import axes_of, vector_of
from bolo_ros.model.pose_errors import CameraPose
from bolo_ros.model.vessel_motion import Prior

if TYPE_CHECKING:
    from bolo_ros.estimation.local_filter import LocalFilter

#: Frames in which every detection has a cue's name are tracked this often, less a stamp's jitter.
_CHECK_S = 0.95
#: Rows whose stamps and poses differ by no more than rounding are of one frame.
_SAME_POSE = 1e-6
#: Tracklets lie on the sea, so the names of objects further from it than this are taken as given.
_ON_SEA_M = 2.0
#: Detections this many sigmas apart are of different things.
_APART_SIGMAS = 10.0
#: A label is a class once different things have shared it in this many recent frames.
_CLASS_FRAMES, _CLASS_MEMORY = 4.0, 0.8
#: So many rays that miss the sea, before any vessel is found, suggest a wrong height or pose.
_MOST_UNPLACED = 100
#: A tracklet that waits for its confirmation keeps this many rows: four seconds at 30 Hz.
_MOST_HELD_ROWS = 120


class Associator:
    """One UAV's association."""

    def __init__(self, cues: Sequence[Prior], noise: Noise, sea_height_m: float | None) -> None:
        if sea_height_m is None:
            sea_height_m = statistics.median_low([cue.height_m for cue in cues] or [0.0])
        wander_m2ps = max((cue.process_noise_m2ps for cue in cues), default=0.0)
        self._noise, self._roster = noise, Roster(cues, sea_height_m)
        self._tracker = Tracker(TrackletFilter(noise, sea_height_m, wander_m2ps))
        on_sea = [abs(c.height_m - sea_height_m) + c.z_sigma_m <= _ON_SEA_M for c in cues]
        self._on_sea = np.array(on_sea, bool)
        self._next_check_s = -math.inf
        self._shared: dict[int, float] = {}
        self._classes: list[int] = []
        self._notices: dict[str, bool] = {}
        #: The rows that are yet to be appended, and how many have been in this call of `add`.
        self._passed: list[Array] = []
        self._appended = 0

    def add(self, table: Array, local: "LocalFilter") -> int:
        """Take rows whose objects are labels' codes. Return how many rows the filter got."""
        codes, self._appended = table[:, column.OBJECT].astype(np.intp), 0
        checked = np.append(self._on_sea & local.check_names, True)
        tracked = checked[np.maximum(codes, -1)] & ~np.isnan(table[:, column.ELEVATION])
        done = 0
        if tracked.any():
            moves = np.diff(table[:, np.r_[column.STAMP, column.CAMERA, column.ROTATION]], axis=0)
            firsts = np.flatnonzero(np.r_[True, (np.abs(moves) > _SAME_POSE).any(axis=1)])
            ends, stamps_s = np.r_[firsts[1:], len(table)], table[firsts, column.STAMP]
            least = np.minimum.reduceat(np.where(tracked, codes, len(checked)), firsts)
            frames = np.flatnonzero(least < len(checked))
            for first, end, t_s, code in zip(
                *(each[frames].tolist() for each in (firsts, ends, stamps_s, least)), strict=True
            ):
                if code < 0 or t_s >= self._next_check_s or self._classes:
                    self._pass_named(table[done:first], local)
                    self._track(table[first:end], tracked[first:end], local)
                    self._next_check_s, done = t_s + _CHECK_S, end
        self._pass_named(table[done:], local)
        self._flush(local)
        return self._appended

    def cue_fits(self, names: Sequence[str]) -> Array:
        """Return how well each of the filter's vessels fits each cue, for a report."""
        return self._roster.fits_by_name(names)

    def take_notices(self) -> list[str]:
        """Return what the user should be warned of, each sentence only once."""
        new = [sentence for sentence, told in self._notices.items() if not told]
        self._notices = dict.fromkeys(self._notices, True)
        return new

    def has_used(self, label: int) -> bool:
        """Tell whether a label is a vessel's, or has been taken for a class."""
        return label in self._shared or any(v.label == label for v in self._roster.vessels.values())

    @property
    def flooded(self) -> int:
        """How many detections found no room for a tracklet or a vessel."""
        return self._tracker.flooded

    def save(self) -> dict[str, Any]:
        """Return the state as data that JSON holds exactly."""
        return {
            "tracker": self._tracker.save(),
            "roster": self._roster.save(),
            "next_check_s": self._next_check_s if self._next_check_s > -math.inf else None,
            "shared": list(map(list, self._shared.items())),
            "classes": list(self._classes),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that `save` gave."""
        self._tracker.restore(saved["tracker"])
        self._roster.restore(saved["roster"])
        self._classes = list(saved["classes"])
        self._next_check_s = -math.inf if saved["next_check_s"] is None else saved["next_check_s"]
        self._shared = dict(saved["shared"])

    def _pass_named(self, rows: Array, local: "LocalFilter") -> None:
        """Pass on the rows that have a cue's name, to the vessel that the detector now calls so."""
        codes = rows[:, column.OBJECT].astype(np.intp)
        if (codes < 0).any():
            self._warn("bearings with no elevation need the name of a prior, and are left out")
            rows, codes = rows[codes >= 0], codes[codes >= 0]
        if len(rows):
            counts, rows = np.bincount(codes), rows.copy()
            indices = np.zeros_like(counts)
            for cue in np.flatnonzero(counts).tolist():
                name = self._roster.called_by_detector(cue, int(counts[cue])).name
                indices[cue] = local.names.index(name)
            rows[:, column.OBJECT] = indices[codes]
            self._passed.append(rows)
            for tracklet in self._tracker.tracklets:
                if tracklet.vessel is None and tracklet.label >= 0:
                    tracklet.passed += rows[codes == tracklet.label, column.AZIMUTH].tolist()
                    del tracklet.passed[:-_MOST_HELD_ROWS]

    def _track(self, rows: Array, tracked: Mask, local: "LocalFilter") -> None:
        """Take one frame."""
        rows, own = rows.copy(), np.flatnonzero(tracked)
        angles_rad = rows[own][:, [column.AZIMUTH, column.ELEVATION]]
        codes = self._without_classes(rows[own, column.OBJECT].astype(np.intp), angles_rad, local)
        rows[own, column.OBJECT] = codes
        t_s, tracker = float(rows[0, column.STAMP]), self._tracker
        (camera_m,), (map_R_camera,) = without_known_errors(self._noise, rows[:1])
        rates = (vector_of(rows[0, each]) for each in (column.VELOCITY, column.ANGULAR_VELOCITY))
        pose = CameraPose(0.0, (0.0, 0.0, 0.0), axes_of(map_R_camera), *rates)
        owners = tracker.step(Frame(t_s, camera_m, pose, codes, angles_rad))
        self._pass_named(rows[~tracked | (rows[:, column.OBJECT] >= 0)], local)
        for row, tracklet in zip(rows[own].tolist(), owners, strict=True):
            if tracklet and row[column.OBJECT] < 0:
                tracklet.rows = [*tracklet.rows[1 - _MOST_HELD_ROWS :], row]
        for tracklet in filter(None, owners):
            if tracklet.is_due:
                self._confirm(tracklet, local)
            self._release(tracklet, tracklet.vessel, local)
        if waiting := [each for each in owners if each and each.rows]:
            self._reacquire(waiting, camera_m, local)
        self._watch_motions(owners, local)
        if not self._roster.vessels and tracker.unplaced > _MOST_UNPLACED:
            self._warn("many detections point above the sea, and start no track")
        if tracker.flooded:
            self._warn(
                f"a flood of detections: at most {MOST_TRACKLETS} things and {MOST_TRACKS} vessels "
                "with no prior are tracked at a time, so a new vessel may be missed"
            )

    def _without_classes(self, codes: Indices, angles_rad: Array, local: "LocalFilter") -> Indices:
        """Drop each label that different things have in this frame, or have often had."""
        counts, apart_rad = Counter(codes.tolist()), _APART_SIGMAS * self._noise.azimuth_sigma_rad
        dropped = list(self._classes)
        for code in sorted(counts.keys() - {UNLABELLED, *self._classes}):
            if counts[code] > 1 and np.ptp(angles_rad[codes == code], axis=0).max() > apart_rad:
                dropped.append(code)
                self._shared[code] = self._shared.get(code, 0.0) + 1
                if self._shared[code] >= _CLASS_FRAMES:
                    self._take_as_class(code, local)
            elif code in self._shared:
                self._shared[code] *= _CLASS_MEMORY
        return np.where(np.isin(codes, dropped), UNLABELLED, codes) if dropped else codes

    def _take_as_class(self, code: int, local: "LocalFilter") -> None:
        self._classes.append(code)
        for tracklet in self._tracker.tracklets:
            tracklet.label = UNLABELLED if tracklet.label == code else tracklet.label
        if code >= 0:
            self._flush(local)
            self._roster.disown(code)
            self._rename(local)

    def _confirm(self, tracklet: Tracklet, local: "LocalFilter") -> None:
        """Find a tracklet its vessel, and name all the vessels afresh."""
        roster, tracker, t_s = self._roster, self._tracker, tracklet.seen_s
        self._flush(local)
        (state, covariance), start = tracker.state_of(tracklet), local.contents().start
        number = plain = roster.plainly_named(tracklet.label, state[:2])
        cues, navigation = slice(tracklet.label, tracklet.label + 1), NavigationError()
        if plain is None:
            estimate = local.estimate(t_s)
            cues, navigation = slice(None), estimate.navigation
            together = [
                tracklet,
                *(
                    t
                    for t in tracker.tracklets
                    if t.is_promising and t != tracklet and t.is_beside(tracklet)
                ),
            ]
            odds = np.array([self._odds(each, estimate) for each in together])
            number = roster.recognize([each.label for each in together], odds)
        heading_rad, fits = local.heading_sigma_rad(t_s), np.zeros(len(roster.cues))
        cued, spreads = believed_cues(roster.cues[cues], t_s, start, navigation, heading_rad)
        fits[cues] = naming.cue_fits(state, cued, spreads + covariance)
        if number is None and not fits.any() and not self._make_room():
            tracker.flooded, tracklet.score = tracker.flooded + 1, 0.0
            return
        tracker.end([number is not None and each.vessel == number for each in tracker.tracklets])
        age_s = max(t_s - tracklet.born_s, 0.0)
        born_m = state[:2] - age_s * state[2:] - navigation.shift_m[:2]
        before = roster.called_by_detector(tracklet.label, 0) if tracklet.passed else None
        vessel = roster.confirm(tracklet, number, fits, [t_s - age_s - start.t_s, *born_m.tolist()])
        if plain is None:
            self._rename(local)
        if before and before.name != vessel.name:
            old, new = (local.names.index(each.name) for each in (before, vessel))
            local.reassign(old, new, tracklet.born_s, tracklet.passed)
        tracklet.passed = []

    def _make_room(self) -> bool:
        """Tell whether there is room for a vessel with no cue, forgetting another if need be."""
        if len(self._roster.tracks) < MOST_TRACKS:
            return True
        if (
            stalest := self._roster.stalest({t.vessel for t in self._tracker.tracklets})
        ) is not None:
            del self._roster.vessels[stalest]
            self._warn(
                f"more than {MOST_TRACKS} vessels have no prior, so those that have been out of "
                "sight the longest are forgotten"
            )
        return stalest is not None

    def _odds(self, tracklet: Tracklet, estimate: Estimate) -> Array:
        """Return the log odds that a tracklet is each vessel, but for those seen beside it."""
        tracklets, vessels = self._tracker.tracklets, self._roster.vessels
        state, covariance = self._tracker.state_of(tracklet)
        rows = [estimate.names.index(vessel.name) for vessel in vessels.values()]
        others, spreads = believed_states(estimate)[rows], estimate.from_uav[rows] + covariance
        beside = {each.vessel for each in tracklets if each.is_beside(tracklet)}
        apart = [number in beside for number in vessels]
        return np.where(apart, -np.inf, naming.same_vessel_odds(state, others, spreads))

    def _rename(self, local: "LocalFilter") -> None:
        names = {
            code: name for code, name in local.labels.names.items() if code not in self._shared
        }
        renamed = self._roster.rename(names)
        priors = [*self._roster.cues, *self._roster.tracks]
        if renamed or tuple(priors) != local.priors:
            local.follow(priors, renamed)

    def _watch_motions(self, seen: Sequence[Tracklet | None], local: "LocalFilter") -> None:
        """Give the filter the kind of motion that each vessel with no cue has shown."""
        tracker, cued, changed = self._tracker, {cue.name for cue in self._roster.cues}, False
        tracklets = {each.vessel: each for each in tracker.tracklets}
        for number, vessel in self._roster.vessels.items():
            was_adrift = bool(vessel.adrift)
            if vessel.name in cued or not (tracklet := tracklets.get(number)):
                vessel.lose()
            elif tracklet in seen:
                vessel.watch(tracklet.seen_s, *tracker.state_of(tracklet))
            changed |= was_adrift != bool(vessel.adrift)
        if changed:
            self._flush(local)
            self._rename(local)

    def _reacquire(self, waiting: list[Tracklet], camera_m: Array, local: "LocalFilter") -> None:
        """Pass on the rows of each tentative tracklet that is surely of a vessel that was lost."""
        tracker, tracked = self._tracker, {each.vessel for each in self._tracker.tracklets}
        lost = {
            n: each for n, each in self._roster.vessels.items() if each.first and n not in tracked
        }
        if not lost:
            return
        self._flush(local)
        predictions = Predictions(
            lost, waiting[0].seen_s, local.estimate, tracker.states.wander_m2ps
        )
        for tracklet in waiting:
            state, covariance = tracker.state_of(tracklet)
            false_per_m2 = tracker.false_per_m2(state[:2], camera_m)
            number = predictions.vessel_at(state, covariance, tracklet.score, false_per_m2)
            self._release(tracklet, number, local)

    def _release(self, tracklet: Tracklet, number: int | None, local: "LocalFilter") -> None:
        """Pass on a tracklet's rows to a vessel."""
        if number is None or not (vessel := self._roster.vessels.get(number)):
            return
        vessel.seen_s = tracklet.seen_s
        if tracklet.label >= 0 and tracklet in self._tracker.tracklets:
            vessel.seen_m = self._tracker.state_of(tracklet)[0][:2].tolist()
        if tracklet.rows:
            rows, tracklet.rows = np.array(tracklet.rows), []
            rows[:, column.OBJECT] = local.names.index(vessel.name)
            self._passed.append(rows)

    def _flush(self, local: "LocalFilter") -> None:
        if self._passed:
            rows, self._passed = np.concatenate(self._passed), []
            self._appended += len(rows)
            local.append(rows)

    def _warn(self, sentence: str) -> None:
        self._notices.setdefault(sentence, False)
