"""Which tracks of different UAVs are one vessel, and which of those vessels each cue names.

Reports are taken in the fleet's order, so the order in which they came changes nothing.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.association import naming
from bolo_ros.estimation.association.assignment import best_pairs
from bolo_ros.estimation.fusion.merge import alone
from bolo_ros.estimation.fusion.report import Report
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.vessel_motion import Prior


class Matching(NamedTuple):
    """The fused vessels: the cued ones, and then those that no cue names."""

    priors: list[Prior]
    #: By report, the vessel that each of its objects is, or -1 for one that it has not seen.
    indices: list[Indices]
    #: By vessel, why its name may be wrong, or "".
    doubts: list[str]


class _LocalTrack(NamedTuple):
    """One object of one report."""

    report: int
    place: int
    prior: Prior
    seen_s: float
    fits: Array


def match(cues: Sequence[Prior], reports: Sequence[Report]) -> Matching:
    """Return the vessels that the reports are of."""
    if not any(report.tracks or report.cue_fits.size for report in reports):
        return Matching(list(cues), [np.arange(len(cues))] * len(reports), [""] * len(cues))
    fleet = _Fleet(cues, reports)
    vessels = fleet.vessels()
    fits = np.reshape(
        [np.max([track.fits for track in own], axis=0) for own in vessels],
        (len(vessels), len(cues)),
    )
    named_tracks = naming.named_tracks(fits)
    priors, places = list(cues), {vessel: cue for cue, vessel in named_tracks.items()}
    for vessel, (first, *rest) in enumerate(vessels):
        if vessel not in places:
            places[vessel], taken = len(priors), [prior.name for prior in priors]
            name = naming.free_name(taken) if first.prior.name in taken else first.prior.name
            position_m = fleet.state_of(first, first.seen_s)[0][:2].tolist()
            adrift = all(
                t.place >= len(cues) and t.prior.motion == "adrift" for t in (first, *rest)
            )
            priors.append(naming.uncued_prior(name, position_m, first.prior.height_m, 0.0, adrift))
    indices = [np.full(len(cues) + len(report.tracks), -1) for report in reports]
    for vessel, own in enumerate(vessels):
        for track in own:
            indices[track.report][track.place] = places[vessel]
    doubts = [""] * len(priors)
    for cue, vessel in named_tracks.items():
        if (other := naming.rival(fits, cue, vessel)) is not None:
            given = fits[other, cue] >= naming.DETECTOR_FIT - 1
            why = "the detector mostly gave it to that one" if given else "the cue fits both"
            doubts[cue] = f"Its name may belong to {priors[places[other]].name}: {why}."
    return Matching(priors, indices, doubts)


class _Fleet:
    """The reports' tracks, and what each report alone says of them at any time."""

    def __init__(self, cues: Sequence[Prior], reports: Sequence[Report]) -> None:
        self._cues, self._reports = cues, reports
        self._alone = cache(lambda report, t_s: alone(cues, reports[report], t_s))

    def vessels(self) -> list[list[_LocalTrack]]:
        """Return the tracks of each vessel. Each report's are assigned to the vessels so far."""
        vessels: list[list[_LocalTrack]] = []
        for report in range(len(self._reports)):
            tracks = self._tracks_of(report)
            odds = [[self._odds(track, vessel) for vessel in vessels] for track in tracks]
            pairs = best_pairs(np.reshape(odds, (len(tracks), len(vessels))))
            for track, vessel in zip(pairs.rows, pairs.columns, strict=True):
                vessels[vessel].append(tracks[track])
            vessels += [[track] for index, track in enumerate(tracks) if index not in pairs.rows]
        return vessels

    def state_of(self, track: _LocalTrack, t_s: float) -> tuple[Array, Array]:
        """Return a track's state in the map, and its covariance."""
        states, joint = self._alone(track.report, t_s)
        own = slice(4 * track.place, 4 * track.place + 4)
        return states[track.place], joint[own, own]

    def _tracks_of(self, index: int) -> list[_LocalTrack]:
        report = self._reports[index]
        priors = [*self._cues, *report.tracks]
        fits = naming.DETECTOR_FIT * np.eye(len(priors), len(self._cues))
        if report.cue_fits.size == fits.size:
            fits = report.cue_fits.reshape(fits.shape).astype(float)
        seen_s = np.nan_to_num(report.last_seen_s, nan=report.t_s).tolist()
        return [
            _LocalTrack(index, place, priors[place], seen_s[place], fits[place])
            for place in np.flatnonzero(report.evidence.read).tolist()
        ]

    def _odds(self, track: _LocalTrack, vessel: Sequence[_LocalTrack]) -> float:
        """Return the log odds that a track is a vessel, by that one's track nearest in time."""
        given = [each.place for each in vessel if each.fits.max(initial=0.0) >= naming.DETECTOR_FIT]
        if given and track.fits.max() >= naming.DETECTOR_FIT:
            return naming.DETECTOR_FIT * (track.place in given)
        other = min(vessel, key=lambda each: abs(each.seen_s - track.seen_s))
        t_s = max(track.seen_s, other.seen_s)
        (state, covariance), (theirs, spread) = (
            self.state_of(each, t_s) for each in (track, other)
        )
        odds = float(naming.same_vessel_odds(state, theirs, covariance + spread))
        for named, rest in ((track, other), (other, track)):
            if named.place < len(self._cues) and not rest.fits[named.place]:
                odds -= naming.SURE
        return odds
