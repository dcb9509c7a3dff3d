# The targets and, last, the USV: as one UAV estimates them, or where they truly are.

std_msgs/Header header
Vessel[] vessels
