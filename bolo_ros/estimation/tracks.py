"""Each vessel's smoothed track, over the time in which it was seen."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.fusion.fusion import Fusion
from bolo_ros.estimation.local_filter import LocalFilter
from bolo_ros.model.arrays import Array
from bolo_ros.model.state_layout import terms_of


class SmoothedTrack(NamedTuple):
    """Positions (times, 2) in the map, and their covariances."""

    t_s: Array
    means_m: Array
    covariances_m2: Array


def smoothed_tracks(fusion: Fusion, filters: Iterable[LocalFilter]) -> dict[str, SmoothedTrack]:
    """Return the track of each vessel that was seen, from filters that were told to keep theirs.

    A vessel that keeps its course has the fused course. Any other has, in each second, the smoothed
    track of the UAV that then knows it best, since a report tells only of a few times.
    """
    end_s, by_uav = max(fusion.report_times_s, default=0.0), {each.uav: each for each in filters}
    fleet, tracks = fusion.fleet_states(end_s), {}
    points: list[list[Array]] = [[] for _ in fleet.priors]
    for uav, indices, kept in zip(fusion.reported, fleet.indices, fleet.kept, strict=True):
        own = by_uav[uav].track_points()
        for name, vessel in zip(by_uav[uav].names, indices.tolist(), strict=True):
            if vessel >= 0 and kept[vessel] and name in own:
                points[vessel].append(own[name])
    for vessel, (prior, of_uavs) in enumerate(zip(fleet.priors, points, strict=True)):
        if not of_uavs:
            continue
        rows = np.concatenate(of_uavs)
        if any(term.varies for term in terms_of([prior])) and np.isfinite(rows).all():
            whose = np.repeat(np.arange(len(of_uavs)), [len(each) for each in of_uavs])
            order = np.lexsort((rows[:, 3] + rows[:, 6], np.floor(rows[:, 0])))
            _, best, second = np.unique(np.floor(rows[order, 0]), True, True)
            rows = rows[order[whose[order] == whose[order[best]][second]]]
            rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
            tracks[prior.name] = SmoothedTrack(
                rows[:, 0], rows[:, 1:3], rows[:, 3:].reshape(-1, 2, 2)
            )
        else:
            t_s = np.unique(rows[:, 0])
            F = np.eye(2, 4) + (t_s - end_s)[:, None, None] * np.eye(2, 4, 2)
            covariances_m2 = F @ fleet.own_covariances[vessel] @ F.swapaxes(1, 2)
            tracks[prior.name] = SmoothedTrack(t_s, F @ fleet.states[vessel], covariances_m2)
    return tracks
