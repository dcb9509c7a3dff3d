# What a UAV hands over to the USV. It is frozen when the survey ends, and sent until acknowledged.

std_msgs/Header header  # When this copy was sent.
string mission_id
string uav
float64 t_s             # The mission time at which the report holds.

# When and where navigation was exact, and how it errs from there.
float64 start_s
float64[2] start_m
float64 heading_sigma_rad
float64 drift_m2ps

float64 offset_sigma_m  # A lasting error, per axis, in where this UAV sees each vessel.
float64 outlier_cost    # The chi-square per bearing beyond which fusion drops a fix.
Fix[] fixes
