"""The constant pose errors that every solution is tested for, whether they are stated or not."""

import math
from typing import NamedTuple

from bolo_ros.model.pose_errors import (
    Compass,
    Delay,
    FocalLength,
    Height,
    Mount,
    PoseError,
    Velocity,
)


class Suspect(NamedTuple):
    """The sizes, in SI, from which an error is gross and up to which people make it."""

    gross: float
    large: float
    #: The unit in which people think of it, and that unit in SI.
    unit: str
    unit_si: float
    #: The manoeuvre that checks it. An error that has none is never called unchecked.
    check: str = ""


_DEGREE = math.radians(1)
#: The sizes are those of mistakes that users report: a geoid or a take-off point for the sea, a
#: compass beside steel, the pose of another photo, a wrong centre of the image, a digital zoom.
SUSPECTS: dict[type[PoseError], Suspect] = {
    Height: Suspect(10.0, 50.0, "m", 1.0, "look from the opposite side, or from overhead"),
    Compass: Suspect(10 * _DEGREE, 25 * _DEGREE, "deg", _DEGREE, "fly round it"),
    Delay: Suspect(0.3, 2.0, "s", 1.0, "fly past it in both directions"),
    Mount: Suspect(5 * _DEGREE, 15 * _DEGREE, "deg", _DEGREE, "fly round it"),
    FocalLength: Suspect(0.25, 0.5, "%", 0.01, "let it cross the whole image"),
    Velocity: Suspect(1.0, 3.0, "m/s", 1.0),
}
#: Each component of each suspect is tested by itself. This is the suspect of each.
TESTED = [kind for kind in SUSPECTS for _ in range(kind.size)]
#: How many of those, which come first, can be unchecked.
CHECKED = sum(bool(SUSPECTS[kind].check) for kind in TESTED)
#: A report has so many numbers on them for each object: its covariance's xx, xy and yy, then how
#: far each moves it east and north, then each one's information, and then its score.
RELIABILITY = 3 + 4 * CHECKED
#: A camera that keeps an object within about this angle of one spot may be following it. Angles
#: that are scaled down would then fit wherever the object is, so their scale cannot be tested.
FOLLOWED_RAD = 0.1
#: The compass is also tested for a jump after these shares of the bearings in the window.
JUMPS = (0.25, 0.5, 0.75)
