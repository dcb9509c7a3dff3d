# A horizontal position and its uncertainty.

string name
float64[2] position_m     # x east, y north.
float64[4] covariance_m2  # Row by row.
uint32 sightings          # How many bearings the estimate rests on.

float64[2] velocity_mps
float64[4] velocity_covariance_m2ps2

builtin_interfaces/Time last_seen  # On the header's clock. 0: never.
# How hard it may manoeuvre: a prediction t seconds ahead gains this times t^3 / 3 per axis.
float64 intensity_m2ps3
