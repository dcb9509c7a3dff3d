"""Gives a vessel that is out of sight a detection or two, too few to confirm a tracklet.

A fixed camera often sees a vessel for only a frame as it banks. Such a bearing is used if it lies
so close to the vessel's predicted place that a false detection is unlikely to.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from bolo_ros.estimation.association import naming
from bolo_ros.estimation.association.roster import SeenVessel, believed_states
from bolo_ros.estimation.estimate import Estimate
from bolo_ros.model.arrays import Array
from bolo_ros.model.process import WhiteAcceleration

#: A prediction is renewed after new bearings at most this often, since that costs a solve.
_RENEW_S = 1.0


class Predictions:
    """Where the vessels that have no tracklet should be at one time, and how surely."""

    def __init__(
        self,
        vessels: Mapping[int, SeenVessel],
        t_s: float,
        estimate_at: Callable[[float], Estimate],
        wander_m2ps: float,
    ) -> None:
        for vessel in vessels.values():
            made_s = vessel.prediction[0] if vessel.prediction else -math.inf
            if made_s < vessel.seen_s and made_s + _RENEW_S <= t_s:
                estimate = estimate_at(t_s)
                i = estimate.names.index(vessel.name)
                own = (
                    estimate.intensities_m2ps3[i],
                    believed_states(estimate)[i],
                    *estimate.from_uav[i],
                )
                vessel.prediction = np.hstack([t_s, *own]).tolist()
        self._numbers, rows = (
            list(vessels),
            np.array([each.prediction for each in vessels.values()]),
        )
        ages_s = np.abs(t_s - rows[:, 0])
        F, Q = (np.kron(each, np.eye(2)) for each in WhiteAcceleration().step(ages_s))
        self._states = (F @ rows[:, 2:6, None])[..., 0]
        self._covariances = (
            F @ rows[:, 6:].reshape(-1, 4, 4) @ F.swapaxes(1, 2) + rows[:, 1, None, None] * Q
        )
        self._covariances[:, [0, 1], [0, 1]] += wander_m2ps * ages_s[:, None]

    def vessel_at(
        self, state: Array, covariance: Array, score: float, false_per_m2: float
    ) -> int | None:
        """Return the vessel that a tentative tracklet with this track score surely is, if any."""
        odds = naming.same_vessel_odds(state, self._states, self._covariances + covariance)
        best = int(odds.argmax())
        against_false = odds[best] + score + math.log(naming.UNKNOWN_PER_M2 / false_per_m2)
        against_others = odds[best] - np.logaddexp.reduce(np.delete(odds, best), initial=0.0)
        return self._numbers[best] if min(against_false, against_others) > naming.SURE else None
