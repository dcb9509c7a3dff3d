# A UAV's estimate of one of its own pose errors, in SI units.

string name  # compass, attitude, mount, velocity, drift, height or delay.
float64[] mean
float64[] sigma
