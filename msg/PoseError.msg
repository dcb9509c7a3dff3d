# A UAV's estimate of one of its own pose errors, in SI units.

string name  # compass, attitude, mount, velocity, drift, height, delay or focal.
float64[] mean
float64[] sigma
