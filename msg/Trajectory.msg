# One UAV's flight as piecewise Bernstein polynomials. Heading and position are their integrals.

string uav
float64[] knots_s       # Mission times at which the pieces meet: one more than there are pieces.

# The coefficients of each piece in turn. Each of the three has its own degree.
float64[] tan_roll
float64[] pan_rad
float64[] tilt_rad

float64[3] start_m
float64 start_yaw_rad
float64 speed_mps
float64[2] wind_mps
float64 turn_gain 1.0   # The rate of turn, as a share of g tan(roll) / V.
