"""Starts, confirms and ends tracklets: unbroken runs of detections of one thing.

Each has a track score, the log of the odds that it is a vessel and not a chain of false detections.
It is confirmed or deleted by Wald's sequential probability ratio test (Sittler, 1964).
"""

import math
import statistics
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from bolo_ros.estimation.association.assignment import Pairs, assign
from bolo_ros.estimation.association.labels import UNLABELLED
from bolo_ros.estimation.association.tracklet_filter import Frame, TrackletFilter
from bolo_ros.model.arrays import Array, Indices, Mask

#: The chance of detection that the score assumes. A poorer detector only confirms more slowly.
_FOUND = 0.8
_MISS = math.log(1 - _FOUND)
#: Wald's thresholds. A false detection grows into a track once in 10 million, which is once in 20
#: hours at 150 a second. A new tracklet is deleted at its third miss.
_CONFIRM, _DELETE = math.log(1e7), 2.5 * _MISS
#: Glints and whitecaps last for many frames, so a tracklet must also last this long.
_LEAST_AGE_S = 1.0
#: A tracklet ends when it has not been seen for this long, or for this many frames if that is more.
_COAST_S, _COAST_FRAMES = 4.0, 3.5
#: The log of the odds that two detections with the same label are of the same thing.
SAME_LABEL = math.log(100)
#: The most tracklets at a time. Some 25 false detections a frame keep this many going.
MOST_TRACKLETS = 100
#: Stamps closer than this, which is 200 Hz, are parts of one frame, and no miss.
_SAME_FRAME_S = 0.005
#: So many of a tracklet's stamps are kept, to tell which others were seen with it.
_STAMPS = 12
#: The rate of false detections is the mean of about this many frames.
_CLUTTER_FRAMES = 100
#: The frame reaches as far as any detection has, and at least this far from its centre.
_LEAST_HALF_FRAME_RAD = 0.02


@dataclass(eq=False)
class Tracklet:
    """What is known of a tracklet besides its state."""

    #: Its detections' latest label. A cue's name never changes.
    label: int
    born_s: float
    #: The stamps of its latest detections.
    stamps_s: list[float]
    score: float = 0.0
    #: The number of its vessel once it is confirmed, and until then the rows that wait for that.
    vessel: int | None = None
    rows: list[list[float]] = field(default_factory=list)
    #: The azimuths of the rows that went on under its cue's name while it was tentative.
    passed: list[float] = field(default_factory=list)

    @property
    def seen_s(self) -> float:
        """When it was last seen."""
        return self.stamps_s[-1]

    def is_beside(self, other: "Tracklet") -> bool:
        """Tell whether both were in the same frames, more than a false detection would explain."""
        return len(set(self.stamps_s) & set(other.stamps_s)) > 1

    @property
    def is_promising(self) -> bool:
        """Whether it is tentative, and a third of the way to its confirmation."""
        return self.vessel is None and self.score >= _CONFIRM / 3

    @property
    def is_due(self) -> bool:
        """Whether it is tentative, and has earned its confirmation."""
        lasted = abs(self.seen_s - self.born_s) >= _LEAST_AGE_S
        return self.vessel is None and self.score >= _CONFIRM and lasted


