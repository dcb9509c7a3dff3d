"""What a local filter assumes, and what it holds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.noise import Noise
from bolo_ros.model.arrays import Array
from bolo_ros.model.state_layout import StateLayout, terms_of
from bolo_ros.model.vessel_motion import Prior


class FilterModel:
    """The cues, the noise and the unknowns. Filters that share one are solved together.

    Objects are solved in groups: all in one where pose errors tie them together, and otherwise
    each alone. The layout is one group's.
    """

    def __init__(self, priors: Sequence[Prior], noise: Noise, fleet_size: int) -> None:
        self.noise, self.fleet_size = noise, fleet_size
        self.names = tuple(prior.name for prior in priors)
        self.cues_m = np.array([(*prior.position_m, prior.height_m) for prior in priors], float)
        self.cued_mps = np.array([prior.velocity_mps for prior in priors], float)
        # In the UAV's own frame, its heading error turns a cued velocity.
        turned_mps = noise.heading_sigma_rad * np.linalg.norm(self.cued_mps, axis=1)
        self.priors = [
            prior._replace(velocity_sigma_mps=math.hypot(prior.velocity_sigma_mps, turn_mps))
            for prior, turn_mps in zip(priors, turned_mps, strict=True)
        ]
        terms = terms_of(self.priors)
        #: Each motion term's sigma (terms, objects).
        self.sigmas = np.array([[term.sigma(prior) for prior in self.priors] for term in terms])
        self.objects = len(priors)
        self.groups = 1 if noise.errors else self.objects
        self.layout = StateLayout(terms, self.objects // self.groups, [noise.errors])

    def courses_m(self, since_s: Array) -> Array:
        """Return the positions (times, objects, 2) on the cues' courses."""
        return self.cues_m[:, :2] + since_s[:, None, None] * self.cued_mps


def filter_model(priors: Sequence[Prior], noise: Noise, fleet_size: int) -> FilterModel:
    """Return the one model that has these values."""
    hashable = tuple(
        prior._replace(position_m=(*prior.position_m,), velocity_mps=(*prior.velocity_mps,))  # type: ignore[arg-type]
        for prior in priors
    )
    return _shared_model(hashable, noise, fleet_size)


_shared_model = lru_cache(maxsize=256)(FilterModel)


class Start(NamedTuple):
    """When the cues hold and where the UAV then is, and from when it dead-reckons."""

    t_s: float
    x_m: float
    y_m: float
    reckoning_s: float


class Past(NamedTuple):
    """What is kept of the bearings that have left the window."""

    #: By group: their information on its unknowns at a time, and those unknowns' last solution.
    matrix: Array
    vector: Array
    t_s: Array
    mean: Array
    #: By object: their evidence, by how many the inliers outnumber the outliers, and the
    #: inliers' information (2, 2) on its position had the poses been exact.
    evidence: Array
    support: Array
    sharpness: Array


class Contents(NamedTuple):
    """One filter's table of bearings, and what came before them."""

    table: Array
    past: Past | None
    start: Start


class Belief(NamedTuple):
    """A Gaussian on each group's unknowns at a time, and the bearings used of each object."""

    mean: Array
    covariance: Array
    t_s: Array
    sightings: Array


def by_filter(fields: Iterable[Array], filters: int) -> Iterator[tuple[Array, ...]]:
    """Yield each filter's part of arrays that hold the rows of several, one after another."""
    return zip(*(each.reshape(filters, -1, *each.shape[1:]) for each in fields), strict=True)
