"""The nonlinear program (NLP): the paper's problem, for one UAV or for several together.

    minimize    sum of weight x trace PCRLB(t_f)  +  time weight x t_f        (32)
    over        each UAV's control points and end, and t_f                    (39), (40)
    subject to  the limits on roll, the gimbal and their rates                (2), (7), (8)
                each UAV's end before t_f, within comm range                  (13)
                the area                                                      (14), (15)
                the no-fly zones                                              (11)
                separation, from other UAVs' paths or by a fence
                the field of view, for the sightings that are counted on      (22)

UAVs outside the NLP enter through their information (31), their paths and their end. The NLP knows
no solver. To one it is: minimize `objective`(z), with z within `bounds`, `rate_rows` @ z within
`rate_limits`, and `margins`(z) >= 0. A margin here is what a constraint has left over.
derivatives.py gives the gradients.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bolo_ros.model.arrays import Array
from bolo_ros.planning.constraints.field_of_view import METRES_PER_RAD, SPARE_RAD
from bolo_ros.planning.constraints.path import PathConstraint
from bolo_ros.planning.constraints.separation import Separated
from bolo_ros.planning.criteria.bound import Contribution
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.criteria.sightings import CountedSightings, Views
from bolo_ros.planning.problem import Traffic
from bolo_ros.planning.transcription import FlownPath, Transcription

#: Stands for the margin of a constraint that does not apply, such as one after the flight's end.
IDLE_M = 1e6


class UavIterate(NamedTuple):
    """One UAV's part of an iterate."""

    path: FlownPath
    views: Views
    contribution: Contribution
    constraints: dict[str, PathConstraint]
    margins: dict[str, Array]
    """By limit, in metres. A limit is kept where they are positive."""


class Iterate(NamedTuple):
    """The NLP at one value `z` of its unknowns."""

    z: Array
    cost: float
    objective: float
    """The cost's logarithm, which makes tolerances relative, plus the gimbals' centring."""
    margins: Array
    """All the UAVs' margins in one vector."""
    information: Array
    uavs: list[UavIterate]


class Nlp:
    """The unknowns are each UAV's in turn, and then t_f."""

    def __init__(
        self,
        uavs: Sequence[Transcription],
        sightings: Sequence[CountedSightings],
        apart_m: Array | None = None,
    ) -> None:
        """`apart_m` (UAVs, UAVs) is the horizontal distance that each pair must keep."""
        self.uavs, self.sightings, self.cost = uavs, sightings, Cost(uavs[0].problem)
        self.apart_m = np.zeros((len(uavs), len(uavs))) if apart_m is None else apart_m
        unknowns = [uav.unknowns for uav in uavs]
        firsts = np.cumsum([0, *(len(own.initial) for own in unknowns)]).tolist()
        self.places = [slice(*ends) for ends in pairwise(firsts)]
        """Of each UAV's unknowns."""
        self.bounds = np.hstack(
            [*(own.bounds for own in unknowns), [[uavs[0].problem.free_until_s], [np.inf]]]
        )
        self.rate_limits = np.hstack([own.rate_limits for own in unknowns])
        self.rate_rows, row = np.zeros((self.rate_limits.shape[1], firsts[-1] + 1)), 0
        for own, counted, place in zip(unknowns, sightings, self.places, strict=True):
            self.rate_rows[row : (row := row + len(own.rate_rows)), place] = own.rate_rows
            self.bounds[0, place.stop - 1] = max(own.bounds[0, -1], counted.needs_until_s)

    def start(self, unknowns: Sequence[Array]) -> Array:
        """Return the z within the bounds that has these unknowns of each UAV."""
        z = np.clip(np.concatenate([*unknowns, [0.0]]), *self.bounds)
        z[-1] = max(z[-1], *(z[place][-1] for place in self.places))
        return z

    def evaluate(self, z: Array) -> Iterate:
        """Return the cost and the constraints."""
        t_f, parts = float(z[-1]), list[UavIterate]()
        for uav, sightings, place in zip(self.uavs, self.sightings, self.places, strict=True):
            path = uav.fly(z[place])
            views = sightings.views(uav.frames(path), path.z[-1])
            constraints = uav.constraints | self._separation(uav, parts)
            margins = _margins(uav, path, constraints, t_f)
            if sightings.are_hard:
                margins["field_of_view"] = METRES_PER_RAD * (views.edges_rad - SPARE_RAD)
            contribution = sightings.fim(views.whitened, t_f)
            parts.append(UavIterate(path, views, contribution, constraints, margins))

        information = sum((part.contribution.information for part in parts), self.cost.others)
        traces_m2 = self.cost.bound.traces(information, t_f)
        cost = float(self.cost.of_traces(traces_m2) + self.cost.of_time(t_f)) + 1e-12
        objective = float(np.log(cost)) + sum(part.views.off_centre for part in parts)
        flat = np.concatenate([own.ravel() for part in parts for own in part.margins.values()])
        return Iterate(z, cost, objective, flat, information, parts)

    def _separation(
        self, uav: Transcription, earlier: Sequence[UavIterate]
    ) -> dict[str, PathConstraint]:
        """Return the constraint that keeps a UAV from those before it in this NLP."""
        traffic = []
        for other, part, apart_m in zip(
            self.uavs, earlier, self.apart_m[len(earlier)], strict=False
        ):
            if apart_m:
                flown = slice(part.path.last + 2)
                places_m = part.path.poses[:2, flown] + np.c_[[*other.problem.origin_m]]
                distance_m = apart_m + other.mesh.sags_m[flown].max()
                name, times_s = other.problem.uav, other.mesh.nodes_s[flown]
                traffic.append(Traffic(name, times_s, places_m[0], places_m[1], distance_m))
        if not traffic:
            return {}
        problem = replace(uav.problem, traffic=tuple(traffic))
        return {"mutual_separation": Separated(problem, uav.mesh.nodes_s, uav.mesh.sags_m)}


def _margins(
    uav: Transcription, path: FlownPath, constraints: dict[str, PathConstraint], t_f: float
) -> dict[str, Array]:
    """Return the margins on a UAV's end, and on its chords (rows, chords)."""
    end = path.chords[3:, path.last]
    margins = {
        "end": np.array([uav.problem.airframe.speed_mps * (t_f - end[0])]),
        "comm_range": np.array([uav.comm_range.margin(end, uav.mesh.sags_m[path.last])]),
    }
    opens_s, closes_s = uav.unknowns.window_s
    idle = (path.chords[3] <= opens_s) | (path.chords[0] >= closes_s)
    idle[path.last + 1 :] = True
    for name, constraint in constraints.items():
        margins[name] = np.where(idle, IDLE_M, constraint.margins(path.chords))
    return margins
