"""The vessels that one UAV has seen, and what each is called.

A vessel outlives its tracklets: one that is confirmed continues the vessel that it fits, or else
is a new one. Cues then name the vessels that the detector has not named.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bolo_ros.estimation.association import naming
from bolo_ros.estimation.association.assignment import best_pairs
from bolo_ros.estimation.association.labels import UNLABELLED
from bolo_ros.estimation.association.tracker import SAME_LABEL, Tracklet
from bolo_ros.estimation.estimate import Estimate, NavigationError
from bolo_ros.estimation.filter_model import Start
from bolo_ros.model.arrays import Array
from bolo_ros.model.pose_errors import Heading
from bolo_ros.model.vessel_motion import Prior

#: The most vessels with no cue that are kept. The smoother's time grows with their cube.
MOST_TRACKS = 20
#: Such a vessel counts as adrift once it has kept below this speed for this long. Wave buoys make
#: up to 0.8 m/s, and a boat with steerage way makes more than two knots.
_DRIFT_MPS, _DRIFT_S = 1.1, 20.0


@dataclass
class SeenVessel:
    """A vessel that has bearings."""

    #: Empty until `Roster.rename` has named it.
    name: str
    #: How well it fitted each cue when it was first confirmed, as `naming.cue_fits` gives it.
    fits: list[float]
    #: How many of its bearings carried each cue's name.
    votes: list[int]
    #: The cue whose name the detector first gave it, if any.
    detector_cue: int | None = None
    label: int = UNLABELLED
    #: When, since the start, and where its first tracklet began, if it has had one.
    first: list[float] | None = None
    #: When it was last seen, and where the last tracklet that had a cue's name was.
    seen_s: float = 0.0
    seen_m: list[float] | None = None
    #: Its latest estimate while out of sight: the time, the intensity, the state, its covariance.
    prediction: list[float] | None = None
    #: Whether it drifts, or None if that is not known, and the time and place since which it may.
    adrift: bool | None = None
    mark: list[float] | None = None

    def watch(self, t_s: float, state: Array, covariance: Array) -> None:
        """Judge by its tracklet whether it drifts. One that has ever moved faster does not."""
        if self.mark and self.adrift is not False:
            span_s, moved_m = t_s - self.mark[0], math.dist(state[:2], self.mark[1:])
            sigma_m = math.sqrt(covariance[0, 0] + covariance[1, 1])
            if moved_m - 3 * sigma_m > _DRIFT_MPS * span_s:
                self.adrift = False
            elif span_s >= _DRIFT_S and moved_m + sigma_m < _DRIFT_MPS * span_s:
                self.adrift, self.mark = True, None
        self.mark = self.mark or [t_s, *state[:2].tolist()]

    def lose(self) -> None:
        """Note that it is out of sight, where it may get under way."""
        self.adrift, self.mark = False if self.adrift is False else None, None


class Roster:
    """Vessels by a number that never changes. The local filter lists the cues, then `tracks`."""

    def __init__(self, cues: Sequence[Prior], height_m: float) -> None:
        self.cues, self._height_m = tuple(cues), height_m
        self.vessels: dict[int, SeenVessel] = {}
        #: By cue, the vessel to which the detector now gives that name.
        self._called: dict[int, int] = {}
        self._numbers = self._track_names = 0

    @property
    def tracks(self) -> list[Prior]:
        """The priors of the vessels that no cue names."""
        cued = {cue.name for cue in self.cues}
        return [
            naming.uncued_prior(
                vessel.name, vessel.first[1:], self._height_m, vessel.first[0], bool(vessel.adrift)
            )
            for vessel in self.vessels.values()
            if vessel.first and vessel.name not in cued
        ]

    def called_by_detector(self, cue: int, bearings: int) -> SeenVessel:
        """Return the vessel that gets bearings with a cue's name, and count them."""
        if self._called.get(cue) not in self.vessels:
            number = self._named(cue)
            if number is None:
                number = self._add(self.cues[cue].name, detector_cue=cue)
            self._called[cue] = number
        vessel = self.vessels[self._called[cue]]
        vessel.votes[cue] += bearings
        return vessel

    def disown(self, cue: int) -> None:
        """Let positions decide who has a cue's name, which the detector uses for a class."""
        for number, vessel in list(self.vessels.items()):
            vessel.votes[cue] = 0
            if vessel.detector_cue == cue:
                vessel.detector_cue = None
                if not vessel.first:
                    del self.vessels[number]

    def plainly_named(self, label: int, position_m: Array) -> int | None:
        """Return the vessel whose name a tracklet has, unless another may be in its place.

        That spares a solve of the local filter each time that a named vessel comes into sight.
        """
        number = self._named(label) if label >= 0 else None
        if number is None or any(each.detector_cue is None for each in self.vessels.values()):
            return None
        distances_m = {
            n: math.dist(v.seen_m, position_m) for n, v in self.vessels.items() if v.seen_m
        }
        return (
            number
            if distances_m.get(number, 0.0) <= min(distances_m.values(), default=0.0)
            else None
        )

    def recognize(self, labels: Sequence[int], odds: Array) -> int | None:
        """Return the vessel that the first of some tracklets continues, or None for a new one.

        `odds` (tracklets, vessels) are the log odds of each pair by position and velocity. The
        tracklets are assigned together. Given names stand, unless all of them together fit far
        worse than another assignment, as when a detector has numbered the vessels afresh.
        """
        numbers, vessels = list(self.vessels), list(self.vessels.values())
        scores, as_named = odds.copy(), np.ones(odds.shape, bool)
        for row, label in enumerate(labels):
            if label < UNLABELLED:
                scores[row] += SAME_LABEL * np.array([each.label == label for each in vessels])
            elif label >= 0 and (named_now := self._named(label)) is not None:
                if not self.vessels[named_now].first:
                    scores[row, [each.detector_cue is not None for each in vessels]] = -np.inf
                elif np.isfinite(odds[row, numbers.index(named_now)]):
                    as_named[row] = np.equal(numbers, named_now)
        named = np.where(as_named, scores, -np.inf)
        if best_pairs(scores).scores.sum() < best_pairs(named).scores.sum() + SAME_LABEL:
            scores = named
        if 0 in (pairs := best_pairs(scores)).rows:
            self._share_fits(int(pairs.columns[0]), scores)
            return numbers[pairs.columns[0]]
        named_now = self._named(labels[0]) if labels[0] >= 0 else None
        return (
            named_now
            if named_now is not None and self.vessels[named_now].detector_cue is not None
            else None
        )

    def confirm(
        self, tracklet: Tracklet, number: int | None, fits: Array, at: list[float]
    ) -> SeenVessel:
        """Give a tracklet to a vessel, or to a new one. `at` is when and where it began."""
        tracklet.vessel = number = self._add("") if number is None else number
        vessel, label = self.vessels[number], tracklet.label
        if not vessel.first:
            vessel.first, vessel.fits = at, fits.tolist()
        vessel.label = label
        if label >= 0:
            self._called[label] = number
            named = [n for n, each in self.vessels.items() if each.detector_cue == label]
            if vessel.detector_cue is None and not any(self.vessels[n].first for n in named):
                vessel.detector_cue = label
                self.vessels = {n: each for n, each in self.vessels.items() if n not in named}
        return vessel

    def rename(self, names: Mapping[int, str]) -> dict[str, str]:
        """Name every vessel, and return the new names by the old. `names` are those of labels."""
        vessels, renamed = list(self.vessels.values()), {}
        fits = np.reshape(
            [self._fits(each, votes=False) for each in vessels], (len(vessels), len(self.cues))
        )
        cued = {track: self.cues[cue].name for cue, track in naming.named_tracks(fits).items()}
        cues = {cue.name for cue in self.cues}
        for index, vessel in enumerate(vessels):
            name = cued.get(index, "" if vessel.name in cues else vessel.name)
            taken = cues | {each.name for each in vessels}
            if not name and (name := names.get(vessel.label, "")) in taken | {""}:
                self._track_names += 1
                name = naming.free_name(taken, self._track_names)
            if vessel.name and name != vessel.name:
                renamed[vessel.name] = name
            vessel.name = name
        return renamed

    def stalest(self, tracked: set[int | None]) -> int | None:
        """Return the vessel with no cue that has been out of sight the longest."""
        tracks = {prior.name for prior in self.tracks}
        lost = [n for n, each in self.vessels.items() if each.name in tracks and n not in tracked]
        return min(lost, key=lambda number: self.vessels[number].seen_s, default=None)

    def fits_by_name(self, names: Sequence[str]) -> Array:
        """Return the fits (names, cues) for a report: none if the detector named every vessel."""
        fits = np.zeros((len(names), len(self.cues)), np.float32)
        for vessel in self.vessels.values():
            fits[names.index(vessel.name)] = self._fits(vessel, votes=True)
        named = all(each.detector_cue is not None for each in self.vessels.values())
        return fits[:0, :0] if named and np.count_nonzero(fits) == len(self.vessels) else fits

    def save(self) -> dict[str, Any]:
        """Return the state as data that JSON holds exactly."""
        return {
            "vessels": [[number, asdict(vessel)] for number, vessel in self.vessels.items()],
            "called": list(map(list, self._called.items())),
            "counts": [self._numbers, self._track_names],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a state that `save` gave."""
        self.vessels = {number: SeenVessel(**each) for number, each in saved["vessels"]}
        self._called = dict(saved["called"])
        self._numbers, self._track_names = saved["counts"]

    def _add(self, name: str, detector_cue: int | None = None) -> int:
        self._numbers += 1
        cues = len(self.cues)
        self.vessels[self._numbers] = SeenVessel(name, [0.0] * cues, [0] * cues, detector_cue)
        return self._numbers

    def _named(self, cue: int) -> int | None:
        """Return the vessel that is reported under a cue's name."""
        name = self.cues[cue].name
        return next((number for number, each in self.vessels.items() if each.name == name), None)

    def _share_fits(self, best: int, scores: Array) -> None:
        """Allow for a tracklet having been given to the wrong vessel.

        The vessel fits a cue no better than the tracklet fitted the vessel. Any other vessel that
        the tracklet nearly went to may have been taken for it, so the two share their fits.
        """
        vessels = list(self.vessels.values())
        totals = {
            column: scores[0, column] + best_pairs(np.delete(scores[1:], column, 1)).scores.sum()
            for column in np.flatnonzero(scores[0] > 0).tolist()
        }
        vessel = vessels[best]
        vessel.fits = np.minimum(vessel.fits, np.logaddexp(0.0, scores[0, best])).tolist()
        for column in totals.keys() - {best}:
            fits, loss = (
                np.array([vessel.fits, vessels[column].fits]),
                totals[best] - totals[column],
            )
            vessel.fits, vessels[column].fits = np.maximum(fits, fits[::-1] - loss).tolist()

    @staticmethod
    def _fits(vessel: SeenVessel, votes: bool) -> list[float]:
        """Return how well a vessel fits each cue: by position, unless the detector has named it.

        With `votes`, a name that more of its bearings carried fits almost as well as its first.
        """
        if vessel.detector_cue is None:
            return vessel.fits
        fits = [0.0] * len(vessel.fits)
        if votes and max(vessel.votes) > vessel.votes[vessel.detector_cue]:
            fits[int(np.argmax(vessel.votes))] = naming.DETECTOR_FIT - 1
        fits[vessel.detector_cue] = naming.DETECTOR_FIT
        return fits


def believed_states(estimate: Estimate) -> Array:
    """Return each vessel's x, y, vx and vy in the odometry's frame, where the tracklets are."""
    navigation = estimate.navigation
    return np.hstack(
        [
            estimate.means_m + navigation.shift_m[:2],
            estimate.velocities_mps + navigation.velocity_mps,
        ]
    )


def believed_cues(
    cues: Sequence[Prior], t_s: float, start: Start, navigation: NavigationError, heading_rad: float
) -> tuple[Array, Array]:
    """Return the state that each cue predicts in the odometry's frame, and its covariance."""
    times_s = t_s - start.t_s + np.array([0.0, 1.0])
    to_state = np.array([[1.0, 0.0], [-1.0, 1.0]])  # a position, and its change in a second
    states, spreads = np.zeros((len(cues), 4)), np.zeros((len(cues), 4, 4))
    for state, spread, cue in zip(states, spreads, cues, strict=True):
        state[:] = *cue.position_at(times_s[0]), *cue.velocity_mps
        per_axis = to_state @ cue.covariance_m2(times_s[:, None], times_s) @ to_state.T
        spread[:] = np.kron(per_axis, np.eye(2))
    turned = Heading.spread(heading_rad, states[:, :2] - (start.x_m, start.y_m))
    spreads[:, :2, :2] += navigation.shift_covariance_m2 + turned @ turned.swapaxes(1, 2)
    spreads[:, 2:, 2:] += navigation.velocity_covariance_m2ps2
    return states + np.r_[navigation.shift_m[:2], navigation.velocity_mps], spreads
