"""The sightings that count in an NLP, each a frame and a point, as one CasADi stage.

Soft sightings are weighed by the product (24) of a sigmoid for each edge of the view, and by one
for the end of the flight. Hard ones count in full, and their edges become constraints.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Indices, Mask, Real
from bolo_ros.model.pose_errors import PoseError
from bolo_ros.planning.constraints.field_of_view import EDGES, inside_view, sigmoid
from bolo_ros.planning.criteria.bound import Fim
from bolo_ros.planning.criteria.measurement import Air, jacobian
from bolo_ros.planning.stage import Stage
from bolo_ros.planning.transcription import Transcription

#: The stage's first inputs, which depend on the unknowns. The rest are fixed for a sighting.
X, Y, YAW, ROLL, PAN, TILT, ROLL_RATE, PAN_RATE, TILT_RATE, END = range(10)
_INPUTS = 24
#: The share of the cost that a gimbal would pay to have every vessel in the middle of its frame,
#: and not at an edge. It settles what the cost leaves open.
_CENTRING = 0.004


@lru_cache(64)
def _stage(errors: tuple[PoseError, ...], steerable: bool, centred: bool, soft: bool) -> Stage:
    def sighting(*inputs: Real) -> list[Real]:
        """Return the margins to the view's edges, and then the whitened Jacobian."""
        x, y, yaw, roll, pan, tilt, *rates, end_s = inputs[: END + 1]
        t_s, vessel_x, vessel_y, scale, blur_s, z, blur_rad, *view = inputs[END + 1 : -4]
        state = State(t_s, x, y, z, yaw, roll, pan, tilt)
        axes, offset = state.axes(), state.offset_to(vessel_x, vessel_y)
        margins = inside_view(axes, offset, view)
        if soft:
            visibility = sigmoid(end_s - t_s, blur_s)
            for margin in margins:
                visibility = visibility * sigmoid(margin, blur_rad)
            scale = scale * np.sqrt(visibility + 1e-30)
        rows = jacobian(state, axes, rates, Air(*inputs[-4:]), offset, errors, centred)
        return [*margins, *(scale * entry for row in rows for entry in row)]

    angles = [ROLL, PAN, TILT] if steerable else [ROLL]
    rates = [angle + ROLL_RATE - ROLL for angle in angles] if errors else []
    return Stage(sighting, _INPUTS, [X, Y, YAW, *angles, *rates, END])


class Views(NamedTuple):
    """The sightings along one path."""

    inputs: Array
    edges_rad: Array  # (sightings, edges)
    whitened: Array  # (sightings, 2, columns): the Jacobian over the noise
    off_centre: float
    """What their distance from the middle of a gimbal's frame adds to the objective."""


class CountedSightings:
    """The pairs of a mesh's frame and a point that are `chosen` (frames, points)."""

    def __init__(self, uav: Transcription, chosen: Mask, blur_rad: float = 0.0) -> None:
        """`blur_rad` is the sigmoids' width, and 0 makes the sightings hard."""
        problem, mesh, camera = uav.problem, uav.mesh, uav.problem.camera
        self.uav, self.chosen, self.blur_rad, self.are_hard = uav, chosen, blur_rad, not blur_rad
        self.frame: Indices
        self.frame, self.point = np.nonzero(chosen)
        self.times_s, counts = mesh.frames_s[self.frame], mesh.frame_counts[self.frame]
        self.needs_until_s = self.are_hard * self.times_s.max(initial=0.0)
        """A flight must last until the last of its hard sightings."""
        self.blur_s = 0.25 * counts / camera.rate_hz
        self.stage = _stage(problem.errors, bool(camera.gimbal), problem.centred, bool(blur_rad))
        self.centring = np.zeros(3)
        """The weights of the squares of `off_centre_rad` in the objective."""
        if camera.gimbal and self.are_hard:
            self.centring[:2] = _CENTRING / max(len(counts), 1) / np.square(problem.view[:2])

        places_m = uav.bound.points_m(self.times_s, self.point)
        scale = np.sqrt(counts * camera.detection_share) / camera.sigma_rad
        self._inputs = np.zeros((len(counts), _INPUTS))
        self._inputs.T[END + 1 : END + 6] = self.times_s, *places_m, scale, self.blur_s
        self._inputs[:, END + 6 :] = problem.start.z_m, blur_rad, *problem.view, *Air.of(problem)

    @cached_property
    def fim(self) -> Fim:
        """Their FIM (26)."""
        return self.uav.bound.fim(self.times_s, self.point)

    @cached_property
    def firsts(self) -> Indices:
        """The first sighting of each frame that has any."""
        return np.flatnonzero(np.diff(self.frame, prepend=-1))

    @cached_property
    def by_unknowns(self) -> Array:
        """The derivatives (frames, variables, unknowns) of the stage's inputs, but x, y and yaw."""
        matrix, variables = self.uav.at_frames.matrix, self.stage.variables
        result = np.zeros((matrix.shape[1], len(variables), matrix.shape[2]))
        result[:, ROLL:-1] = matrix[np.subtract(variables[ROLL:-1], ROLL)].swapaxes(0, 1)
        result[:, -1, -1] = 1.0
        return result

    def views(self, frames: Array, end_s: float) -> Views:
        """Return what they see, given the stage's first inputs at every frame."""
        inputs = self._inputs.copy()
        inputs[:, : frames.shape[1]], inputs[:, END] = frames[self.frame], end_s
        outputs = self.stage(inputs)
        edges_rad, columns = outputs[:, :EDGES], (outputs.shape[1] - EDGES) // 2
        off_centre = self.centring[0] and (off_centre_rad(edges_rad) ** 2 @ self.centring).sum()
        return Views(inputs, edges_rad, outputs[:, EDGES:].reshape(-1, 2, columns), off_centre)


def off_centre_rad(edges_rad: Array) -> Array:
    """Return how far inside each pair's first edge sightings are, less how far its middle is."""
    return (edges_rad[:, ::2] - edges_rad[:, [1, 3, 4]]) / 2