class Tracker:
    """Takes frames in order of time. It learns the rate of false detections as it goes."""

    def __init__(self, states: TrackletFilter) -> None:
        self.states, self.tracklets = states, list[Tracklet]()
        #: How many unnamed detections found no room for a tracklet, and how many missed the sea.
        self.flooded = self.unplaced = 0
        self._t_s: float | None = None
        self._gaps_s: list[float] = []
        self._frames, self._false_per_frame = 1, 1.0
        self._half_frame_rad = [_LEAST_HALF_FRAME_RAD] * 2

    def step(self, frame: Frame) -> list[Tracklet | None]:
        """Return the tracklet that each of a frame's detections continues or starts."""
        is_new_frame = self._advance(frame.t_s)
        extent_rad = np.abs(frame.angles_rad).max(axis=0)
        self._half_frame_rad = np.maximum(self._half_frame_rad, extent_rad).tolist()
        owners = np.full(len(frame.labels), -1)
        if self.tracklets:
            pairs = self._assign(frame)
            owners[pairs.columns] = pairs.rows
            for tracklet in self.tracklets:
                tracklet.score += _MISS * is_new_frame
            for row, column, score in zip(*(each.tolist() for each in pairs), strict=True):
                self._hit(self.tracklets[row], frame.t_s, int(frame.labels[column]), score)
        left = np.flatnonzero(owners < 0)
        self._frames = min(self._frames + 1, _CLUTTER_FRAMES)
        self._false_per_frame += (len(left) - self._false_per_frame) / self._frames
        if len(left):
            first, born = len(self.tracklets), self._start(frame, left)
            owners[born] = first + np.arange(len(born))
        if len(taken := np.flatnonzero(owners >= 0)):
            confirmed = self._confirmed[owners[taken]]
            for own, sure in ((taken[confirmed], True), (taken[~confirmed], False)):
                if len(own):
                    self.states.update(
                        self.states.expect(frame), owners[own], frame.angles_rad[own], sure
                    )
        return [self.tracklets[index] if index >= 0 else None for index in owners.tolist()]

    @property
    def _confirmed(self) -> Mask:
        return np.array([each.vessel is not None for each in self.tracklets], bool)

    @property
    def _false_per_sr(self) -> float:
        frame_sr = 4 * math.prod(self._half_frame_rad)
        return max(self._false_per_frame, 1 / _CLUTTER_FRAMES) / frame_sr

    def false_per_m2(self, point_m: Array, camera_m: Array) -> float:
        """Return how many of a frame's false detections fall on a square metre of the sea."""
        height_m = abs(camera_m[2] - self.states.height_m)
        range_m = math.hypot(*(point_m - camera_m[:2]), height_m)
        return float(self._false_per_sr * height_m / range_m**3)

    def state_of(self, tracklet: Tracklet) -> tuple[Array, Array]:
        """Return a tracklet's x, y, vx and vy, and their covariance."""
        return self.states.state_of(self.tracklets.index(tracklet))

    def end(self, ended: list[bool]) -> None:
        """Delete the tracklets that are marked."""
        if any(ended):
            self.states.keep(~np.array(ended))
            self.tracklets = [t for t, gone in zip(self.tracklets, ended, strict=True) if not gone]

    def save(self) -> dict[str, Any]:
        """Return the state as data that JSON holds exactly."""
        return {
            "tracklets": [asdict(tracklet) for tracklet in self.tracklets],
            "mean": self.states.mean.tolist(),
            "covariance": self.states.covariance.tolist(),
            "time": [self._t_s, self._gaps_s],
            "clutter": [self._frames, self._false_per_frame, self._half_frame_rad],
            "left_out": [self.flooded, self.unplaced],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that `save` gave. With other pose errors, tracklets start afresh."""
        self._t_s, self._gaps_s = saved["time"]
        self._frames, self._false_per_frame, self._half_frame_rad = saved["clutter"]
        self.flooded, self.unplaced = saved["left_out"]
        size = len(saved["mean"])
        if size == len(self.states.mean) + 4 * len(saved["tracklets"]):
            self.tracklets = [Tracklet(**each) for each in saved["tracklets"]]
            self.states.mean = np.array(saved["mean"], float)
            self.states.covariance = np.array(saved["covariance"], float).reshape(size, size)

    def _advance(self, t_s: float) -> bool:
        """Predict to a time, and end the tracklets that are stale or failing."""
        gap_s, self._t_s = 0.0 if self._t_s is None else t_s - self._t_s, t_s
        if is_new_frame := gap_s > _SAME_FRAME_S:
            self._gaps_s = [*self._gaps_s[-8:], gap_s]
        coast_s = max(_COAST_S, _COAST_FRAMES * statistics.median_low(self._gaps_s or [0.0]))
        self.end(
            [
                abs(t_s - each.seen_s) > coast_s or (each.vessel is None and each.score < _DELETE)
                for each in self.tracklets
            ]
        )
        self.states.predict(gap_s)
        return is_new_frame

    def _assign(self, frame: Frame) -> Pairs:
        """Score each pair against its tracklet being missed and its detection being false."""
        expected = self.states.expect(frame)
        return assign(
            expected.innovations_rad(frame.angles_rad),
            self.states.innovation_covariance(expected.jacobian),
            math.log(_FOUND / self._false_per_sr) - _MISS + self._label_odds(frame.labels),
            self._confirmed,
        )

    def _label_odds(self, labels: Indices) -> Array:
        """Return what the labels say of each pair.

        A cue's name continues only a tracklet of that name, so a swap of names starts new ones.
        """
        own = np.array([tracklet.label for tracklet in self.tracklets])[:, None]
        same = (own == labels) & (labels != UNLABELLED)
        return np.where(same, SAME_LABEL, np.where(labels >= 0, -np.inf, 0.0))

    @staticmethod
    def _hit(tracklet: Tracklet, t_s: float, label: int, score: float) -> None:
        tracklet.stamps_s = [*tracklet.stamps_s[1 - _STAMPS :], t_s]
        tracklet.score += score
        if tracklet.label < 0 and label != UNLABELLED:
            tracklet.label = label

    def _start(self, frame: Frame, detections: Indices) -> Indices:
        """Start a tracklet for each of these detections that can have one, and return those."""
        points_m = self.states.points_on_sea_m(frame, detections)
        placed = np.flatnonzero(np.isfinite(points_m[:, 0]))
        born = placed[: MOST_TRACKLETS - len(self.tracklets)]
        self.unplaced += len(detections) - len(placed)
        self.flooded += int(np.sum(frame.labels[detections[placed[len(born) :]]] < 0))
        self.states.add(points_m[born], frame.camera_m)
        labels = frame.labels[detections[born]].tolist()
        self.tracklets += [Tracklet(label, frame.t_s, [frame.t_s]) for label in labels]
        return detections[born]
