"""One UAV's nonlinear program (NLP): the paper's problem, given the other UAVs' flights.

    minimize    sum of weight x trace PCRLB(t_f)  +  time weight x t_f        (32)
    over        the control points of roll, pan and tilt, and t_f             (34)
    subject to  the kinematics                                                (1)
                the limits on roll, the gimbal and their rates                (2), (7), (8)
                the area                                                      (14), (15)
                the no-fly zones                                              (11)
                separation from other UAVs, by their paths or by a fence
                comm range at t_f                                             (13)
                the field of view, for the sightings that are counted on      (22)

The path is integrated from the controls (single shooting), so the kinematics hold exactly where the
paper relaxes them (42). Each equation is a CasADi function of one node, chord or sighting, which
gives its derivatives. solvers/condensing.py chains those.
"""

from dataclasses import dataclass

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Mask
from bolo_ros.planning.constraints.area import InsideArea
from bolo_ros.planning.constraints.comm_range import EndsInRange
from bolo_ros.planning.constraints.fence import InsideFence
from bolo_ros.planning.constraints.field_of_view import METRES_PER_RAD, SPARE_RAD
from bolo_ros.planning.constraints.no_fly_zone import OutsideCircles, OutsidePolygons
from bolo_ros.planning.constraints.path import PathConstraint
from bolo_ros.planning.constraints.separation import Separated
from bolo_ros.planning.controls import Controls
from bolo_ros.planning.criteria.bound import Traces
from bolo_ros.planning.criteria.cost import Cost
from bolo_ros.planning.criteria.sightings import Sightings
from bolo_ros.planning.dynamics import fly
from bolo_ros.planning.mesh import Mesh
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.unknowns import Unknowns

#: The share of the cost that a gimbal would pay to have every vessel in the middle of its frame,
#: and not at an edge.
CENTRING = 0.004
#: Stands for the margin of a constraint that does not apply.
IDLE_M = 1e6


def path_constraints(problem: Problem, times_s: Array, sags_m: Array) -> dict[str, PathConstraint]:
    """Return by name the limits on position that a problem has."""
    kinds = {
        "area": (InsideArea, True),
        "no_fly_zones": (OutsideCircles, any(not z.corners_m for z in problem.keep_outs)),
        "polygons": (
            OutsidePolygons,
            len(problem.boundary.pockets_m) or any(z.corners_m for z in problem.keep_outs),
        ),
        "separation": (Separated, problem.traffic),
        "fence": (InsideFence, problem.fence and len(problem.fence.offsets_m)),
    }
    return {name: kind(problem, times_s, sags_m) for name, (kind, has) in kinds.items() if has}


@dataclass(frozen=True, eq=False)
class Iterate:
    """The NLP at one value `z` of its unknowns."""

    z: Array
    cost: float
    objective: float
    """The cost's logarithm, which makes tolerances relative, plus a gimbal's centring."""
    constraints: dict[str, Array]
    """Margins in metres, which are kept where they are positive."""
    controls: Controls
    path: State
    inputs: Array
    """Of the sightings' stage."""
    edges_rad: Array
    whitened: Array
    traces: Traces


class Nlp:
    """The NLP on a mesh. Only the control points in a window of time are free."""

    def __init__(
        self, problem: Problem, guess: Controls, mesh: Mesh, window_s: tuple[float, float]
    ) -> None:
        self.problem, self.mesh, self.window_s = problem, mesh, window_s
        self.unknowns = Unknowns(problem, guess, mesh, window_s)
        self.cost = Cost(problem)
        self.path_constraints = path_constraints(problem, mesh.nodes_s, mesh.sags_m)
        self.comm_range = EndsInRange(problem)

    def evaluate(self, z: Array, sightings: Sightings) -> Iterate:
        """Return the cost and the constraints."""
        t_f = float(z[-1])
        controls, path = self.fly(z)

        inputs = self.frames(controls, path, sightings)
        edges_rad, whitened = sightings.measure(inputs)
        traces = sightings.fim(whitened, float(self.cost.final_s(t_f)))
        of_bound = self.cost.of_traces(self.cost.bound.averaging @ traces.values_m2)
        cost = float(of_bound + self.cost.of_time(t_f)) + 1e-12
        off_centre = (angles_of(edges_rad) ** 2 @ self.centring_weights(sightings)).sum()

        chords, applies = chords_of(path), self._chords_that_count(t_f)
        constraints = {
            name: np.where(applies, constraint.margins(chords), IDLE_M)
            for name, constraint in self.path_constraints.items()
        }
        constraints["comm_range"] = np.array(
            [self.comm_range.margin(t_f, path.x_m[-1], path.y_m[-1])]
        )
        if not sightings.blur_rad:
            constraints["field_of_view"] = METRES_PER_RAD * (edges_rad - SPARE_RAD)
        working = controls, path, inputs, edges_rad, whitened, traces
        return Iterate(z, cost, float(np.log(cost) + off_centre), constraints, *working)

    def fly(self, z: Array) -> tuple[Controls, State]:
        """Return the controls, and the state at each node. Nodes after t_f hold the last state."""
        controls = self.unknowns.controls(z)
        return controls, fly(self.problem, controls, np.minimum(self.mesh.nodes_s, z[-1]))

    def frames(self, controls: Controls, path: State, sightings: Sightings) -> Array:
        """Return the inputs of the sightings' stage."""
        rates_radps = controls.rates_at(self.mesh.frames_s)
        return sightings.inputs(path.at(self.mesh.frame_nodes), rates_radps, path.t_s[-1])

    def centring_weights(self, sightings: Sightings) -> Array:
        """Return the weights of a sighting's squared azimuth and elevation in the objective."""
        if sightings.blur_rad or not self.problem.camera.gimbal or not len(sightings.frame):
            return np.zeros(2)
        return CENTRING / len(sightings.frame) / np.square(self.problem.half_view_rad)

    def _chords_that_count(self, t_f: float) -> Mask:
        nodes_s = self.mesh.nodes_s
        return (nodes_s[1:] > self.window_s[0]) & (nodes_s[:-1] < min(t_f, self.window_s[1]))


def chords_of(path: State) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Return time, x and y at the start and at the end of each chord."""
    t_s, x_m, y_m = path[:3]
    return t_s[:-1], x_m[:-1], y_m[:-1], t_s[1:], x_m[1:], y_m[1:]


def angles_of(edges_rad: Array) -> Array:
    """Return azimuth and elevation along the last axis, given the margins to the four edges."""
    return (edges_rad[..., 1::2] - edges_rad[..., ::2]) / 2
