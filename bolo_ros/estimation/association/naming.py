"""Track-to-track association: whether two tracks are one vessel, and which track a cue names.

A state is x, y, vx and vy. Each hypothesis is weighed against that of a vessel that nobody knew of.
"""

import math
from collections.abc import Collection, Sequence
from itertools import count

import numpy as np

from bolo_ros.estimation.association.assignment import best_pairs
from bolo_ros.estimation.association.tracklet_filter import NEW_VELOCITY_MPS
from bolo_ros.model.arrays import Array
from bolo_ros.model.vessel_motion import Prior

#: How many unknown vessels are expected: one in ten square kilometres, as in coastal waters.
UNKNOWN_PER_M2 = 1e-7
#: The chi-square of a state that chance exceeds once in 10,000. A cue fits no track beyond it.
_GATE = 23.5
#: The degrees of freedom of a lost vessel's prediction. Boats turn unseen, so its tails are heavy.
_TAILS = 8
#: A name is doubted unless it is this much likelier than the next best: log odds of 100 to 1.
SURE = math.log(100)
#: The fit of a name that the detector gave. No position fits so well.
DETECTOR_FIT = 100.0
#: No two states agree to better than 0.1 m and 0.1 m/s, even if both are said to lie still.
_LEAST_SPREAD = 0.1**2 * np.eye(4)
#: A track's own prior only has to be far wider than its bearings leave it.
_NEW_SIGMA_M = 1000.0


def same_vessel_odds(state: Array, others: Array, covariances: Array) -> Array:
    """Return the log odds that a state is that of each other track, by Student's t.

    `covariances` are those of the differences.
    """
    squares, peaks = _compare(state, others, covariances)
    return np.asarray(
        peaks + math.log(1 + 2 / _TAILS) - (_TAILS / 2 + 2) * np.log1p(squares / _TAILS)
    )


def cue_fits(state: Array, cues: Array, covariances: Array) -> Array:
    """Return how well a state fits each cue: log(1 + odds) within the cue's gate, and else 0."""
    squares, peaks = _compare(state, cues, covariances)
    return np.where(squares < _GATE, np.logaddexp(0.0, peaks - squares / 2), 0.0)


def named_tracks(fits: Array) -> dict[int, int]:
    """Return the track that each cue names, given the fits (tracks, cues). Some name none."""
    pairs = best_pairs(fits)
    return dict(zip(pairs.columns.tolist(), pairs.rows.tolist(), strict=True))


def rival(fits: Array, cue: int, track: int) -> int | None:
    """Return the track that takes a cue's name in the next best naming, if that is close."""
    others = fits.copy()
    others[track, cue] = 0.0
    second = best_pairs(others)
    if cue in second.columns and second.scores.sum() > best_pairs(fits).scores.sum() - SURE:
        return int(second.rows[second.columns == cue][0])
    return None


def free_name(taken: Collection[str], first: int = 1) -> str:
    """Return the first of track_1, track_2, ... that is not taken."""
    return next(name for n in count(first) if (name := f"track_{n}") not in taken)


def uncued_prior(
    name: str, position_m: Sequence[float], height_m: float, t_s: float, adrift: bool
) -> Prior:
    """Return the prior of a vessel that has no cue, and was near a position at a time."""
    return Prior(
        name,
        (float(position_m[0]), float(position_m[1])),
        height_m,
        _NEW_SIGMA_M,
        velocity_sigma_mps=NEW_VELOCITY_MPS,
        motion="adrift" if adrift else "under_way",
        t_s=t_s,
    )


def _compare(state: Array, others: Array, covariances: Array) -> tuple[Array, Array]:
    """Return each difference's chi-square, and the log odds that a difference of 0 would give."""
    differences, covariances = (state - others)[..., None], covariances + _LEAST_SPREAD
    squares = (differences * np.linalg.solve(covariances, differences)).sum(axis=(-2, -1))
    peaks = -2 * math.log(2 * math.pi) - np.linalg.slogdet(covariances)[1] / 2
    variance = NEW_VELOCITY_MPS**2
    unknown = (
        math.log(UNKNOWN_PER_M2 / (2 * math.pi * variance)) - state[2:] @ state[2:] / variance / 2
    )
    return squares, peaks - unknown
