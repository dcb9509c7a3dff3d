"""A UAV's half of the test of fit: what its residuals say of each suspect.

One unit of a suspect would add C to the whitened angles. With the residuals r, the weights W and
the hat matrix H of the fit, the suspect has

    the score s = C' W r, and the information N = C' W (I - H) C.

If the model is right, s' N^-1 s is chi-square. The part H C is what the fit would absorb, by moving
the objects and the stated errors, and it leaves no trace.
"""

from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.health.consistency import chi_square
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.health.suspects import CHECKED, FOLLOWED_RAD, JUMPS, SUSPECTS, TESTED
from bolo_ros.estimation.smoother.consensus import count_rivals
from bolo_ros.estimation.smoother.solution import Solution
from bolo_ros.estimation.smoother.window import Window, sum_by
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.frames import vector_of
from bolo_ros.model.measurement import derivatives
from bolo_ros.model.normal_equations import Posterior
from bolo_ros.model.pose_errors import Compass, FocalLength

#: A vessel is tested for a change of course after these shares of its bearings in the window.
_TURNS = (0.5, 0.8)
#: Less than this share of C' W C is left of an effect that the fit absorbs: it is only rounding.
_ROUNDING = 1e-7
#: A misfit beyond what a report may hold is still a misfit.
_LARGEST = 1e15
_UNITS = [kind(1.0) for kind in SUSPECTS]
_NAMES = [*(kind.name for kind in TESTED), *[f"{Compass.name} jump"] * len(JUMPS)]


class Snooped(NamedTuple):
    """By problem: K suspects' scores and information, and how they move the latest unknowns."""

    scores: Array
    information: Array
    moves: Array


def snoop(
    solution: Solution,
    effects: Array,
    past: Array | None = None,
    part: tuple[Window, Posterior, Mask] | None = None,
    slopes: Array | None = None,
) -> Snooped:
    """Return the test of suspects that have these effects (2, K, rows) on the whitened angles.

    `past` holds what they did to the folded bearings, as in `Past.responses`. With `part`, only the
    rows that are about to be folded count. `slopes` (K, rows) are those of Laplace's term.
    """
    window, posterior, rows = part or (solution.window, solution.posterior, slice(None))
    chain, count, effects = window.chain, effects.shape[1], effects[..., rows]
    weighted, constant = effects * solution.weights[rows], chain.constant
    lines = np.concatenate([effects, solution.measured[:, None, rows]], axis=1)
    sums = sum_by(window.problem, np.einsum("ikn,iln->kln", weighted, lines), chain.problems)
    scores, whole = sums[:, -1].T, sums[:, :-1].transpose(2, 0, 1)
    if slopes is not None and solution.play_m is not None:
        scores[:, : len(slopes)] += sum_by(window.problem, slopes[:, rows], chain.problems).T

    # The right-hand side J' W C of the normal equations.
    pulls = np.einsum("ian,ikn->kan", solution.jacobian[..., rows], weighted).reshape(count, -1)
    split, size = chain.problems * constant, len(chain.t_s) * chain.varying
    flat = sum_by(window.pattern.singles.ravel(), pulls, split + size).T
    of_constants = flat[:split].reshape(chain.problems, constant, count)
    of_nodes = flat[split:].reshape(len(chain.t_s), chain.varying, count)
    if past is not None:
        moved, (information, score) = past[:, :-2], past[:, -2:].swapaxes(0, 1)
        earlier = window.past.matrix @ moved
        earlier[:, :constant] += moved[:, :constant] / solution.prior_variances[..., None]
        of_constants += earlier[:, :constant]
        of_nodes[chain.firsts] += earlier[:, constant:]
        whole += moved.swapaxes(1, 2) @ earlier + information[..., None] * np.eye(count)
        scores += score + np.einsum("pak,pa->pk", moved, window.past.vector)

    constants, nodes = posterior.solve(of_constants, of_nodes)
    absorbed = of_constants.swapaxes(1, 2) @ np.dstack([constants, posterior.mean])
    if chain.varying:
        absorbed += chain.summed(of_nodes, np.dstack([nodes, posterior.varying_mean]))
    information = whole - absorbed[..., :-1] + _ROUNDING * whole * np.eye(count)
    moves = np.hstack([constants, nodes[chain.lasts]])
    return Snooped(scores - absorbed[..., -1], information, moves)


