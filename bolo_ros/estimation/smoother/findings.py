"""What a solved window says of the objects, for the USV: the posterior divided by the prior.

Fusion can then count the cue once, as in the paper's (31). The pose errors are marginalized, which
leaves the objects correlated.
"""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.filter_model import Contents, FilterModel, by_filter
from bolo_ros.estimation.fusion.report import Findings, most_knots, slots_of, triangular, with_noise
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.health.snooping import evidence_of, snoop_poses
from bolo_ros.estimation.smoother.gauss_newton import solve
from bolo_ros.estimation.smoother.solution import Solution
from bolo_ros.estimation.smoother.strays import without_strays
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.matrices import inverse
from bolo_ros.model.vessel_motion import MANOEUVRE, VX, X, Z


def findings(model: FilterModel, contents: Sequence[Contents], times_s: Array) -> list[Findings]:
    """Return each filter's findings, for a report at its time."""
    window, layout = Window(model, contents), model.layout
    solution, problems = solve(window), window.chain.problems
    moving = any(any(term.rates) for term in layout.terms)
    count = 1
    if model.fleet_size > 1 and any(term.varies for term in layout.terms):
        count = most_knots(model.objects, model.groups, 2 * moving + model.heights)
    knots_s, nodes, distinct = _knots(solution, count)
    knot, component = slots_of(count, moving, model.heights)

    # The maps (tracks, slots, size) take the unknowns at each slot's node to that slot.
    ages_s = knots_s - window.cued_s[:, None]
    by_knot = ages_s.T.reshape(count, problems, -1)
    sigmas = np.tile(model.sigmas, len(contents)).reshape(-1, 1, *by_knot.shape[1:])
    to_states = layout.to_states(sigmas, by_knot).reshape(count, window.tracks, 5, -1)
    present = distinct[:, knot] & (solution.sightings > 0)[:, None]
    maps = to_states[knot, :, component].swapaxes(0, 1) * present[..., None]
    scales = _scales(solution, nodes)
    prior = _prior(solution, maps, ages_s, scales, knot, component)

    maps = maps.reshape(problems, -1, layout.size)
    evidence = evidence_of(solution)
    weighed, _ = without_strays(solution, Evidence(*evidence.T).pattern)
    mean, covariance = weighed.shared().of(maps, nodes[:, knot].reshape(problems, -1))
    stated = np.asarray(maps.any(axis=-1))
    information, prior = inverse(covariance, stated), prior * stated[:, None] * stated[..., None]
    vector = np.einsum("pab,pb->pa", information, mean)
    rows = _root(information - inverse(prior, stated), vector, np.einsum("pii->pi", prior))
    if model.noise.offset_sigma_m:
        by_slot = rows[..., :-1].reshape(*rows.shape[:2], layout.vessels, -1)
        gains = by_slot @ (model.noise.offset_sigma_m * np.eye(5)[component, :2])
        gains = gains.reshape(*rows.shape[:2], -1)
        rows = with_noise(rows, gains @ gains.transpose(0, 2, 1))

    now_s, (strains, reliability) = times_s.repeat(model.objects), snoop_poses(solution)
    fields = (
        now_s[:, None] - knots_s,
        triangular(rows),
        evidence,
        now_s - solution.last_seen_s(),
        scales * np.tile(model.intensities_m2ps3, len(contents))[:, None],
        reliability,
    )
    parts = by_filter((each.astype(np.float32) for each in fields), len(contents))
    return [
        Findings(ages, root, sums, *strain, unseen_s, intensities, model.heights, checks)
        for (ages, root, sums, unseen_s, intensities, checks), strain in zip(
            parts, strains, strict=True
        )
    ]


def _knots(solution: Solution, count: int) -> tuple[Array, Indices, Mask]:
    """Return each track's knots (tracks, count): their times and nodes, and which are distinct.

    They run back from its last inlier to its first, and lie closer where they matter, at the end.
    """
    window, layout, chain = solution.window, solution.window.model.layout, solution.window.chain
    nodes = chain.firsts.repeat(layout.vessels)[:, None].repeat(count, axis=1)
    knots_s, rows = chain.t_s[nodes], window.by_track[solution.used[window.by_track]]
    tracks, firsts, counts = np.unique(window.track[rows], return_index=True, return_counts=True)
    back = np.ceil((counts[:, None] - 1) * np.linspace(0, 1, count) ** 2).astype(np.intp)
    chosen = rows[(firsts + counts - 1)[:, None] - back]
    nodes[tracks], knots_s[tracks] = chain.row_node[chosen], window.t_s[chosen]
    varies = window.model.sigmas[[term.varies for term in layout.terms]].any(axis=0)
    distinct = np.diff(nodes, axis=1, prepend=len(chain.t_s)) < 0
    distinct[:, 1:] &= np.tile(varies, len(window.contents))[:, None]
    return chain.t_s[nodes] if layout.varying else knots_s, nodes, distinct


