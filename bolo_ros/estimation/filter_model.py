"""What a local filter assumes, and what it holds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bolo_ros.estimation.health.evidence import Evidence
from bolo_ros.estimation.health.suspects import TESTED
from bolo_ros.estimation.noise import Noise
from bolo_ros.model.arrays import Array, Indices
from bolo_ros.model.measurement import derivatives
from bolo_ros.model.normal_equations import Information
from bolo_ros.model.pose_errors import CameraPose
from bolo_ros.model.state_layout import StateLayout, sigmas_of, terms_of
from bolo_ros.model.vessel_motion import MANOEUVRE, Prior

#: Frames this close share a node where vessels manoeuvre, for a node then costs the cube of their
#: number. In half this time, an acceleration of 1 m/s^2 moves a vessel by 3 cm.
_NODE_SPACING_S = 0.5


class FilterModel:
    """The cues, the noise and the unknowns. Filters that share one are solved together.

    Objects are solved in groups: all in one where pose errors tie them together, and otherwise
    each alone. The layout is one group's.
    """

    def __init__(self, priors: Sequence[Prior], noise: Noise, fleet_size: int) -> None:
        self.noise, self.fleet_size = noise, fleet_size
        self.names = tuple(prior.name for prior in priors)
        self.cues_m = np.reshape([(*each.position_m, each.height_m) for each in priors], (-1, 3))
        self.cues_m = self.cues_m.astype(float)
        self.cued_mps = np.reshape([prior.velocity_mps for prior in priors], (-1, 2)).astype(float)
        #: How long after the start each cue holds.
        self.cued_s = np.array([prior.t_s for prior in priors], float)
        # In the UAV's own frame, its heading error turns a cued velocity.
        turned_mps = noise.heading_sigma_rad * np.linalg.norm(self.cued_mps, axis=1)
        self.priors = [
            prior._replace(velocity_sigma_mps=math.hypot(prior.velocity_sigma_mps, turn_mps))
            for prior, turn_mps in zip(priors, turned_mps, strict=True)
        ]
        terms = terms_of(self.priors)
        #: Each motion term's sigma (terms, objects).
        self.sigmas = sigmas_of(terms, self.priors)
        self.objects = len(priors)
        if noise.errors:
            self.groups = 1
            self.layout = StateLayout(terms, self.objects, [noise.errors], self.sigmas > 0)
        else:
            self.groups, self.layout = self.objects, StateLayout(terms, 1, [()])
        #: Each object's long-run intensity of manoeuvres.
        self.intensities_m2ps3 = sigmas_of([MANOEUVRE], priors)[0] ** 2
        self.manoeuvres = MANOEUVRE in terms
        self.heights = any(prior.z_sigma_m for prior in priors)
        self.node_spacing_s = _node_spacing_s(noise) if self.manoeuvres else 0.0

    def capacity(self, window: int) -> int:
        """Return how many bearings a window holds, given the setting.

        Each object can keep a few. A vessel that manoeuvres soon forgets its old bearings, so where
        many do, the window shrinks to keep a solve as quick as it is for three.
        """
        shrink = max(np.count_nonzero(self.intensities_m2ps3) / 3, 1.0)
        return max(int(window / shrink), 8 * self.objects)

    def courses_m(self, since_s: Array) -> Array:
        """Return the positions (times, objects, 2) on the cues' courses."""
        return self.cues_m[:, :2] + (since_s[:, None] - self.cued_s)[..., None] * self.cued_mps


def _node_spacing_s(noise: Noise) -> float:
    """Return a spacing within which the pose errors add at most a tenth to a bearing's variance.

    That is judged at a range of 100 m. About its mean, a walk has a sixth of its final variance.
    """
    added = 0.0
    for error in noise.errors:
        by_error = np.array(derivatives(CameraPose(1.0), (100.0, 0.0, 0.0), [error]))[:, 3:]
        added += float((by_error**2).sum(axis=1).max() * error.transition(_NODE_SPACING_S)[1] / 6)
    allowed = 0.1 * min(noise.azimuth_sigma_rad, noise.elevation_sigma_rad) ** 2
    return _NODE_SPACING_S * allowed / max(added, allowed)


