"""What ArduPlane's source fixes.

`GCS_MAVLINK_Plane::handle_set_attitude_target` and `ModeGuided::update` hold the facts.
"""

import math
from enum import IntEnum

import numpy as np

from bolo_ros.model.arrays import Array

#: How long an axis follows its last SET_ATTITUDE_TARGET.
LAPSE_MS = 3000

#: Bits of `type_mask`, each of which says "ignore". ArduPlane takes no rates: it reads the three
#: rate bits as "ignore this angle of the quaternion".
IGNORE_ROLL, IGNORE_PITCH, IGNORE_YAW, IGNORE_THROTTLE, IGNORE_ATTITUDE = 1, 2, 4, 64, 128

#: Roll alone. IGNORE_ATTITUDE has to be set: without it ArduPlane takes all three angles whatever
#: the other bits say, stops holding its height, and freezes the rudder.
ROLL_ONLY = 0xFF & ~IGNORE_ROLL

#: For this long after its last use of GPS, the estimator still calls its position absolute.
GPS_TIMEOUT_MS = 10_000

#: A flag of EKF_STATUS_REPORT that pymavlink does not name.
EKF_GPS_GLITCHING = 1 << 15

#: Its Earth is a sphere. This is the length on it of 1e-7 degrees, MAVLink's unit of latitude.
_UNIT_M = 6_378_100 * math.radians(1e-7)


class Mode(IntEnum):
    """Values of HEARTBEAT's `custom_mode`."""

    RTL = 11
    LOITER = 12
    TAKEOFF = 13
    GUIDED = 15
    INITIALISING = 16


def offset_m(origin: Array, place: Array) -> Array:
    """Return north, east and down from one place to another.

    A place is its latitude and longitude in 1e-7 degrees, and its altitude in metres.
    """
    north, east, up_m = place - origin
    east = (east + 180e7) % 360e7 - 180e7
    shrink = math.cos(math.radians((origin[0] + north / 2) * 1e-7))
    return np.array([north * _UNIT_M, east * _UNIT_M * shrink, -up_m])


def place_at(origin: Array, ned_m: Array) -> Array:
    """Return the place at this offset from another: the inverse of `offset_m`."""
    north = ned_m[0] / _UNIT_M
    east = ned_m[1] / _UNIT_M / math.cos(math.radians((origin[0] + north / 2) * 1e-7))
    longitude = (origin[1] + east + 180e7) % 360e7 - 180e7
    return np.array([origin[0] + north, longitude, origin[2] - ned_m[2]])