def snoop_poses(solution: Solution) -> tuple[list[tuple[str, float]], Array]:
    """Return each filter's likeliest pose error with its sigmas, and each track's reliability."""
    window, effects = solution.window, _effects(solution)[:, 3:]
    filters, later = len(window.contents), _shares(window.owner, window.t_s) > np.c_[[*JUMPS]]
    jumps = effects[:, TESTED.index(Compass), None] * later
    past = np.pad(_standing(solution), [(0, 0), (0, 0), (0, len(JUMPS))])
    scores, matrices, moves = snoop(
        solution, np.concatenate([effects, jumps], axis=1), past, None, solution.slopes(_UNITS)[3:]
    )
    # The groups of one filter are independent but for the suspect, so their tests add up.
    scores, information = (
        each.reshape(filters, -1, len(_NAMES)).sum(axis=1)
        for each in (scores, np.einsum("pkk->pk", matrices).clip(0.0))
    )
    angles_rad, counts = window.angles_rad, np.bincount(window.owner, None, filters).clip(1)
    means, squares = sum_by(window.owner, np.array([angles_rad, angles_rad**2]), filters) / counts
    followed = (squares - means**2).sum(axis=0) < FOLLOWED_RAD**2
    scores[followed, TESTED.index(FocalLength)] = 0.0
    sigmas = np.float32(np.minimum(np.abs(scores) / np.sqrt(information + 1e-100), 1e6))
    strains = [(_NAMES[own.argmax()], float(own.max())) for own in np.asarray(sigmas)]

    to_positions = window.to_states(window.latest_s)[:, :, :2]
    spreads = to_positions @ solution.posterior.latest()[1][:, None] @ to_positions.swapaxes(2, 3)
    reliability = (
        spreads.reshape(window.tracks, 4)[:, [0, 1, 3]],
        (to_positions @ moves[:, None, :, :CHECKED]).reshape(window.tracks, 2 * CHECKED),
        np.c_[information[:, :CHECKED], scores[:, :CHECKED]].repeat(window.model.objects, axis=0),
    )
    return strains, np.hstack(reliability).clip(-_LARGEST, _LARGEST)


def responses_of(solution: Solution, folded: Window, posterior: Posterior, old: Mask) -> Array:
    """Return `Past.responses` once the old rows are folded, given their window and posterior."""
    effects, part = _effects(solution)[:, 3:], (folded, posterior, old)
    scores, information, moves = snoop(
        solution, effects, _standing(solution), part, solution.slopes(_UNITS)[3:]
    )
    return np.hstack([moves, np.einsum("pkk->pk", information)[:, None], scores[:, None]])


def evidence_of(solution: Solution, old: Mask | None = None) -> Array:
    """Return each track's evidence (tracks, fields) from its past and its window, or its old rows.

    Only a whole window is tested for a motion or a height, against the past as it stands.
    """
    window, residuals = solution.window, solution.residuals
    rows = np.ones(len(window.t_s), bool) if old is None else old
    used, refuted = solution.used & rows, solution.point.refuted
    weights, squares = used * window.novelty, (residuals**2).sum(axis=0)
    leverage = solution.weights * (solution.spread[0, 0] + solution.spread[1, 1])
    freedom = np.maximum(1 + window.has_elevation - leverage, 0.0)
    read, count, *sums = window.total(np.array([rows, used, weights * squares, weights * freedom]))
    rivals = count_rivals(window, solution.geometry, rows & ~used)
    of_objects = snoop_objects(solution)[:7] if old is None else np.zeros((7, window.tracks))
    serial = _serial(solution, window.by_track[used[window.by_track]])
    lost = window.total(rows & ~used & (window.t_s > solution.last_seen_s(rows)[window.track]))
    now = [read, count, rivals, *sums, *of_objects[:2], *serial, *of_objects[2:], lost]

    past, earlier = window.past.evidence.copy(), Evidence(*window.past.evidence[refuted].T)
    # The bearings of a refuted past were read, and they agree on another place.
    past[refuted] = 0.0
    past[refuted, 0], past[refuted, 2] = earlier.read, np.maximum(earlier.used, earlier.rivals)
    Evidence(*past.T).lost[count > 0] = 0.0
    return np.clip(past + np.array(now).T, -_LARGEST, _LARGEST)


