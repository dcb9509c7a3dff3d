"""What ArduPlane's source fixes.

`GCS_MAVLINK_Plane::handle_set_attitude_target` and `ModeGuided::update` hold the facts.
"""

from enum import IntEnum

#: How long an axis follows its last SET_ATTITUDE_TARGET.
LAPSE_MS = 3000

#: Bits of `type_mask`, each of which says "ignore". ArduPlane takes no rates: it reads the three
#: rate bits as "ignore this angle of the quaternion".
IGNORE_ROLL, IGNORE_PITCH, IGNORE_YAW, IGNORE_THROTTLE, IGNORE_ATTITUDE = 1, 2, 4, 64, 128

#: Roll alone. IGNORE_ATTITUDE has to be set: without it ArduPlane takes all three angles whatever
#: the other bits say, stops holding its height, and freezes the rudder.
ROLL_ONLY = 0xFF & ~IGNORE_ROLL


class Mode(IntEnum):
    """Values of HEARTBEAT's `custom_mode`."""

    RTL = 11
    LOITER = 12
    GUIDED = 15
