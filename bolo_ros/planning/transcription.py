"""One UAV's part of the NLP: from its unknowns to its path, its frames and its margins.

The path is integrated from the roll (single shooting), so the kinematics (1) hold exactly where the
paper relaxes them (42). Positions count from the problem's origin.
"""

from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import travel, yaw_rate
from bolo_ros.model.arrays import Array, Real
from bolo_ros.model.bernstein import lobatto_nodes
from bolo_ros.planning.constraints.area import InsideArea
from bolo_ros.planning.constraints.comm_range import EndsInRange
from bolo_ros.planning.constraints.fence import InsideFence
from bolo_ros.planning.constraints.no_fly_zone import OutsideCircles, OutsidePolygons
from bolo_ros.planning.constraints.path import PathConstraint
from bolo_ros.planning.constraints.separation import Separated
from bolo_ros.planning.criteria.bound import bound_of
from bolo_ros.planning.problem import Problem
from bolo_ros.planning.stage import Stage
from bolo_ros.planning.unknowns import Affine, Unknowns

#: Roll is taken at this many nodes of each chord, which keeps a path of kilometres within 1 cm.
_QUADRATURE = 5


def _chord(*inputs: Real) -> tuple[Real, Real, Real]:
    *rolls_rad, span_s, speed_mps, turn_gain = inputs
    rates_radps = [yaw_rate(np.tan(roll), speed_mps, turn_gain) for roll in rolls_rad]
    return travel(rates_radps, span_s, speed_mps)


_CHORD = Stage(_chord, inputs=_QUADRATURE + 3, variables=range(_QUADRATURE))


def path_constraints(problem: Problem, times_s: Array, sags_m: Array) -> dict[str, PathConstraint]:
    """Return by name the limits on position that a problem has."""
    kinds: dict[str, type[PathConstraint]] = {
        "area": InsideArea,
        "no_fly_zones": OutsideCircles,
        "polygons": OutsidePolygons,
        "separation": Separated,
        "fence": InsideFence,
    }
    made = {name: kind(problem, times_s, sags_m) for name, kind in kinds.items()}
    return {name: constraint for name, constraint in made.items() if constraint.rows}


class FlownPath(NamedTuple):
    """A path over the whole mesh, which goes on past the flight's end."""

    z: Array
    poses: Array  # (3, nodes): x, y and yaw
    chords: Array
    """Time, x and y at each chord's start and end (6, chords). The `last` is cut at the end."""
    last: int
    share: float
    """How much of that chord is flown."""
    stage_inputs: Array
    moves: Array  # (3, chords): each chord's length, and the cosine and the sine of its course


class Transcription:
    """A problem on a mesh."""

    def __init__(self, unknowns: Unknowns) -> None:
        problem, mesh = unknowns.problem, unknowns.mesh
        self.problem, self.mesh, self.unknowns, self.bound = (
            problem,
            mesh,
            unknowns,
            bound_of(problem),
        )
        self.constraints = path_constraints(problem, mesh.nodes_s, mesh.sags_m)
        self.comm_range = EndsInRange(problem)

        spans_s, airframe = np.diff(mesh.nodes_s), problem.airframe
        times_s = mesh.nodes_s[:-1, None] + np.outer(spans_s, lobatto_nodes(_QUADRATURE))
        matrix, offset = unknowns.angle_at(0, times_s.ravel())
        self._rolls = Affine(np.ascontiguousarray(matrix[:, unknowns.roll]), offset)
        self._inputs = np.empty((len(spans_s), _CHORD.inputs))
        self._inputs[:, -3], self._inputs[:, -2:] = (
            spans_s,
            (airframe.speed_mps, airframe.turn_gain),
        )
        self._drifted_m = np.outer(problem.wind_mps, mesh.nodes_s - mesh.nodes_s[0])
        self._drifted_m += np.subtract(problem.start[1:3], problem.origin_m)[:, None]
        series = [unknowns.angle_at(axis, mesh.frames_s) for axis in range(3)]
        if problem.errors:  # only a pose error depends on the rates
            series += [unknowns.rate_at(axis, mesh.frames_s) for axis in range(3)]
        self.at_frames = Affine(*map(np.array, zip(*series, strict=True)))
        """Roll, pan and tilt, and then their rates, by frame."""

    def fly(self, z: Array) -> FlownPath:
        """Return the path of these unknowns."""
        nodes_s, inputs = self.mesh.nodes_s, self._inputs.copy()
        inputs[:, :_QUADRATURE] = self._rolls(z[self.unknowns.roll]).reshape(-1, _QUADRATURE)
        lengths_m, asides, turns = _CHORD(inputs).T
        poses = np.zeros((3, len(nodes_s)))
        poses[2, 1:] = turns.cumsum()
        poses[2] += self.problem.start.yaw_rad
        courses = poses[2, :-1] + asides
        moves = np.array([lengths_m, np.cos(courses), np.sin(courses)])
        poses[:2, 1:] = (lengths_m * moves[1:]).cumsum(axis=1)
        poses[:2] += self._drifted_m

        last = int(nodes_s[1:-1].searchsorted(z[-1] - 1e-6))
        share = (z[-1] - nodes_s[last]) / (nodes_s[last + 1] - nodes_s[last])
        chords = np.array([nodes_s[:-1], *poses[:2, :-1], nodes_s[1:], *poses[:2, 1:]])
        chords[3:, last] = (1 - share) * chords[:3, last] + share * chords[3:, last]
        return FlownPath(z, poses, chords, last, share, inputs, moves)

    def sensitivities(self, path: FlownPath) -> Array:
        """Return the derivatives (3, nodes, control points) of x, y and yaw by those of roll."""
        by_roll = self._rolls.matrix.reshape(len(path.stage_inputs), _QUADRATURE, -1)
        slopes = _CHORD.jacobian(path.stage_inputs).transpose(0, 2, 1)
        length, aside, turn = (slopes @ by_roll).transpose(1, 0, 2)
        length_m, cos, sin = path.moves[..., None]
        result = np.zeros((3, len(self.mesh.nodes_s), by_roll.shape[-1]))
        result[2, 1:] = turn.cumsum(axis=0)
        sideways = length_m * (result[2, :-1] + aside)
        result[0, 1:] = (cos * length - sin * sideways).cumsum(axis=0)
        result[1, 1:] = (sin * length + cos * sideways).cumsum(axis=0)
        return result

    def frames(self, path: FlownPath) -> Array:
        """Return by frame x, y, yaw and what `at_frames` holds."""
        return np.concatenate([path.poses[:, self.mesh.frame_nodes], self.at_frames(path.z)]).T
