"""Moving a filter's past to other unknowns: other vessels, other sigmas, or fresh pose errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.filter_model import FilterModel, Past
from bolo_ros.model.matrices import inverse
from bolo_ros.model.state_layout import StateLayout


class Unknown(NamedTuple):
    """One column of a group's past. A pose error has no `vessel`."""

    vessel: str
    name: str
    component: int
    sigma: float
    varies: bool


def unknowns_of(model: FilterModel, layout: StateLayout | None = None) -> list[list[Unknown]]:
    """Return each group's unknowns, in the order of the model's layout or of another."""
    layout, groups = layout or model.layout, []
    for first in (layout.vessels * group for group in range(model.groups)):
        by_place = {}
        for term, (_, place, vessels) in zip(layout.terms, layout.variables, strict=False):
            for i, own in enumerate(np.repeat(first + vessels, term.size).tolist()):
                key = model.names[own], term.name, i % term.size
                by_place[place.start + i] = Unknown(
                    *key, term.sigma(model.priors[own]), term.varies
                )
        for error, place in zip(layout.errors[0], layout.error_places[0], strict=True):
            for i in range(error.size):
                by_place[place.start + i] = Unknown("", error.name, i, error.sigma, error.varies)
        groups.append([by_place[place] for place in range(layout.size)])
    return groups


def carried_over(
    past: Past,
    old: Sequence[Sequence[Unknown]],
    old_names: Sequence[str],
    empty: Past,
    new: Sequence[Sequence[Unknown]],
    new_names: Sequence[str],
) -> Past:
    """Return the `empty` past of new unknowns, filled with what is known of those that go on.

    An old unknown that does not go on is marginalized, so its bearings keep the error that it was.
    """
    where = {
        each[:3]: (group, place)
        for group, own in enumerate(old)
        for place, each in enumerate(own)
        if each.sigma and each.vessel in ("", *old_names)
    }
    for group, unknowns in enumerate(new):
        to = [place for place, each in enumerate(unknowns) if each.sigma and each[:3] in where]
        if not to:
            continue
        (source, *_), kept = np.array([where[unknowns[place][:3]] for place in to], np.intp).T
        before, gone = old[source], np.delete(np.arange(len(old[source])), kept)
        # A past leaves out the prior of its constants, which is 1, but not that of what varies.
        stays_constant = {k for k, t in zip(kept, to, strict=True) if not unknowns[t].varies}
        prior = [not (each.varies or i in stays_constant) for i, each in enumerate(before)]
        matrix, vector = past.matrix[source] + np.diag(prior), past.vector[source]
        gain = matrix[np.ix_(kept, gone)] @ inverse(matrix[np.ix_(gone, gone)])
        matrix = matrix[np.ix_(kept, kept)] - gain @ matrix[np.ix_(gone, kept)]
        scale = np.array([unknowns[t].sigma for t in to]) / [before[k].sigma for k in kept]
        empty.matrix[group][np.ix_(to, to)] = np.outer(scale, scale) * (matrix + matrix.T) / 2
        empty.vector[group, to] = scale * (vector[kept] - gain @ vector[gone])
        empty.mean[group, to], empty.t_s[group] = past.mean[source, kept] / scale, past.t_s[source]
        empty.responses[group, to] = past.responses[source, kept] / scale[:, None]
        empty.responses[group, -2:] = past.responses[source, -2:]
    for index, name in enumerate(new_names):
        if name in old_names:
            for whole, field in zip(empty[4:-1], past[4:-1], strict=True):
                whole[index] = field[old_names.index(name)]
    return empty
