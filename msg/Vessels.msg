# The targets, the USV, and then any vessels with no cue: as one UAV estimates them, or the truth.

std_msgs/Header header
Vessel[] vessels

# The rest is filled in a UAV's own estimate, whose frame is the map but for its heading error.

# For each vessel, the 4 x 4 covariance of x, y, vx and vy, each less the UAV's corrected one.
float64[] from_uav
PoseError[] pose_errors

# What those errors add up to in its odometry, believed less true: subtract it to correct the pose.
float64[3] shift_m
float64[4] shift_covariance_m2
float64[2] velocity_error_mps
float64[4] velocity_error_covariance_m2ps2
float64[3] turn_rad  # A rotation vector in the map.
