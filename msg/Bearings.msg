# One camera frame. A frame that shows no vessel has no bearings.

std_msgs/Header header  # The stamp is the time of exposure.
Bearing[] bearings