def filter_model(priors: Sequence[Prior], noise: Noise, fleet_size: int) -> FilterModel:
    """Return the one model that has these values."""
    hashable = tuple(
        prior._replace(position_m=(*prior.position_m,), velocity_mps=(*prior.velocity_mps,))  # type: ignore[arg-type]
        for prior in priors
    )
    return _shared_model(hashable, noise, fleet_size)


_shared_model = lru_cache(maxsize=256)(FilterModel)


class Start(NamedTuple):
    """When the cues hold and where the UAV then is, and from when to when it dead-reckons."""

    t_s: float
    x_m: float
    y_m: float
    outages_s: tuple[tuple[float, float], ...]


def reckoned_s(starts: Sequence[Start], owner: Indices, t_s: Array) -> Array:
    """Return for how long each owner has been dead-reckoning at its time: 0 while it has GPS."""
    outages_s = np.zeros((len(starts), max(len(start.outages_s) for start in starts), 2))
    for own, start in zip(outages_s, starts, strict=True):
        own[: len(start.outages_s)] = np.reshape(start.outages_s, (-1, 2))
    lost_s, back_s = outages_s[owner].T
    return np.asarray(np.sum(t_s - lost_s, axis=0, where=(lost_s <= t_s) & (t_s < back_s)))


class Past(NamedTuple):
    """What is kept of the bearings that have left the window."""

    #: By group: their information on its unknowns at a time, and those unknowns' last solution.
    matrix: Array
    vector: Array
    t_s: Array
    mean: Array
    #: By object: their evidence, by how many the inliers outnumber the outliers, the inliers'
    #: information (2, 2) on its position had the poses been exact, and the latest inlier's stamp.
    evidence: Array
    majority: Array
    position_fim: Array
    last_seen_s: Array
    #: By object: the log of the latest intensity of its manoeuvres, over that of its kind.
    log_intensity: Array
    #: By group and suspect: how far one unit of it would have moved each unknown, and then the
    #: information and the score of its test.
    responses: Array

    @classmethod
    def empty(cls, model: FilterModel, starts_s: Array) -> "Past":
        """Return that of filters with no bearing. It leaves out the prior of the constants."""
        problems, tracks = len(starts_s) * model.groups, len(starts_s) * model.objects
        variances = model.layout.start_variances()
        variances[: model.layout.constant] = np.inf
        return cls(
            *Information.of_variances(np.tile(variances, (problems, 1))),
            t_s=starts_s.repeat(model.groups),
            mean=np.zeros((problems, model.layout.size)),
            evidence=np.zeros((tracks, len(Evidence._fields))),
            majority=np.zeros(tracks),
            position_fim=np.zeros((tracks, 2, 2)),
            last_seen_s=starts_s.repeat(model.objects),
            log_intensity=np.zeros(tracks),
            responses=np.zeros((problems, model.layout.size + 2, len(TESTED))),
        )


class Contents(NamedTuple):
    """One filter's table of bearings, and what came before them."""

    table: Array
    past: Past | None
    start: Start


class Belief(NamedTuple):
    """A Gaussian on each group's unknowns at a time, and what is known of each object besides."""

    mean: Array
    covariance: Array
    t_s: Array
    sightings: Array
    last_seen_s: Array
    #: The intensity with which to predict its manoeuvres, over that of its kind.
    scales: Array


def by_filter(fields: Iterable[Array], filters: int) -> Iterator[tuple[Array, ...]]:
    """Yield each filter's part of arrays that hold the rows of several, one after another."""
    return zip(
        *(each.reshape(filters, len(each) // filters, *each.shape[1:]) for each in fields),
        strict=True,
    )
