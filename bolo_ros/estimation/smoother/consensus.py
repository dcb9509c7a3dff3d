"""Where to start solving: at the point that most bearings agree on, wherever the first one points.

This is RANSAC (Fischler and Bolles, 1981) with a fixed sequence of samples in place of random ones.
It takes each object as still and each pose as exact, and widens the noise to make up for that.
"""

import numpy as np

from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.smoother.window import Geometry, Window
from bolo_ros.model.arrays import Array, Indices, Mask, Real
from bolo_ros.model.camera import bearing
from bolo_ros.model.frames import dot, mix, vector_of, wrap
from bolo_ros.model.vessel_motion import Z

#: How many candidates each round tries, on the tracks that have no majority yet.
_ROUNDS = (4, 12, 32)
#: A bearing within this chi-square of a rough position agrees with it.
_AGREES = 25.0
_MAJORITY = 0.7
#: The most that each can cost: one bearing cannot overrule a cue, but two that agree can.
_WRONG_BEARING_COST, _WRONG_CUE_COST = 12.0, 15.0
#: A detector that mistakes one object for another does so for many frames, and those agree too.
#: Between such crowds, a bearing's vote halves at this chi-square from the cue, down to a floor.
_CROWD, _HALF_VOTE, _LEAST_VOTE = 5, 12.0, 0.1
#: Steps of the additive sequence whose pairs cover the unit square most evenly.
_STRIDES = np.array([0.7548776662466927, 0.5698402909980532])


class _Rays:
    """Some rows of a window, in order of track."""

    def __init__(self, window: Window, geometry: Geometry, gains: Array, rows: Indices) -> None:
        self.tracks, self.firsts, self.track, self.counts = np.unique(
            window.track[rows], return_index=True, return_inverse=True, return_counts=True
        )
        forward, left, up = (vector_of(np.array(axis)[:, rows]) for axis in geometry.pose.axes)
        self.axes, self.offset_m = (forward, left, up), geometry.offset_m[:, rows]
        self.angles_rad, self.gains = window.angles_rad[:, rows], gains[:, rows]
        self.has_elevation = window.has_elevation[rows]

    def total(self, values: Array | Mask) -> Array:
        return np.add.reduceat(values, self.firsts, axis=-1, dtype=float)

    def squares(self, moves_m: Array) -> Array:
        """Return each row's chi-square, given moves (2, ..., tracks)."""
        x_m, y_m = np.take(moves_m, self.track, axis=-1)
        east_m, north_m, up_m = self.offset_m
        azimuth, elevation = bearing(self.axes, (east_m + x_m, north_m + y_m, up_m))
        across = wrap(self.angles_rad[0] - azimuth) * self.gains[0]
        return np.asarray(across**2 + ((self.angles_rad[1] - elevation) * self.gains[1]) ** 2)

    def candidates(self, draws: Indices, cue_m: Array, cue_m2: Array) -> Array:
        """Return (2, draws, tracks) moves, each onto one or two bearings' rays and near the cue.

        An object lies in two planes through the camera, one for each angle: a linear condition.
        """
        draws, short = draws[:, None], self.counts <= _ROUNDS[0]
        shares = (0.5 + _STRIDES[:, None, None] * draws) % 1
        rows = self.firsts + (shares * self.counts).astype(np.intp)
        # The first round tries every bearing of a short track in turn.
        in_turn = self.firsts + self.counts - 1 - draws
        rows[0] = np.where(short & (draws < self.counts), in_turn, rows[0])
        forward, left, up = (vector_of(np.array(axis)[:, rows]) for axis in self.axes)
        (cos, level), (sin, rise) = (f(self.angles_rad[:, rows]) for f in (np.cos, np.sin))
        tipped = mix(-rise, mix(cos, forward, sin, left), level, up)
        planes = np.array([mix(-sin, forward, cos, left), tipped]) * self.gains[:, None, rows]
        planes[:, :, 1] *= ~self.has_elevation[rows[0]] | (draws % 2 == 1) & ~short
        to_cue_m = self.offset_m[:, rows]
        to_cue_m[:2] += cue_m[:, None, None]
        planes[:, 2] = -(planes * to_cue_m).sum(axis=1)
        x_m = y_m = np.zeros(rows.shape[1:])
        # An error in angle moves a plane in proportion to the range, which the first pass finds.
        for _ in range(2):
            range_m2 = (to_cue_m[0] + x_m) ** 2 + (to_cue_m[1] + y_m) ** 2 + to_cue_m[2] ** 2
            normal = np.einsum("iapdt,ibpdt->abdt", planes[:, :2] / (range_m2 + 1e-6), planes)
            (xx, xy, x), (_, yy, y) = normal
            cue = np.maximum(1 / widened(cue_m2, x_m**2 + y_m**2), 1e-12 * (xx + yy))
            determinant = (xx + cue) * (yy + cue) - xy**2
            x_m, y_m = (
                ((yy + cue) * x - xy * y) / determinant,
                ((xx + cue) * y - xy * x) / determinant,
            )
        return cue_m[:, None] + np.array([x_m, y_m])


