# The angles that a UAV is to reach within the next 0.1 s.

std_msgs/Header header  # The stamp of the odometry that this answers.
float64 roll_rad        # Positive right wing down.
float64 pan_rad         # Positive left.
float64 tilt_rad        # Positive down.
bool survey_ended       # The UAV is on its way home, and its radio is on.

# The circle to fly if no further command comes: clear of the zones, in the odometry's frame.
float64[2] loiter_centre_m
float64 loiter_radius_m  # 0 if there is none.
bool loiter_clockwise