def _effects(solution: Solution) -> Array:
    """Return the effects (2, 3 + suspects, rows) of the object's x, y and z, then of each."""
    (pose, offset_m), gains = solution.geometry, solution.window.gains
    lines = derivatives(pose, vector_of(offset_m), _UNITS)
    return np.array([np.broadcast_arrays(*line) for line in lines]) * gains[:, None]


def _standing(solution: Solution) -> Array:
    """Return the past's responses, but for the groups in which the window refutes the past."""
    responses = solution.window.past.responses
    refuted = solution.point.refuted.reshape(len(responses), -1).any(axis=1)
    return np.where(np.reshape(refuted, (-1, 1, 1)), 0.0, responses)


def _shares(group: Indices, t_s: Array) -> Array:
    """Return the share of its group's rows that come before each row's frame."""
    order, counts = np.lexsort((t_s, group)), np.bincount(group)
    new = (np.diff(t_s[order], prepend=0.0) > 0) | (np.diff(group[order], prepend=-1) > 0)
    before = np.empty(len(t_s))
    before[order] = np.maximum.accumulate(np.arange(len(t_s)) * new)
    return np.asarray((before - (np.cumsum(counts) - counts)[group]) / counts[group])


def snoop_objects(solution: Solution) -> Array:
    """Return each track's chi-square for a height or a turn, and the parts of that for a velocity.

    A velocity is the same to every UAV, so fusion adds those parts up. A vessel that may manoeuvre
    is tested for neither motion. Last comes the square of that height or turn, in sigmas of noise.
    """
    window, vessels = solution.window, solution.window.model.layout.vessels
    east, north, up = _effects(solution)[:, :3].swapaxes(0, 1)
    counts = np.maximum(window.total(np.ones_like(window.t_s)), 1)
    # About the middle of its bearings, a velocity does not look like an error of the cue.
    seen_before = Evidence(*window.past.evidence.T).used > 0
    times_s = [np.where(seen_before, window.cued_s, window.total(window.t_s) / counts)]
    levers_s, shares = [window.t_s - times_s[0][window.track]], _shares(window.track, window.t_s)
    for share in _TURNS:
        turn_s = np.full(window.tracks, -np.inf)
        np.maximum.at(turn_s, window.track[shares <= share], window.t_s[shares <= share])
        levers_s.append(np.maximum(window.t_s - turn_s[window.track], 0.0))
    straight = window.model.intensities_m2ps3[window.object] == 0
    moved = [straight * lever_s * axis for lever_s in levers_s for axis in (east, north)]
    effects, found = np.stack([*moved, up], axis=1), np.zeros((8, window.tracks))
    slopes = np.eye(len(moved) + 1)[:, -1:] * solution.slopes(())[2]
    for member in np.unique(window.track[solution.used] % vessels).tolist():
        own = window.track % vessels == member
        scores, information, _ = snoop(solution, effects * own, slopes=slopes * own)
        squares, freedom = chi_square(scores[:, 2:], information[:, 2:, 2:])
        parts = squares, freedom, *scores[:, :2].T, *information[:, [0, 0, 1], [0, 1, 1]].T
        found[:7, member::vessels] = parts
        best = np.linalg.solve(information[:, 2:, 2:] + 1e-100 * np.eye(5), scores[:, 2:, None])
        misfits = np.einsum("ikn,nk->in", effects[:, 2:] * own, best[window.problem, :, 0])
        found[7] += window.total(solution.weights * (misfits**2).sum(axis=0))
    return found


def _serial(solution: Solution, rows: Indices) -> tuple[Array, Array]:
    """Return the sums behind the correlation of successive residuals, if they should have none."""
    window, noise = solution.window, solution.window.model.noise
    white = not noise.correlation_time_s and noise.variance_factor == 1
    follows = (np.diff(window.track[rows]) == 0) & white
    early, late = (solution.residuals[:, each[follows]] for each in (rows[:-1], rows[1:]))
    sums = np.array([early * late, (early**2 + late**2) / 2]).sum(axis=1)
    serial, squares = sum_by(window.track[rows[1:][follows]], sums, window.tracks)
    return serial, squares
