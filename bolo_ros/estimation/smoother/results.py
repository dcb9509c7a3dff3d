"""What is taken from a solved window: the UAV's own belief, and its findings for the USV."""

from collections.abc import Sequence

import numpy as np

from bolo_ros.estimation.filter_model import Belief, Contents, FilterModel, by_filter
from bolo_ros.estimation.fusion.report import Findings, most_knots, triangular, with_noise
from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.smoother.gauss_newton import Solution, solve
from bolo_ros.estimation.smoother.residuals import evidence_of
from bolo_ros.estimation.smoother.window import Window
from bolo_ros.model.arrays import Array, Indices, Mask
from bolo_ros.model.normal_equations import inverse

#: Where one, two or three knots lie among a wandering object's bearings, each of which weighs the
#: inverse of the variance that it leaves at the end. These kept fusion nearest to a central filter.
_QUANTILES = (0.7,), (0.5, 0.95), (0.3, 0.7, 0.97)


def beliefs(model: FilterModel, contents: Sequence[Contents]) -> list[Belief]:
    """Return each filter's belief at its latest bearings."""
    window = Window(model, contents)
    solution = solve(window)
    earlier = Evidence(*window.past.evidence.T).used * ~solution.point.refuted
    t_s, sightings = window.chain.t_s[window.chain.lasts], earlier + window.total(solution.used)
    fields = (*solution.posterior.latest(), t_s, sightings)
    return [Belief(*own) for own in by_filter(fields, len(contents))]


def findings(model: FilterModel, contents: Sequence[Contents], times_s: Array) -> list[Findings]:
    """Return what each filter's bearings say of the objects, for a report at its time.

    That is the posterior divided by the prior, so that fusion can count the cue once, as in the
    paper's (31). The pose errors are marginalized, which leaves the objects correlated.
    """
    window, layout = Window(model, contents), model.layout
    solution = solve(window)
    evidence, posterior = evidence_of(solution), solution.posterior
    moving = any(term.rate() for term in layout.terms)
    wandering = any(term.varies for term in layout.terms)
    if wandering and model.fleet_size > 1:
        posterior = solution.solve(window, shared=True)
    knots = most_knots(model.objects, model.groups, moving) if wandering else 1
    knots_s, nodes, present = _knots(solution, knots)

    # A slot is an object's position at a knot or, last, its velocity.
    slots = [*range(knots), *[0] * moving]
    since_s = knots_s[:, slots] - window.starts[:, :1].repeat(model.objects, axis=0)
    sigmas = np.tile(model.sigmas, len(contents))[..., None]
    factors = layout.levers_m(sigmas * np.ones(len(slots)), since_s)
    factors[..., knots:] = sigmas * np.array([[[term.rate()]] for term in layout.terms])
    factors *= present[:, slots] & (Evidence(*evidence.T).used > 0)[:, None]

    problems, lines = window.chain.problems, 2 * len(slots) * layout.vessels
    by_slot = factors.reshape(len(factors), problems, layout.vessels, -1).transpose(0, 1, 3, 2)
    maps = layout.to_vessels(by_slot).transpose(0, 2, 1, 3, 4).reshape(problems, lines, -1)
    mean, covariance = posterior.of(maps, nodes[:, slots].repeat(2, axis=1).reshape(problems, -1))
    prior, stated = _prior(solution, factors, since_s), np.asarray(maps.any(axis=-1))
    information = inverse(covariance, stated)
    vector = np.einsum("pab,pb->pa", information, mean)
    rows = _root(information - inverse(prior, stated), vector, np.einsum("pii->pi", prior))
    if model.noise.offset_sigma_m:
        positions = rows[..., :-1].reshape(problems, lines, layout.vessels, -1, 2)[..., :knots, :]
        gains = model.noise.offset_sigma_m * positions.sum(axis=-2).reshape(problems, lines, -1)
        rows = with_noise(rows, gains @ gains.transpose(0, 2, 1))
    ages_s = times_s.repeat(model.objects)[:, None] - knots_s
    fields = (each.astype(np.float32) for each in (ages_s, triangular(rows), evidence))
    parts = zip(by_filter(fields, len(contents)), _strains(solution), strict=True)
    return [Findings(ages, root, sums, *strain) for (ages, root, sums), strain in parts]