def widened(variance: Real, square: Array) -> Array:
    """Return a cue's variance, raised where need be to put a squared offset within five sigmas.

    A cue that is plainly wrong then barely pulls on the estimate.
    """
    return np.maximum(variance, square / 25)


def find_starts(
    window: Window,
    geometry: Geometry,
    displacements_m: Array,
    temperature: Array,
    cue_m2: Array,
    placed: Mask,
) -> tuple[Array, Mask]:
    """Return each track's move (2, tracks) from its last solution, and if that refutes its past.

    The geometry and the displacements are that solution's. A track that is `placed` stays.
    """
    counts = np.bincount(window.track, minlength=window.tracks)
    gains, past = window.gains / np.sqrt(temperature), window.past
    cue_m = -window.total(displacements_m) / np.maximum(counts, 1)
    sightings = Evidence(*past.evidence.T).used
    warmth = np.maximum(window.total(temperature) / np.maximum(counts, 1), 1.0)
    position_fim = past.position_fim / (np.maximum(sightings, 1) * warmth)[:, None, None]

    moves_m, tried = np.zeros((2, window.tracks)), 0
    unsettled = ~placed & (counts > past.majority * _vote((cue_m**2).sum(axis=0) / cue_m2))
    for size in _ROUNDS:
        if not unsettled.any():
            break
        rows = window.by_track[unsettled[window.track[window.by_track]]]
        rays = _Rays(window, geometry, gains, rows)
        own = rays.tracks
        drawn = rays.candidates(np.arange(tried, tried + size), cue_m[:, own], cue_m2[own])
        candidates = np.concatenate([moves_m[:, None, own], drawn], axis=1)
        cue = ((candidates - cue_m[:, None, own]) ** 2).sum(axis=0) / cue_m2[own]
        strain = np.einsum("act,tab,bct->ct", candidates, position_fim[own], candidates)
        best, votes = _elect(rays, candidates, cue, strain, past.majority[own], sightings[own])
        moves_m[:, own], tried = candidates[:, best, np.arange(len(own))], tried + size
        lone = (rays.counts <= _ROUNDS[0]) & rays.has_elevation[rays.firsts]
        unsettled[own] = (votes < _MAJORITY * rays.counts) & ~lone
    return moves_m, np.einsum("at,tab,bt->t", moves_m, position_fim, moves_m) > _AGREES


def agrees(window: Window, geometry: Geometry, moves_m: Array, temperature: Array) -> Mask:
    """Tell which rows fit their objects, once those are moved by (2, rows)."""
    offset_m = geometry.offset_m + np.vstack([moves_m, np.zeros_like(temperature)])
    squares = (window.misfits(geometry._replace(offset_m=offset_m)) ** 2).sum(axis=0)
    return np.asarray(squares < _AGREES * temperature)


def count_rivals(window: Window, geometry: Geometry, rejected: Mask) -> Array:
    """Return how many of each track's rejected rows agree on one other place."""
    counts, rivals = np.bincount(window.track, minlength=window.tracks), np.zeros(window.tracks)
    many = window.total(rejected) >= np.maximum(0.2 * counts, 3)
    if many.any():
        temperature, _ = allowances(window, geometry)
        rows = window.by_track[(rejected & many[window.track])[window.by_track]]
        rays = _Rays(window, geometry, window.gains / np.sqrt(temperature), rows)
        anywhere = np.zeros((2, len(rays.tracks))), np.full(len(rays.tracks), 1e8)
        agree = rays.squares(rays.candidates(np.arange(_ROUNDS[-1]), *anywhere)) < _AGREES
        rivals[rays.tracks] = rays.total(agree).max(axis=0)
    return rivals