def _prior(
    solution: Solution,
    maps: Array,
    ages_s: Array,
    scales: Array,
    knot: Indices,
    component: Indices,
) -> Array:
    """Return the covariance that fusion will give the slots before any bearing."""
    window, model, layout = solution.window, solution.window.model, solution.window.model.layout
    by_constant = maps[..., : layout.constant]
    variances = solution.prior_variances.repeat(layout.vessels, axis=0)
    blocks = by_constant * variances[:, None] @ by_constant.swapaxes(1, 2)
    knots_s, ages_s, is_position = ages_s, ages_s[:, knot], component < Z
    along = np.eye(5)[component, X:Z] + np.eye(5)[component, VX:]
    for term, sigmas in zip(layout.terms, np.tile(model.sigmas, len(window.contents)), strict=True):
        if term is MANOEUVRE:
            # Each interval's noise is taken back to the time of the cue, where the covariances add
            # up. Two slots share the intervals before the earlier of their knots.
            gaps_s = -np.diff(np.maximum(knots_s, 0.0), append=0.0)
            back, Q = term.step(-knots_s)[0], scales[:, 1:, None, None] * term.step(gaps_s)[1]
            manoeuvres = np.cumsum((back @ Q @ back.swapaxes(2, 3))[:, ::-1], axis=1)[:, ::-1]
            levers = np.dstack([is_position + 0 * ages_s, np.where(is_position, ages_s, 1.0)])
            shared = manoeuvres[:, np.maximum.outer(knot, knot)]
            own = np.einsum("tia,tijab,tjb->tij", levers, shared, levers)
        elif term.varies:
            times_s = np.maximum(ages_s, 0.0)
            own = term.covariance(times_s[..., None], times_s[:, None])
            own = own * np.outer(is_position, is_position)
        else:
            continue
        blocks += model.fleet_size * sigmas[:, None, None] ** 2 * own * (along @ along.T)
    # The objects of a group are independent.
    blocks = blocks.reshape(-1, layout.vessels, len(knot), 1, len(knot))
    lines = layout.vessels * len(knot)
    return np.reshape(blocks * np.eye(layout.vessels)[:, None, :, None], (-1, lines, lines))


def _root(matrix: Array, vector: Array, variances: Array) -> Array:
    """Return rows [S, z] with S'S = matrix and S'z = vector, but for what is only rounding."""
    scale = np.sqrt(variances)
    sizes, axes = np.linalg.eigh(matrix * scale[:, None] * scale[..., None])
    told = sizes > np.maximum(1e-9, 1e-13 * sizes[:, -1:])
    roots = np.sqrt(np.where(told, sizes, 1.0))
    unscale = np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 0)
    rows = (roots * told)[..., None] * axes.transpose(0, 2, 1) * unscale[:, None]
    return np.dstack([rows, np.einsum("pai,pa->pi", axes, vector * scale) * told / roots])


def _scales(solution: Solution, nodes: Indices) -> Array:
    """Return each track's intensity at its last knot, and the greatest on the way to each knot.

    They are over that of its kind. A prior that has the greatest is nowhere narrower than the
    solution's own, so what the UAV has learnt of quiet stretches stays in its findings.
    """
    chain, tracks = solution.window.chain, solution.window.tracks
    if not solution.window.model.manoeuvres:
        return np.zeros((tracks, 0))
    node, vessel = np.arange(len(chain.t_s))[:, None], np.arange(solution.scales.shape[1])
    track = chain.problem[node] * solution.scales.shape[1] + vessel
    scales = np.zeros((tracks, nodes.shape[1] + 1))
    np.maximum.at(scales, (track, (nodes[track] >= node[..., None]).sum(axis=2)), solution.scales)
    scales[:, 0] = solution.scales[nodes[:, 0], np.arange(tracks) % solution.scales.shape[1]]
    scales[:, -1] = np.maximum(scales[:, -1], 1.0)
    return scales
