"""The one way from a camera's pose, its errors and a vessel to a bearing, and its derivatives.

The simulator calls `measure`. The filter, the bound and the planner take `derivatives`, which is
plain arithmetic, and so runs on numbers, on arrays and on CasADi symbols. `offset_m` is the
vessel's position minus the camera's, in the map.
"""

from collections.abc import Sequence

from bolo_ros.model.arrays import Array, Real, Vector
from bolo_ros.model.camera import bearing, bearing_gradients
from bolo_ros.model.frames import cross, mix, rotated
from bolo_ros.model.pose_errors import ZERO, CameraPose, PoseError, Twist


def total_twist(pose: CameraPose, errors: Sequence[PoseError], values: Sequence[Array]) -> Twist:
    """Return the believed pose less the true one, given each error's value (size, ...) in SI."""
    return Twist.total([e.twist(pose, value) for e, value in zip(errors, values, strict=True)])


def corrected(
    pose: CameraPose, offset_m: Vector, errors: Sequence[PoseError], values: Sequence[Array]
) -> CameraPose:
    """Return the true axes and offset, given the believed ones and the values of their errors."""
    pose = pose._replace(offset_m=offset_m)
    shift_m, turn_rad = total_twist(pose, errors, values)
    if shift_m is not ZERO:
        pose = pose._replace(offset_m=mix(1.0, offset_m, 1.0, shift_m))
    if turn_rad is not ZERO:
        x, y, z = turn_rad
        pose = pose._replace(axes=rotated(pose.axes, (-x, -y, -z)))
    return pose


def measure(
    pose: CameraPose,
    offset_m: Vector,
    errors: Sequence[PoseError] = (),
    values: Sequence[Array] = (),
) -> tuple[Array, Array]:
    """Return azimuth and elevation without noise, the paper's (21), from a pose that errs."""
    true = corrected(pose, offset_m, errors, values)
    return bearing(true.axes, true.offset_m)


def derivatives(
    pose: CameraPose,
    offset_m: Vector,
    errors: Sequence[PoseError] = (),
    gradients: Sequence[Vector] | None = None,
) -> list[list[Real]]:
    """Return each angle's derivatives by the vessel's x, y and z, then by a sigma of each error.

    This is the paper's (29) with more columns. `gradients` replace the first three.
    """
    pose = pose._replace(offset_m=offset_m)
    twists = [(error.sigma, twist) for error in errors for twist in error.twists(pose)]
    rows = []
    for gradient in gradients or bearing_gradients(pose.axes, offset_m):
        moment = cross(offset_m, gradient) if twists else ZERO
        by_error = [sigma * twist.angle_error(gradient, moment) for sigma, twist in twists]
        rows.append([*gradient, *by_error])
    return rows