def allowances(
    window: Window, geometry: Geometry, placed: Mask | None = None
) -> tuple[Array, Array]:
    """Return each row's temperature, and the variance of each track's cue at its rows' times.

    A track that is `placed` on its rays needs no allowance for more than a second of its motion.
    """
    counts = np.bincount(window.track, minlength=window.tracks)
    model, layout, pose = window.model, window.model.layout, geometry.pose
    cue_m2 = window.cue_variances * np.tile(model.sigmas[0], len(window.contents)) ** 2
    if len(layout.variables) == 1:
        return np.ones(len(window.t_s)), cue_m2

    def shifts_m2(reckoned_s: Array, since_s: Array) -> Array:
        """Return the variance of all but the cue's error in where a row sees its object."""
        total = 0 * since_s
        for term, sigmas in zip(layout.terms[1:], model.sigmas[1:, window.object], strict=True):
            # A height has been triangulated, to within about a tenth of the camera's own.
            sigmas = (
                np.minimum(sigmas, np.abs(geometry.offset_m[2]) / 10) if Z in term.axes else sigmas
            )
            total += sigmas**2 * term.covariance_of(since_s, since_s)
        for error in model.noise.errors:
            twists = error.twists(pose._replace(t_s=reckoned_s))
            squares = sum(dot(twist.shift_m, twist.shift_m) for twist in twists) / error.size
            total += error.sigma**2 * error.variance(reckoned_s) * squares
        return total

    def mean(values: Array) -> Array:
        return window.total(values) / np.maximum(counts, 1)

    # A candidate takes up what the rows have in common; a past has done so at its own time.
    middle_s = np.where(
        window.past.majority > 0, window.past.t_s.repeat(layout.vessels), mean(window.t_s)
    )
    span_s = np.sqrt(mean((window.t_s - middle_s[window.track]) ** 2))[window.track]
    moved_s = span_s if placed is None else np.where(placed[window.track], 1.0, span_s)
    spread = shifts_m2(moved_s, moved_s) / ((geometry.offset_m**2).sum(axis=0) + 1e-6)
    for error in model.noise.errors:
        squares = sum(dot(twist.turn_rad, twist.turn_rad) for twist in error.twists(pose))
        spread += error.sigma**2 * squares / error.size
    cue_m2 += mean(shifts_m2(np.asarray(pose.t_s), np.maximum(window.since_s, 0.0)))
    return 1 + np.minimum(spread, 1.0) * window.gains[0] ** 2, cue_m2


def _elect(
    rays: _Rays, candidates: Array, cue: Array, strain: Array, majority: Array, sightings: Array
) -> tuple[Indices, Array]:
    """Return each track's candidate of least heavy-tailed cost, and its bearings' votes.

    `cue` is each candidate's chi-square from the cue, and `strain` the mean of the past's.
    """
    squares = rays.squares(candidates)
    costs = rays.total(_cost(squares)) + majority * _cost(strain)
    costs += np.minimum(cue / 2, _WRONG_CUE_COST + 1e-3 * np.log1p(cue))

    vote, each, present = _vote(cue), np.arange(len(majority)), rays.total(squares < _AGREES)
    # A past that fits the cue keeps all its votes; one that does not has them worn away.
    agreeing = present + np.where(vote > 0.5, sightings, majority) * (strain < _AGREES)
    votes = agreeing * vote
    leader = votes.argmax(axis=0), each
    outvoted = (votes < _MAJORITY * votes[leader]) & (vote < _MAJORITY * vote[leader])
    best = np.where(outvoted & (agreeing[leader] >= _CROWD), np.inf, costs).argmin(axis=0)
    return best, (present * vote)[best, each]


def _cost(squares: Array) -> Array:
    return np.minimum(1.5 * np.log1p(squares / 4), _WRONG_BEARING_COST)


def _vote(cue_square: Array) -> Array:
    return np.maximum(1 / (1 + (cue_square / _HALF_VOTE) ** 2), _LEAST_VOTE)
