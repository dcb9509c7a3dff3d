"""The sightings that count in an NLP, each a frame and a point, as one CasADi stage.

Soft sightings are weighed by the product (24) of a sigmoid for each edge of the frame, and by a
fifth for the end of the flight. Hard ones count in full, and their edges become constraints.
"""

from functools import cached_property, lru_cache

import numpy as np

from bolo_ros.model.airframe import State
from bolo_ros.model.arrays import Array, Indices, Mask, Real
from bolo_ros.model.camera import bearing
from bolo_ros.model.pose_errors import PoseError
from bolo_ros.planning.constraints.field_of_view import EDGES, inside_frame, sigmoid
from bolo_ros.planning.criteria.bound import Bound, Fim
from bolo_ros.planning.criteria.measurement import Air, jacobian
from bolo_ros.planning.mesh import Mesh
from bolo_ros.planning.stage import Stage

#: The stage's first inputs, which depend on the unknowns. The rest are fixed for a sighting.
X, Y, YAW, ROLL, PAN, TILT, ROLL_RATE, PAN_RATE, TILT_RATE, END = range(10)
_INPUTS = 23


@lru_cache(64)
def _stage(errors: tuple[PoseError, ...], steerable: bool, centred: bool, soft: bool) -> Stage:
    def sighting(*inputs: Real) -> list[Real]:
        """Return the margins to the frame's edges, and then the whitened Jacobian."""
        x, y, yaw, roll, pan, tilt, *rates, end_s = inputs[: END + 1]
        t_s, vessel_x, vessel_y, scale, blur_s, z, blur_rad, across, up, *air = inputs[END + 1 :]
        state = State(t_s, x, y, z, yaw, roll, pan, tilt)
        axes, offset = state.axes(), state.offset_to(vessel_x, vessel_y)
        margins = inside_frame(*bearing(axes, offset), (across, up))
        if soft:
            visibility = sigmoid(end_s - t_s, blur_s)
            for margin in margins:
                visibility = visibility * sigmoid(margin, blur_rad)
            scale = scale * np.sqrt(visibility + 1e-30)
        rows = jacobian(state, axes, rates, Air(*air), offset, errors, centred)
        return [*margins, *(scale * entry for row in rows for entry in row)]

    angles = [ROLL, PAN, TILT] if steerable else [ROLL]
    rates = [angle + ROLL_RATE - ROLL for angle in angles] if errors else []
    return Stage(sighting, _INPUTS, [X, Y, YAW, *angles, *rates, END])


class Sightings:
    """The pairs of a mesh's frame and a point that are `chosen` (frames, points)."""

    def __init__(self, bound: Bound, mesh: Mesh, chosen: Mask, blur_rad: float = 0.0) -> None:
        """`blur_rad` is the sigmoids' width, and 0 makes the sightings hard."""
        problem, camera = bound.problem, bound.problem.camera
        self.bound, self.chosen, self.blur_rad = bound, chosen, blur_rad
        self.frame: Indices
        self.frame, self.point = np.nonzero(chosen)
        self.times_s, counts = mesh.frames_s[self.frame], mesh.frame_counts[self.frame]
        self.blur_s = 0.25 * counts / camera.rate_hz
        self.stage = _stage(problem.errors, bool(camera.gimbal), problem.centred, bool(blur_rad))
        self._inputs = np.empty((len(self.frame), _INPUTS))
        places_m, scale = (
            bound.points_m(self.times_s, self.point),
            np.sqrt(counts) / camera.sigma_rad,
        )
        self._inputs.T[END + 1 : END + 6] = self.times_s, *places_m, scale, self.blur_s
        self._inputs[:, END + 6 :] = (
            problem.start.z_m,
            blur_rad,
            *problem.half_view_rad,
            *Air.of(problem),
        )

    @cached_property
    def fim(self) -> Fim:
        """Their FIM (26)."""
        return self.bound.fim(self.times_s, self.point)

    def inputs(self, frames: State, rates_radps: Array, end_s: float) -> Array:
        """Return the stage's inputs, given the state and the angles' rates at every frame."""
        inputs = self._inputs.copy()
        inputs[:, :END] = np.array([*frames[1:3], *frames[4:], *rates_radps]).T[self.frame]
        inputs[:, END] = end_s
        return inputs

    def measure(self, inputs: Array) -> tuple[Array, Array]:
        """Return the margins to the edges (sightings, 4), and the whitened Jacobian."""
        outputs = self.stage(inputs)
        columns = (outputs.shape[1] - EDGES) // 2
        return outputs[:, :EDGES], outputs[:, EDGES:].reshape(-1, 2, columns)