def _knots(solution: Solution, count: int) -> tuple[Array, Indices, Mask]:
    """Return each track's knots (tracks, count): their times and nodes, and which are distinct."""
    window, layout = solution.window, solution.window.model.layout
    nodes = window.chain.firsts.repeat(layout.vessels)[:, None].repeat(count, axis=1)
    knots_s, rows = window.chain.t_s[nodes], window.by_track[solution.used[window.by_track]]
    if len(rows):
        track, t_s = window.track[rows], window.t_s[rows]
        tracks, firsts, run, counts = np.unique(track, True, True, True)
        lasts, variances_m2 = firsts + counts - 1, window.levers_m[0, rows] ** 2
        variances_m2 /= (solution.jacobian[:, :2, rows] ** 2).sum(axis=(0, 1)) + 1e-100
        for term, levers_m in zip(layout.terms, window.levers_m[:, rows], strict=True):
            variances_m2 += levers_m**2 * term.transition(t_s[lasts][run] - t_s)[1]
        weights = np.minimum.reduceat(variances_m2, firsts)[run] / variances_m2
        shares = np.cumsum(weights / np.add.reduceat(weights, firsts)[run])
        quantiles = np.arange(len(tracks))[:, None] + _QUANTILES[count - 1]
        ranks, apart = np.searchsorted(shares, quantiles + 1e-7), np.arange(count)
        # Knots that fall on one bearing move to the bearings before it.
        ranks = np.minimum(ranks, lasts[:, None]) - apart
        ranks = np.minimum.accumulate(ranks[:, ::-1], axis=1)[:, ::-1] + apart
        chosen = rows[np.maximum(ranks, firsts[:, None])]
        nodes[tracks], knots_s[tracks] = window.chain.row_node[chosen], window.t_s[chosen]
        if layout.varying:
            knots_s = window.chain.t_s[nodes]
    distinct, varies = np.diff(nodes, axis=1, prepend=-1) > 0, [t.varies for t in layout.terms]
    distinct[:, 1:] &= np.tile(window.model.sigmas[varies].any(axis=0), len(window.contents))[
        :, None
    ]
    return knots_s, nodes, distinct


def _prior(solution: Solution, factors: Array, since_s: Array) -> Array:
    """Return the covariance that the slots had before any bearing, as the solution took it."""
    model, layout = solution.window.model, solution.window.model.layout
    blocks = np.zeros((*since_s.shape, since_s.shape[1]))
    for term, place, factor in zip(layout.terms, layout.term_places, factors, strict=True):
        scale = model.fleet_size if term.varies else solution.prior_variances[:, place][:, ::2]
        own = np.reshape(scale, (-1, 1, 1)) * term.covariance(since_s[..., None], since_s[:, None])
        blocks += factor[..., None] * own * factor[:, None]
    blocks = blocks.reshape(-1, layout.vessels, *blocks.shape[1:])
    lines = 2 * layout.vessels * since_s.shape[1]
    whole = np.einsum("pjst,jk,ab->pjsaktb", blocks, np.eye(layout.vessels), np.eye(2))
    return whole.reshape(-1, lines, lines)


def _root(matrix: Array, vector: Array, variances: Array) -> Array:
    """Return rows [R, r] with R'R = matrix and R'r = vector, but for what is only rounding."""
    scale = np.sqrt(variances)
    sizes, axes = np.linalg.eigh(matrix * scale[:, None] * scale[..., None])
    told = sizes > np.maximum(1e-9, 1e-13 * sizes[:, -1:])
    roots = np.sqrt(np.where(told, sizes, 1.0))
    unscale = np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 0)
    rows = (roots * told)[..., None] * axes.transpose(0, 2, 1) * unscale[:, None]
    return np.dstack([rows, np.einsum("pai,pa->pi", axes, vector * scale) * told / roots])


def _strains(solution: Solution) -> list[tuple[str, float]]:
    """Return each filter's constant error that is furthest beyond its stated size, in sigmas."""
    model, posterior = solution.window.model, solution.posterior
    places = zip(model.noise.errors, model.layout.error_places[0], strict=True)
    names = {i: e.name for e, at in places if not e.varies for i in range(at.start, at.stop)}
    if not names:
        return [("", 0.0)] * len(solution.window.contents)
    columns = list(names)
    # An estimate's own variance is the prior's less the posterior's.
    variances = np.maximum(1 - posterior.covariance[:, columns, columns], 1e-3)
    sigmas = np.float32(np.abs(posterior.mean[:, columns]) / np.sqrt(variances))
    return [(names[columns[own.argmax()]], float(own.max())) for own in np.asarray(sigmas)]
